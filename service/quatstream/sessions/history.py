"""A session's history on its way to the store. No I/O.

Rows wait with their session, and are written in the same transaction as its checkpoint, in chunks. So the stored
history always ends where the stored filter stands, and rows that a crash undoes are never shown to a reader.
"""

import copy
import time
import zlib
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np

from quatstream.protocol.frames import Frame
from quatstream.protocol.results import FLOAT, Arrays, layout_of
from quatstream.protocol.rows import Result, RowFormat

CHUNK_BYTES = 64 << 10
MOST_UNSAVED_BYTES = 8 << 20
"""Beyond this the writer waits for a checkpoint, so that no session's write holds up the others for long."""
_GRACE_S = 2.0
_GRACE_BYTES = 4 << 20
"""Rows are kept this long, up to this size, even beyond `history`: one checkpoint may bring more than that."""
_REPLAY_S = 30.0
_REPLAY_BYTES = 16 << 20
"""Stored chunks stay in memory this long, up to this size, in case a failover loses them."""
_OVERHEAD_BYTES = 64
"""The Python object of one frame's rows."""
_CHUNK_OVERHEAD_BYTES = 300
_FRAME_FIELDS = {"t": "times", "input": "inputs", "desired": "targets"}


class Rows(NamedTuple):
    """Consecutive rows: `t`, `input` and `desired` where the session has them, and every field of its results."""

    seq: int
    columns: Arrays

    @property
    def stop(self) -> int:
        return self.seq + len(self.columns["input"])


class Chunk(NamedTuple):
    """The rows from `start` up to `stop`, as stored: a checksum, then MessagePack."""

    start: int
    stop: int
    data: bytes


class HistoryWrite(NamedTuple):
    """What a checkpoint does to the history."""

    since: int
    """Stored chunks from this row on are replaced, as a write that failed may have landed."""
    next_seq: int
    keep_from: int
    """Chunks that end at or before this row are dropped."""
    chunks: tuple[Chunk, ...]
    replay: tuple[Chunk, ...] = ()
    """Those before `since` that are still in memory, for a store that finds it has lost them."""

    def with_replay(self) -> "HistoryWrite":
        since = self.replay[0].start if self.replay else self.since
        return self._replace(since=since, chunks=self.replay + self.chunks, replay=())


def input_widths(rows: RowFormat) -> dict[str, int]:
    widths = {"t": bool(rows.time_unit), "input": rows.input_width, "desired": rows.width * rows.two_signals}
    return {name: int(width) for name, width in widths.items() if width}


Columns = Mapping[str, tuple[np.dtype[Any], int]]
"""What a history keeps of each row: the type and the number of values, by name."""


def columns_of(rows: RowFormat) -> Columns:
    inputs = {name: (FLOAT, width) for name, width in input_widths(rows).items()}
    return inputs | {field.name: (field.dtype, width) for field, width in layout_of(rows).items()}


def row_bytes(rows: RowFormat) -> int:
    return sum(dtype.itemsize * width for dtype, width in columns_of(rows).values())


def _checksum(start: int, stop: int, packed: bytes | memoryview) -> bytes:
    return zlib.crc32(packed, zlib.crc32(b"%d %d" % (start, stop))).to_bytes(4, "little")


def is_intact(chunk: Chunk) -> bool:
    return _checksum(chunk.start, chunk.stop, memoryview(chunk.data)[4:]) == chunk.data[:4]


def unpack(chunks: Sequence[Chunk], start: int, stop: int, columns: Columns) -> Rows:
    """The rows from `start`, and before `stop`, of intact chunks with no gap. A field newer than a chunk is NaN."""
    pieces, at = {name: list[bytes]() for name in columns}, start
    for chunk in chunks:
        stored, count = msgspec.msgpack.decode(memoryview(chunk.data)[4:]), chunk.stop - chunk.start
        until = max(min(chunk.stop, stop), at)
        for name, (dtype, width) in columns.items():
            data = stored[name] if name in stored else np.full(count * width, np.nan, dtype).tobytes()
            size = dtype.itemsize * width
            pieces[name].append(data[(at - chunk.start) * size : (until - chunk.start) * size])
        at = until
    arrays: Arrays = {
        name: np.ndarray(at - start if name == "t" else (at - start, width), dtype, b"".join(pieces[name]))
        for name, (dtype, width) in columns.items()
    }
    return Rows(start, arrays)


