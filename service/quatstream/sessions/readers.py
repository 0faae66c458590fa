"""Reading a session's history. Readers take rows from the store, so they can be on any replica.

A reader that keeps up with a session of this process is handed each chunk as it is stored, and need not fetch it.
A reader holds nothing of the session's. All of a process's readers share a budget of memory and a share of its time.
"""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from typing import Any, TypeVar

from quatstream.protocol.errors import QuatstreamError
from quatstream.protocol.rows import RowFormat
from quatstream.sessions import history, records
from quatstream.sessions.history import Chunk, Rows
from quatstream.sessions.manager import Sessions
from quatstream.sessions.resident import replaced
from quatstream.sessions.routing import check_id
from quatstream.sessions.stores.base import UNLIMITED, StoredHistory

T = TypeVar("T")

_READS_AT_ONCE = 4
_MEMORY_SHARE = 0.05
"""Of `max_state_bytes`, for rows that are on their way to readers."""
_REST = 3
"""Work for readers is followed by this many times as long without any."""
_LEAST_REST_S = 0.001
"""The event loop's timers are no finer."""
_FETCH_S, _SEND_S = 0.00017, 0.00003
"""About what a call to the store costs the event loop, and what sending the rows does."""
_RECHECK_S = 10.0
"""A waiting reader looks this often whether its session has been replaced by one with fewer rows."""
_POLL_BATCH = 500
_WRITES_A_SECOND = 1000
"""Sessions that are followed are stored early while their checkpoints, regular ones included, are fewer than this."""


def _gone(start: int, oldest: int, why: str) -> QuatstreamError:
    return QuatstreamError(
        f"the rows from {start} to {oldest - 1} {why}. Read on from {oldest}",
        "results_gone",
        oldest=oldest,
        expected=oldest,
    )


def _unbroken(chunks: list[Chunk], start: int, oldest: int, were_fetched: bool) -> list[Chunk]:
    """As many as follow `start` without a gap. A gap is reported to the read that starts at it."""
    at = start
    for count, chunk in enumerate(chunks):
        if chunk.start <= at and (not were_fetched or history.is_intact(chunk)):
            at = max(at, chunk.stop)
        elif count:
            return chunks[:count]
        elif chunk.start > at:
            raise _gone(at, max(chunk.start, oldest), "are no longer kept (history)")
        else:
            raise _gone(at, chunk.stop, "are damaged in the store")
    return chunks


def _described(id: str, uid: str | None, stored: StoredHistory) -> tuple[dict[str, Any], int]:
    """The session's description, and its oldest row."""
    if "error" in (info := records.read_summary(id, stored.summary)):
        raise records.corrupt(id, "its summary is damaged")
    if uid not in (None, info["uid"]):
        raise replaced(id)
    first = info["next_seq"] if stored.first is None else stored.first
    return info, max(first, info["next_seq"] - info["history"])


def _size(chunks: Sequence[Chunk]) -> int:
    return sum(len(chunk.data) for chunk in chunks)


