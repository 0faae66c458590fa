"""Which sessions are in memory. They come in on demand, and leave when idle, expired or wanted elsewhere."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from weakref import WeakValueDictionary

from quatstream.protocol.errors import QuatstreamError
from quatstream.protocol.limits import Limits
from quatstream.sessions import records
from quatstream.sessions.checkpoints import Checkpoints
from quatstream.sessions.history import Chunk, HistoryWrite
from quatstream.sessions.memory import Memory, Programs, build_filter, off_loop_if_large
from quatstream.sessions.resident import Resident, moved, not_found
from quatstream.sessions.session import Session
from quatstream.sessions.stores.base import Lease, Store, no_space

log = logging.getLogger(__name__)

_FOR_NEW_SESSIONS = 0.9
"""Their share of `max_stored_bytes`. The rest is for sessions that grow, so that a full store stops no stream."""
_FOR_HISTORY = 0.95
"""Histories stop growing at this share of it, so that they never stop a stream that keeps none."""
_FOR_REPLAY = 0.5
"""Stored history stays in memory, in case of a failover, only while less of `max_state_bytes` is in use."""


class Table:
    def __init__(self, store: Store, limits: Limits, idle_timeout_s: float) -> None:
        self.store, self._limits, self._idle_timeout_s = store, limits, idle_timeout_s
        self.checkpoints = Checkpoints(
            store, lambda resident: self.drop(resident, moved()), self._history_saved
        )
        self.residents: dict[str, Resident] = {}
        self.history_listeners: list[Callable[[str, bytes, Sequence[Chunk]], None]] = []
        """Each is given a session's id, its summary and its new chunks, once the store has them."""
        self.memory = Memory(limits, self._free)
        self.programs = Programs()
        self._id_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        store.is_held = lambda id: id in self.residents or id in self._id_locks

    def id_lock(self, id: str) -> asyncio.Lock:
        """Held while a session is created, loaded or deleted."""
        return self._id_locks.setdefault(id, asyncio.Lock())

    def count(self, resident: Resident) -> None:
        size = 0 if resident.gone else resident.nbytes
        self.memory.used += size - resident.counted_bytes
        resident.counted_bytes = size
        program = None if resident.gone else resident.session.filter.program
        if program is not resident.counted_program:
            self.memory.used += self.programs.swap(resident.counted_program, program)
            resident.counted_program = program

    def _cost(self, session: Session) -> int:
        return session.nbytes + self.programs.cost(session.filter.program)

    @property
    def _may_replay(self) -> bool:
        return self.store.shared and self.memory.used < _FOR_REPLAY * self._limits.max_state_bytes

    def _history_saved(self, resident: Resident, record: records.Record) -> None:
        if resident.saved is not None and record.history is not None:
            resident.saved.add(record.history, self._may_replay)
            self.count(resident)
            for listener in self.history_listeners:
                listener(record.id, record.summary, record.history.chunks)

    @property
    def bytes_used(self) -> int:
        return self.memory.used

    @bytes_used.setter
    def bytes_used(self, size: int) -> None:
        self.memory.used = size

    async def make_room(self, size: int) -> None:
        await self.memory.make_room(size)

    async def _free(self, size: float) -> None:
        spare = []
        for resident in sorted(filter(self._unattended, self.residents.values()), key=lambda r: r.used_at):
            if size <= 0:
                break
            spare.append(resident)
            size -= resident.counted_bytes + self.programs.own_bytes(resident.session.filter.program)
        await self._unload(spare)

    def lacks_space(self, session: Session) -> bool:
        """For a session that is about to grow. A history that is full takes no more than it gives up."""
        share = _FOR_HISTORY if session.next_seq < session.history else 1
        return self.store.stored_bytes > share * self._limits.max_stored_bytes

    def require_space(self, session: Session) -> None:
        if self.lacks_space(session):
            raise no_space()

    async def create(self, id: str, make: Callable[[], Awaitable[Session]]) -> Resident:
        self.checkpoints.require_store()
        most = self._limits.max_sessions, int(_FOR_NEW_SESSIONS * self._limits.max_stored_bytes)
        async with self.id_lock(id), self.memory.arriving:
            self.checkpoints.require_store()
            session = await make()
            async with self.memory.room(self._cost(session)):
                record = await off_loop_if_large(session.nbytes, records.encode, session)
                if session.history:
                    record = record._replace(history=HistoryWrite(session.next_seq, session.next_seq, 0, ()))
                lease = await self.checkpoints.guard(self.store.create(record, *most))
                resident = self._admit(session, lease)
        resident.touch()
        return resident

    def _admit(self, session: Session, lease: Lease) -> Resident:
        if stale := self.residents.get(session.id):
            self.drop(stale, moved())
        resident = self.residents[session.id] = Resident(session, lease, self._limits)
        self.count(resident)
        return resident

    async def find(self, id: str, silent: Lease | None = None) -> Resident | Lease:
        """The session, loaded if nobody has it; or else its owner's lease. A `silent` owner loses it."""
        async with self.id_lock(id):
            while True:
                resident = self.residents.get(id)
                if resident is None or (self.store.shared and self.checkpoints.failure is None):
                    lease = await self.checkpoints.guard(self.store.locate(id))
                    if resident and (lease is None or lease.epoch < resident.lease.epoch):
                        lease = await self._restore(resident) or lease
                    if resident and resident.lease != lease:
                        self.drop(resident, moved() if lease else not_found(id))
                    if lease is None:
                        raise await self.absence(id)
                    if resident is None or resident.gone:
                        if lease.owner not in ("", self.store.name) and lease != silent:
                            return lease
                        if (resident := await self._load(id, lease)) is None:
                            continue
                if resident.expired:
                    await self._expire(resident)
                    raise not_found(id)
                resident.used_at = time.monotonic()
                return resident

    async def locate(self, id: str) -> Lease:
        """The session's lease, without loading it. The caller holds `id_lock`."""
        lease = await self.checkpoints.guard(self.store.locate(id))
        if lease is None and (resident := self.residents.get(id)):
            lease = await self._restore(resident)
        if lease is None:
            raise await self.absence(id)
        return lease

    async def absence(self, id: str) -> QuatstreamError:
        """The answer for a session that the store lacks. Just after a failover, its owner may yet put it back."""
        if await self.store.is_recovering():
            return QuatstreamError(
                "the store has just lost writes, as in a failover, and they are being stored again; try again",
                "unavailable",
            )
        return not_found(id)

    async def _restore(self, resident: Resident) -> Lease | None:
        """For a store that knows less than this process. It takes back what it has lost, but not what was deleted."""
        if resident.expired:
            return None
        resident.dirty = True
        try:
            await self.checkpoints.save(resident)
        except QuatstreamError:
            if not resident.gone:
                raise
            return None
        return resident.lease

    async def _load(self, id: str, seen: Lease) -> Resident | None:
        async with self.memory.arriving:
            if (claimed := await self.checkpoints.guard(self.store.claim(id, seen))) is None:
                return None
            lease, body = claimed
            try:
                session = await build_filter(len(body), records.decode, id, body)
                async with self.memory.room(self._cost(session)):
                    return self._admit(session, lease)
            except QuatstreamError:
                await self.store.release([(id, lease)])
                raise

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
            resident.dirty = True  # In case the store has lost a write, and this process has yet to notice.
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

    async def _expire(self, resident: Resident) -> None:
        id = resident.session.id
        self.drop(resident, not_found(id))
        if await self.checkpoints.guard(self.store.locate(id)) == resident.lease:
            await self.checkpoints.guard(self.store.delete(id))
            log.info("session expired", extra={"session": id})

    async def maintain(self) -> None:
        """One round of maintenance: store what changed, then let go of what is idle or expired."""
        now, idle, expired = time.monotonic(), [], []
        slicer = self.checkpoints.slicer
        await slicer.yield_to_loop()
        for resident in list(self.residents.values()):
            if slicer.slice_is_over:
                await slicer.yield_to_loop()
            if resident.gone:
                continue
            if resident.tap is not None and resident.tap.abandoned:
                resident.tap = None
                self.count(resident)
            if resident.saved is not None and resident.saved.nbytes and self.checkpoints.failure is None:
                resident.saved.trim(self._may_replay)
                self.count(resident)
            if resident.session.ttl_s is not None:
                resident.follow_clock()
            if resident.writer is not None:
                if resident.dirty or resident.session.ttl_s is not None:
                    resident.touch()
                    resident.dirty = True
            elif resident.expired:
                expired.append(resident)
            elif resident.session.in_alarm:
                continue  # A machine that has failed and gone silent must stay in /metrics.
            elif now - resident.used_at > self._idle_timeout_s and self._unattended(resident):
                idle.append(resident)
        # `checkpoints` notes a failure, and the next round tries again.
        with contextlib.suppress(QuatstreamError):
            await self._save_all()
            await self._unload(idle)
            for resident in expired:
                async with self.id_lock(resident.session.id):
                    if not resident.gone and resident.expired:
                        await self._expire(resident)
        if self.store.cut_off:  # No other replica can ask for a session, so let go of all that can be.
            with contextlib.suppress(QuatstreamError):
                await self._free(self.memory.used)

    async def _save_all(self) -> None:
        """What has changed; or everything, if that shows that the store has lost writes."""
        try:
            await self.checkpoints.save_all(self.residents.values())
        finally:
            if await self.checkpoints.guard(self.store.repair(self.residents)):
                for resident in self.residents.values():
                    resident.dirty = True
                await self.checkpoints.save_all(self.residents.values())

    async def close(self) -> None:
        residents = list(self.residents.values())
        for resident in residents:
            resident.end_writer(QuatstreamError("the server is shutting down; connect again", "unavailable"))
            resident.tap = None
        try:
            await self._save_all()
            await self._unload(residents)
        except QuatstreamError as error:
            log.error("shutting down with unsaved sessions", extra={"cause": error.detail})
