"""Writing sessions to the store: in batches, one batch at a time, so that no write overtakes a later one."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

from quatstream.protocol.errors import QuatstreamError
from quatstream.sessions import records
from quatstream.sessions.resident import Resident
from quatstream.sessions.session import Session
from quatstream.sessions.stores.base import Store

log = logging.getLogger(__name__)
T = TypeVar("T")

_BATCH_SESSIONS = 25, 100
"""For a quick store, and for a slow one."""
_LEAST_SESSIONS_A_SECOND = 5000
_BATCH_BYTES = 4 << 20
_TIME_SLICE_S = 0.0001
_CALM_ITERATION_S = 0.005
_MOST_STRETCH = 20


class _Write(NamedTuple):
    resident: Resident
    session: Session
    next_seq: int
    record: records.Record


class TimeSlicer:
    """How much to do at a time, going by how long an iteration of the event loop takes.

    Short time slices and small batches keep frames from waiting. But every slice and batch costs iterations, and with
    thousands of busy streams an iteration is so long that checkpoints would all but stop, so both grow with it.
    Batches also grow with the time that the store takes over one, which a slow disk spends on any size.
    """

    def __init__(self) -> None:
        self._iteration_s = self._slice_ends = self.write_s = 0.0

    def is_full(self, sessions: int, size: int) -> bool:
        stretch = min(max(self._iteration_s / _CALM_ITERATION_S, 1.0), _MOST_STRETCH)
        least, most = _BATCH_SESSIONS
        calm = min(max(self.write_s * _LEAST_SESSIONS_A_SECOND, least), most)
        return sessions >= calm * stretch or size > _BATCH_BYTES * stretch

    @property
    def slice_is_over(self) -> bool:
        return time.perf_counter() > self._slice_ends

    def start_slice(self) -> None:
        self._slice_ends = time.perf_counter() + max(_TIME_SLICE_S, self._iteration_s)

    async def yield_to_loop(self) -> None:
        left = time.perf_counter()
        await asyncio.sleep(0)
        self._iteration_s = time.perf_counter() - left
        self.start_slice()


class Checkpoints:
    def __init__(
        self,
        store: Store,
        on_fenced: Callable[[Resident], None],
        on_history: Callable[[Resident, records.Record], None] = lambda resident, record: None,
    ) -> None:
        self._store, self._on_fenced, self._on_history = store, on_fenced, on_history
        self._write_lock = asyncio.Lock()
        self.slicer = TimeSlicer()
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
        async with self._write_lock:
            self._queue.pop(resident, None)
            if resident.dirty and not resident.gone:
                self.require_store()
                await self._write(_changed([resident, *self._queue]))
        if resident.gone:
            raise resident.gone
        _require_stored(resident)

    async def save_rows(self, residents: Iterable[Resident]) -> None:
        """Store those with new rows ahead of the next round, which deals with any failure."""
        pending, more = _changed([r for r in residents if r.session.next_seq > r.durable]), True
        with contextlib.suppress(QuatstreamError):
            while more and self.failure is None:
                async with self._write_lock:
                    more = await self._write(pending)

    async def commit(self, resident: Resident, changed: Session) -> None:
        """Store `changed`, and only then let it replace the session. The caller holds the session's lock."""
        async with self._write_lock:
            if not resident.gone:
                self.require_store()
                await self._write(iter([(resident, changed)]))
            if resident.gone:
                raise resident.gone
            _require_stored(resident)
            resident.replace(changed)

    async def save_all(self, residents: Iterable[Resident]) -> None:
        """One round: every changed session, then the store's own maintenance."""
        failures, pending, more = self.failures, _changed(list(residents)), True
        try:
            while more:
                async with self._write_lock:
                    more = await self._write(pending)
        except QuatstreamError:
            await self._store.maintain(after_failure=False)  # A full store must still drop what has expired.
            raise
        await self.guard(self._store.maintain(after_failure=self.failure is not None))
        if self.failure is not None and self.failures == failures:
            self.failure = None
            log.info("the store is back")

    async def _encode(self, sessions: Iterator[tuple[Resident, Session]], batch: list[_Write]) -> bool:
        """Fill the batch, and say whether it is full.

        On the event loop, in time slices. In a thread it would hold the GIL, and every frame would wait for that.
        """
        slicer, size = self.slicer, 0
        slicer.start_slice()
        for resident, session in sessions:
            try:
                batch.append(_Write(resident, session, session.next_seq, _record(resident, session)))
            except Exception:  # Whatever is wrong with this session, the others must be stored.
                if not resident.unstorable:
                    log.exception("a session cannot be stored", extra={"session": session.id})
                resident.unstorable = True
                continue
            resident.dirty = resident.unstorable = False
            size += session.nbytes
            if slicer.slice_is_over:
                await slicer.yield_to_loop()
            if slicer.is_full(len(batch), size):
                return True
        return False

    async def _write(self, sessions: Iterator[tuple[Resident, Session]]) -> bool:
        """Store one batch. Returns whether there may be more."""
        started = time.perf_counter()
        batch: list[_Write] = []
        try:
            more = await self._encode(sessions, batch)
            if not batch:
                return False
            sent = time.perf_counter()
            accepted = await self.guard(self._store.save([(w.resident.lease, w.record) for w in batch]))
            self.slicer.write_s = time.perf_counter() - sent
        except BaseException:
            for write in batch:
                write.resident.dirty = True  # It may have landed all the same, so it must be overwritten.
            raise
        for (resident, session, next_seq, record), held in zip(batch, accepted, strict=True):
            if held:
                resident.durable = next_seq
                self.sessions_written += 1
                self.bytes_written += record.nbytes
                if record.history and session.unsaved:
                    session.unsaved.drop_before(next_seq)
                    self._on_history(resident, record)
            elif not resident.gone:
                log.warning("a stale write was refused", extra={"session": record.id})
                self.fenced += 1
                self._on_fenced(resident)
        self.seconds += time.perf_counter() - started
        return more


def _record(resident: Resident, session: Session) -> records.Record:
    record = records.encode(session)
    if resident.saved is None or session.unsaved is None:
        return record
    return record._replace(
        history=resident.saved.next_write(session.unsaved, resident.durable, session.next_seq)
    )


def _require_stored(resident: Resident) -> None:
    if resident.unstorable:
        resident.dirty = True
        raise QuatstreamError(
            "this session cannot be stored; the server's log has the cause. Reset or delete it"
        )


def _changed(residents: list[Resident]) -> Iterator[tuple[Resident, Session]]:
    """Each is looked at only when its turn comes, and so is stored as it then stands."""
    return ((resident, resident.session) for resident in residents if resident.dirty and not resident.gone)
