"""Which sessions are in memory. They come in on demand, and leave when idle, expired or wanted elsewhere."""

import asyncio
import contextlib
import logging
import time
from weakref import WeakValueDictionary

from quatstream.protocol.errors import QuatstreamError
from quatstream.protocol.limits import Limits
from quatstream.sessions import records
from quatstream.sessions.checkpoints import Checkpoints
from quatstream.sessions.resident import Resident, moved, not_found
from quatstream.sessions.session import Session
from quatstream.sessions.stores.base import Lease, Store

log = logging.getLogger(__name__)


class Table:
    def __init__(self, store: Store, limits: Limits, idle_timeout_s: float) -> None:
        self.store, self._limits, self._idle_timeout_s = store, limits, idle_timeout_s
        self.checkpoints = Checkpoints(store, lambda resident: self.drop(resident, moved()))
        self.residents: dict[str, Resident] = {}
        self.bytes_used = 0
        self._gates: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    def gate(self, id: str) -> asyncio.Lock:
        """Held while a session is created, loaded or deleted."""
        return self._gates.setdefault(id, asyncio.Lock())

    def count(self, resident: Resident) -> None:
        size = 0 if resident.gone else resident.session.nbytes
        self.bytes_used += size - resident.counted_bytes
        resident.counted_bytes = size

    async def make_room(self, size: int) -> None:
        most = self._limits.max_state_bytes
        if self.bytes_used + size <= most:
            return
        spare, freed = [], 0
        for resident in sorted(filter(self._unattended, self.residents.values()), key=lambda r: r.used_at):
            if self.bytes_used + size - freed <= 0.9 * most:
                break
            spare.append(resident)
            freed += resident.counted_bytes
        await self._unload(spare)
        if self.bytes_used + size > most:
            raise QuatstreamError(
                f"sessions in use fill the server's {most} bytes (max_state_bytes); close some streams, acknowledge "
                "results sooner, or raise the limit",
                "at_capacity",
            )

    async def create(self, session: Session) -> Resident:
        self.checkpoints.require_store()
        async with self.gate(session.id):
            record = records.encode(session)
            return self._admit(
                session, await self.checkpoints.guard(self.store.create(record, self._limits.max_sessions))
            )

    def _admit(self, session: Session, lease: Lease) -> Resident:
        if stale := self.residents.get(session.id):
            self.drop(stale, moved())
        resident = self.residents[session.id] = Resident(session, lease, self._limits)
        self.count(resident)
        return resident

    async def find(self, id: str, silent: Lease | None = None) -> Resident | Lease:
        """The session, loaded if nobody has it; or else its owner's lease. A `silent` owner loses it."""
        async with self.gate(id):
            while True:
                resident = self.residents.get(id)
                if resident is None or (self.store.shared and self.checkpoints.failure is None):
                    lease = await self.checkpoints.guard(self.store.locate(id))
                    if resident and resident.lease != lease:
                        self.drop(resident, moved() if lease else not_found(id))
                    if lease is None:
                        raise not_found(id)
                    if resident is None or resident.gone:
                        if lease.owner not in ("", self.store.name) and lease != silent:
                            return lease
                        if (resident := await self._load(id, lease)) is None:
                            continue
                if self._expired(resident):
                    await self._expire(resident)
                    raise not_found(id)
                resident.used_at = time.monotonic()
                return resident

    async def _load(self, id: str, seen: Lease) -> Resident | None:
        if (claimed := await self.checkpoints.guard(self.store.claim(id, seen))) is None:
            return None
        lease, body = claimed
        try:
            session = records.decode(id, body)
            await self.make_room(session.nbytes)
        except QuatstreamError:
            await self.store.release([(id, lease)])
            raise
        return self._admit(session, lease)

    def drop(self, resident: Resident, reason: QuatstreamError) -> None:
        """Forget this copy of a session, unsaved changes and all."""
        if resident.gone is None:
            resident.gone = reason
            resident.end_writer(reason)
            del self.residents[resident.session.id]
            self.count(resident)

    async def hand_over(self, resident: Resident, reason: QuatstreamError) -> None:
        """Stop the writer, store every sample that it sent, and give the session up."""
        self.checkpoints.require_store()
        async with resident.lock:
            resident.end_writer(reason)
            await self.checkpoints.save(resident)
            self.drop(resident, moved())
        await self.checkpoints.guard(self.store.release([(resident.session.id, resident.lease)]))

    @staticmethod
    def _unattended(resident: Resident) -> bool:
        return resident.writer is None and resident.tap is None and not resident.lock.locked()

    async def _unload(self, residents: list[Resident]) -> None:
        await asyncio.gather(*map(self.checkpoints.save, residents), return_exceptions=True)
        stored = [
            r for r in residents if self._unattended(r) and not r.dirty and r.durable == r.session.next_seq
        ]
        for resident in stored:
            self.drop(resident, moved())
        if stored:
            await self.checkpoints.guard(self.store.release([(r.session.id, r.lease) for r in stored]))

    @staticmethod
    def _expired(resident: Resident) -> bool:
        expires_at = resident.session.expires_at
        in_use = resident.writer is not None or resident.lock.locked()
        return expires_at is not None and expires_at < time.time() and not in_use

    async def _expire(self, resident: Resident) -> None:
        id = resident.session.id
        self.drop(resident, not_found(id))
        if await self.checkpoints.guard(self.store.locate(id)) == resident.lease:
            await self.checkpoints.guard(self.store.delete(id))
            log.info("session expired", extra={"session": id})

    async def tend(self) -> None:
        """One round of upkeep: store what changed, then let go of what is idle or expired."""
        now, idle, expired = time.monotonic(), [], []
        for resident in self.residents.values():
            if resident.tap is not None and resident.tap.abandoned:
                resident.tap = None
            if resident.writer is not None:
                if resident.dirty or resident.session.ttl_s is not None:
                    resident.session.active_at, resident.dirty = time.time(), True
            elif self._expired(resident):
                expired.append(resident)
            elif now - resident.used_at > self._idle_timeout_s and self._unattended(resident):
                idle.append(resident)
        with contextlib.suppress(
            QuatstreamError
        ):  # `checkpoints` has noted it, and the next round tries again.
            await self.checkpoints.save_all(self.residents.values())
            await self._unload(idle)
            for resident in expired:
                async with self.gate(resident.session.id):
                    if not resident.gone and self._expired(resident):
                        await self._expire(resident)

    async def close(self) -> None:
        residents = list(self.residents.values())
        for resident in residents:
            resident.end_writer(QuatstreamError("the server is shutting down; connect again", "unavailable"))
            resident.tap = None
        try:
            await self.checkpoints.save_all(residents)
            await self._unload(residents)
        except QuatstreamError as error:
            log.error("shutting down with unsaved sessions", extra={"cause": error.detail})
