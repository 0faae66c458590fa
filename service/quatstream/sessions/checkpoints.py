"""Writing sessions to the store: in batches, one batch at a time, so that no write overtakes a later one."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import TypeVar

from quatstream.protocol.errors import QuatstreamError
from quatstream.sessions import records
from quatstream.sessions.resident import Resident
from quatstream.sessions.session import Session
from quatstream.sessions.stores.base import Lease, Store

log = logging.getLogger(__name__)
T = TypeVar("T")

_BATCH_SESSIONS = 100
_BATCH_BYTES = 4 << 20
_TURN_S = 0.0005
_CALM_LAP_S = 0.005
_MOST_STRETCH = 20


class _Pace:
    """How much to do at a time, going by how long a lap of the event loop takes.

    Short turns and small batches keep frames from waiting. But every turn and batch costs laps, and with
    thousands of busy streams a lap is so long that checkpoints would all but stop, so both grow with it.
    """

    def __init__(self) -> None:
        self._lap_s = self._turn_ends = 0.0

    @property
    def stretch(self) -> float:
        return min(max(self._lap_s / _CALM_LAP_S, 1.0), _MOST_STRETCH)

    @property
    def turn_is_over(self) -> bool:
        return time.perf_counter() > self._turn_ends

    def start_turn(self) -> None:
        self._turn_ends = time.perf_counter() + max(_TURN_S, self._lap_s)

    async def give_way(self) -> None:
        left = time.perf_counter()
        await asyncio.sleep(0)
        self._lap_s = time.perf_counter() - left
        self.start_turn()


class Checkpoints:
    def __init__(self, store: Store, on_fenced: Callable[[Resident], None]) -> None:
        self._store, self._on_fenced = store, on_fenced
        self._turn = asyncio.Lock()
        self._pace = _Pace()
        self._queue: dict[Resident, None] = {}
        self.failure: QuatstreamError | None = None
        """Why the store is out of use. Only a round in which everything is written clears it."""
        self.sessions_written = self.bytes_written = self.failures = self.fenced = 0
        self.seconds = 0.0

    async def guard(self, call: Awaitable[T]) -> T:
        """Await a call to the store, and note if it fails."""
        try:
            return await call
        except QuatstreamError as error:
            if error.code == "store_unavailable":
                if self.failure is None:
                    log.error("the store has failed", extra={"cause": error.detail})
                self.failure = error
                self.failures += 1
            raise

    def require_store(self) -> None:
        if self.failure is not None:
            raise QuatstreamError(self.failure.detail, self.failure.code)

    async def save(self, resident: Resident) -> None:
        """Store the session as it stands. Callers that wait together share one write."""
        self._queue[resident] = None
        await asyncio.shield(self._save(resident))

    async def _save(self, resident: Resident) -> None:
        async with self._turn:
            self._queue.pop(resident, None)
            if resident.dirty and not resident.gone:
                self.require_store()
                await self._write(self._take([resident, *self._queue]))
        if resident.gone:
            raise resident.gone

    async def commit(self, resident: Resident, changed: Session) -> None:
        """Store `changed`, and only then let it replace the session. The caller holds the session's lock."""
        async with self._turn:
            if not resident.gone:
                self.require_store()
                await self._write([(resident, changed)])
            if resident.gone:
                raise resident.gone
            resident.replace(changed)

    async def save_all(self, residents: Iterable[Resident]) -> None:
        """One round: every changed session, then the store's own upkeep."""
        failures, pending = self.failures, [resident for resident in residents if resident.dirty]
        if pending:
            await self._pace.give_way()
        try:
            while pending:
                async with self._turn:
                    batch = self._take(pending)
                    pending = pending[pending.index(batch[-1][0]) + 1 :] if batch else []
                    await self._write(batch)
        except QuatstreamError:
            await self._store.maintain(after_failure=False)  # A full store must still drop what has expired.
            raise
        await self.guard(self._store.maintain(after_failure=self.failure is not None))
        if self.failure is not None and self.failures == failures:
            self.failure = None
            log.info("the store is back")

    def _take(self, residents: Iterable[Resident]) -> list[tuple[Resident, Session]]:
        batch: list[tuple[Resident, Session]] = []
        size, stretch = 0, self._pace.stretch
        for resident in residents:
            if resident.dirty and not resident.gone:
                resident.dirty = False
                batch.append((resident, resident.session.copy()))
                size += resident.counted_bytes
                if len(batch) >= _BATCH_SESSIONS * stretch or size > _BATCH_BYTES * stretch:
                    break
        return batch

    async def _encode(self, batch: list[tuple[Resident, Session]]) -> list[tuple[Lease, records.Record]]:
        """On the event loop, in turns. In a thread it would hold the GIL, and every frame would wait for that."""
        writes = []
        self._pace.start_turn()
        for resident, session in batch:
            writes.append((resident.lease, records.encode(session)))
            if self._pace.turn_is_over:
                await self._pace.give_way()
        return writes

    async def _write(self, batch: list[tuple[Resident, Session]]) -> None:
        if not batch:
            return
        started = time.perf_counter()
        try:
            writes = await self._encode(batch)
            accepted = await self.guard(self._store.save(writes))
        except BaseException:
            for resident, _ in batch:
                resident.dirty = True  # The write may have landed all the same, so it must be overwritten.
            raise
        for (resident, session), (_, record), held in zip(batch, writes, accepted, strict=True):
            if held:
                resident.durable = session.next_seq
                self.sessions_written += 1
                self.bytes_written += len(record.body) + len(record.summary)
            elif not resident.gone:
                log.warning("a stale write was refused", extra={"session": session.id})
                self.fenced += 1
                self._on_fenced(resident)
        self.seconds += time.perf_counter() - started