class Unsaved:
    """The rows since a session's last checkpoint, as far as its history will keep them.

    Each frame's columns are copied into one `bytes`, which the garbage collector never looks at.
    """

    def __init__(self, history: int, rows: RowFormat) -> None:
        columns, inputs = columns_of(rows), input_widths(rows)
        ends = list(accumulate(dtype.itemsize * width for dtype, width in columns.values()))
        self._places = list(zip(columns, [0, *ends], ends, strict=False))
        """Each column's name, start and end in a frame of one row."""
        self._inputs = [_FRAME_FIELDS[name] for name in inputs]
        self._results = attrgetter(*(name for name in columns if name not in inputs))
        self.history, self._row_bytes, self.grace_rows = history, ends[-1], _GRACE_BYTES // ends[-1]
        self._frames: deque[bytes] = deque()
        self._start = self._stop = self.nbytes = 0

    def copy(self) -> "Unsaved":
        twin = copy.copy(self)
        twin._frames = self._frames.copy()
        return twin

    def add(self, start: int, stop: int, frame: Frame, result: Result) -> None:
        """`result` is that of the frame's last rows, which are the new ones."""
        inputs = [getattr(frame, name)[start - stop :] for name in self._inputs]
        if not self._frames:
            self._start = start
        self._frames.append(data := b"".join([*inputs, *self._results(result)]))
        self._stop = stop
        self.nbytes += len(data) + _OVERHEAD_BYTES
        if stop - self._start > self.grace_rows:
            self.drop_before(stop - max(self.history, self.grace_rows))

    def drop_before(self, seq: int) -> None:
        frames = self._frames
        while frames and (stop := self._start + len(frames[0]) // self._row_bytes) <= seq:
            self._start = stop
            self.nbytes -= len(frames.popleft()) + _OVERHEAD_BYTES

    def chunks(self, since: int) -> Iterator[Chunk]:
        """Columns go by name, so that a new field needs no new format."""
        first, step = self._start, max(CHUNK_BYTES // self._row_bytes, 1)
        counted = [(data, len(data) // self._row_bytes) for data in self._frames]
        columns = [
            (name, end - at, b"".join([data[at * count : end * count] for data, count in counted]))
            for name, at, end in self._places
        ]
        for start in range(max(first, since), self._stop, step):
            stop = min(start + step, self._stop)
            packed = msgspec.msgpack.encode(
                {name: data[(start - first) * size : (stop - first) * size] for name, size, data in columns}
            )
            yield Chunk(start, stop, _checksum(start, stop, packed) + packed)


class Saved:
    """What a session's owner remembers of its latest writes to the history."""

    def __init__(self) -> None:
        self._starts: deque[tuple[float, int]] = deque()
        """When each write was made, and its first row."""
        self._replay: deque[tuple[float, Chunk]] = deque()
        self.nbytes = 0

    def next_write(self, unsaved: Unsaved, since: int, next_seq: int) -> HistoryWrite:
        self._forget_starts()
        recent = self._starts[0][1] if self._starts else since
        keep_from = max(min(next_seq - unsaved.history, max(recent, next_seq - unsaved.grace_rows)), 0)
        chunks = tuple(unsaved.chunks(max(since, keep_from)))
        replay = tuple(chunk for _, chunk in self._replay if chunk.stop > keep_from)
        return HistoryWrite(since, next_seq, keep_from, chunks, replay)

    def add(self, write: HistoryWrite, for_replay: bool) -> None:
        now = time.monotonic()
        self._starts.append((now, write.since))
        for chunk in write.chunks:
            self._replay.append((now, chunk))
            self.nbytes += _CHUNK_OVERHEAD_BYTES + len(chunk.data)
        self.trim(for_replay, write.keep_from)

    def trim(self, for_replay: bool, keep_from: int = 0) -> None:
        most_bytes = _REPLAY_BYTES if for_replay else 0
        replay, oldest = self._replay, time.monotonic() - _REPLAY_S
        while replay and (
            self.nbytes > most_bytes or replay[0][0] < oldest or replay[0][1].stop <= keep_from
        ):
            self.nbytes -= _CHUNK_OVERHEAD_BYTES + len(replay.popleft()[1].data)

    def _forget_starts(self) -> None:
        oldest = time.monotonic() - _GRACE_S
        while self._starts and self._starts[0][0] < oldest:
            self._starts.popleft()