class Readers:
    def __init__(self, sessions: Sessions) -> None:
        self._sessions, self._store = sessions, sessions.table.store
        self._turns, self._released = asyncio.Semaphore(_READS_AT_ONCE), asyncio.Event()
        self._most_bytes = _MEMORY_SHARE * sessions.limits.max_state_bytes
        self._held_bytes = 0
        self._resting_until = 0.0
        self._followers: dict[str, set[Cursor]] = {}
        self._spare_writes = float(_WRITES_A_SECOND)
        """A token bucket, which holds a second's worth, and may owe as much."""
        self._poller: asyncio.Task[None] | None = None
        sessions.table.history_listeners.append(self._hand_over)

    @property
    def is_full(self) -> bool:
        return self._held_bytes > self._most_bytes

    def _count(self, size: int) -> None:
        self._held_bytes += size
        self._sessions.table.memory.used += size
        if size < 0:
            self._released.set()

    @contextlib.contextmanager
    def holding(self, size: int) -> Iterator[None]:
        """Count these bytes until they have been sent."""
        self._count(size)
        try:
            yield
        finally:
            self._count(-size)

    async def open(self, id: str, uid: str | None, start: int | None) -> "Cursor":
        """At row `start`, or else at the oldest. Every row that the writer has had is stored first, if it can be."""
        check_id(id)
        await self._sessions.checkpoint(id)
        async with self._turns:
            info, oldest = _described(id, uid, await self._fetch(id, 0, 0))
        if not info["history"]:
            raise QuatstreamError(
                f'session "{id}" keeps no rows; create one with "history", the number of rows to keep',
                "results_gone",
            )
        if start is not None and start < oldest:
            raise _gone(start, oldest, "are no longer kept (history)")
        return Cursor(self, info, oldest, oldest if start is None else start)

    async def _fetch(self, id: str, start: int, stop: int) -> StoredHistory:
        if (stored := await self._store.history(id, start, stop, history.CHUNK_BYTES)) is None:
            raise await self._sessions.table.absence(id)
        return stored

    @contextlib.asynccontextmanager
    async def _turn(self, may_wait: bool) -> AsyncIterator[None]:
        """Memory is awaited without a turn, which those who hold the memory may need in order to finish."""
        while True:
            async with self._turns:
                if not (may_wait and self.is_full):
                    yield
                    return
            while self.is_full:
                self._released.clear()
                await self._released.wait()

    async def read(self, cursor: "Cursor", stop: int, encode: Callable[[Rows], T], may_wait: bool) -> T:
        async with self._turn(may_wait):
            if (rest_s := self._resting_until - time.monotonic()) > _LEAST_REST_S:
                await asyncio.sleep(rest_s)
            id, start = cursor.info["id"], cursor.position
            cursor.woken.clear()
            handed = self._take_handed(cursor)
            stored = handed or await self._fetch(id, start, stop)
            cursor.read_at = began = time.monotonic()
            cursor.info, cursor.oldest = _described(id, cursor.info["uid"], stored)
            if start < min(stop, cursor.next_seq) and not stored.chunks:
                raise _gone(start, cursor.next_seq, "were lost by the store")
            chunks = _unbroken(stored.chunks, start, cursor.oldest, were_fetched=not handed)
            rows = history.unpack(chunks, start, stop, cursor.columns)
            encoded, cursor.position = encode(rows), rows.stop
            worked_s = time.monotonic() - began + (0 if handed else _FETCH_S) + _SEND_S
            self._resting_until = max(self._resting_until, began) + (1 + _REST) * worked_s
            return encoded

    @contextlib.contextmanager
    def following(self, cursor: "Cursor") -> Iterator[None]:
        """Meanwhile the cursor may `wait` for new rows."""
        followers = self._followers.setdefault(id := cursor.info["id"], set())
        followers.add(cursor)
        if self._poller is None or self._poller.done():
            self._poller = asyncio.create_task(self._poll())
        try:
            yield
        finally:
            self._take_handed(cursor)
            followers.remove(cursor)
            if not followers:
                del self._followers[id]

    def _hand_over(self, id: str, summary: bytes, chunks: Sequence[Chunk]) -> None:
        """Up to a read's worth for each. They get half of readers' memory at most, so that no read waits for them."""
        if not (chunks and id in self._followers):
            return
        self._spare_writes -= 1
        for cursor in self._followers[id]:
            earlier = self._take_handed(cursor)
            waiting = [*(earlier.chunks if earlier else ()), *chunks]
            if (size := _size(waiting)) <= min(history.CHUNK_BYTES, self._most_bytes / 2 - self._held_bytes):
                cursor.handed = StoredHistory(summary, cursor.oldest, waiting)
                self._count(size)
            cursor.woken.set()

    def _take_handed(self, cursor: "Cursor") -> StoredHistory | None:
        """What it was handed, if that starts with its next row."""
        handed, cursor.handed = cursor.handed, None
        if handed is None:
            return None
        self._count(-_size(handed.chunks))
        return handed if handed.chunks[0].start == cursor.position else None

    async def _poll(self) -> None:
        """One task serves all who follow."""
        began, took_s = time.monotonic(), 0.0
        while True:
            await asyncio.sleep(max(1 / self._sessions.limits.watch_rate_hz, _REST * took_s))
            if not self._followers:
                return
            elapsed_s, began = time.monotonic() - began, time.monotonic()
            await self._store_early(elapsed_s)
            ends = await self._ends()
            for id, followers in self._followers.items():
                for cursor in followers:
                    end = ends.get(id, 0)
                    if end is None or end > cursor.position or began - cursor.read_at > _RECHECK_S:
                        cursor.woken.set()
            took_s = min(time.monotonic() - began, 1 / _REST)

    async def _store_early(self, elapsed_s: float) -> None:
        table, most = self._sessions.table, _WRITES_A_SECOND
        self._spare_writes = min(max(self._spare_writes, -most) + most * elapsed_s, most)
        if self._spare_writes > 0:
            residents = filter(None, map(table.residents.get, self._followers))
            changed = [resident for resident in residents if resident.dirty]
            if len(changed) <= self._spare_writes:
                await table.checkpoints.save_rows(changed)

    async def _ends(self) -> dict[str, int | None]:
        """Of the histories that are followed. Only a write shows that another replica has not taken a session."""
        ends: dict[str, int | None] = {
            id: resident.durable
            for id in self._followers
            if (resident := self._sessions.table.residents.get(id))
            and (resident.dirty or not self._store.shared)
        }
        ids = [id for id in self._followers if id not in ends]
        with contextlib.suppress(QuatstreamError):  # Readers wait for a store that is down.
            for at in range(0, len(ids), _POLL_BATCH):
                ends |= await self._store.history_ends(ids[at : at + _POLL_BATCH])
        return ends


class Cursor:
    """One reader's place. `info` and `oldest` are as of its last read."""

    def __init__(self, readers: Readers, info: dict[str, Any], oldest: int, position: int) -> None:
        self._readers, self.info, self.oldest, self.position = readers, info, oldest, position
        self.row_format = RowFormat.from_config(info["config"])
        self.columns = history.columns_of(self.row_format)
        self.woken, self.read_at = asyncio.Event(), time.monotonic()
        self.handed: StoredHistory | None = None
        """Chunks that this process has stored since the last read."""

    @property
    def next_seq(self) -> int:
        return int(self.info["next_seq"])

    async def read(self, encode: Callable[[Rows], T], stop: int = UNLIMITED, may_wait: bool = True) -> T:
        """The next rows before `stop`, which may be none. A caller that is `holding` memory must not wait for more."""
        return await self._readers.read(self, stop, encode, may_wait)

    async def wait(self) -> None:
        """Until there may be rows to read, or the session may have gone. Only while `Readers.following`."""
        if self.position >= self.next_seq:
            await self.woken.wait()
