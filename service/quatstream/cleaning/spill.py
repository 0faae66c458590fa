"""Rows of numbers kept on disk, so that a recording of any length can be gone over many times."""

import os
import threading
from collections.abc import Iterator, Sequence
from io import BufferedRandom
from typing import IO, cast

import numpy as np

from quatstream.protocol.rows import Array
from quatstream.sources.tables.table import is_surveyed, survey_rows

Scratch = IO[bytes] | None
"""A temporary file that many `SpillFile`s share; or None, for a recording that is in memory anyway."""
_Piece = tuple[int, int] | Array
"""Of one append: its offset and its count of rows, or else the rows themselves."""

ROWS_A_BLOCK = 1 << 12
_FEWEST_SURVEYED = 4000
"""Rows, however wide they are."""
_FILE_POSITION = threading.Lock()


class SpillFile:
    """Each append is stored by columns, so that some can be read without the rest."""

    def __init__(self, file: Scratch, width: int) -> None:
        self._file, self.width, self.rows = file, width, 0
        self._blocks: list[list[_Piece]] = []
        """Short appends are read back together."""
        self.starts: list[int] = []
        """The number of each block's first row."""

    def append(self, rows: Array) -> None:
        if not len(rows):
            return
        if not self.starts or self.rows - self.starts[-1] >= ROWS_A_BLOCK:
            self.starts.append(self.rows)
            self._blocks.append([])
        self.rows += len(rows)
        rows = np.asfortranarray(rows, np.float64)
        if self._file is None:
            self._blocks[-1].append(rows)
            return
        with _FILE_POSITION:
            self._blocks[-1].append((self._file.seek(0, os.SEEK_END), len(rows)))
            self._file.write(rows.T.data)

    def _read(self, piece: _Piece, columns: Sequence[int]) -> Array:
        if not isinstance(piece, tuple):
            return piece[:, columns]
        offset, rows = piece
        values, file = np.empty((len(columns), rows)), cast(BufferedRandom, self._file)
        with _FILE_POSITION:
            for column, into in zip(columns, values, strict=True):
                file.seek(offset + 8 * rows * column)
                file.readinto(into.data)
        return values.T  # NumPy works along a narrow table's rows many times faster in this order.

    def blocks(self, columns: Sequence[int] | None = None, every: int = 1) -> Iterator[Array]:
        """One in `every`. Appended to another spill file, the blocks come back from it as they are."""
        for pieces in self._blocks[::every]:
            found = [self._read(piece, range(self.width) if columns is None else columns) for piece in pieces]
            yield np.concatenate(found) if len(found) > 1 else found[0]

    def survey(self) -> Array:
        """All rows, or else some stretches of them from the first to the last."""
        kept = [np.empty((0, self.width))]
        wanted = max(survey_rows(self.width), _FEWEST_SURVEYED)
        for start, block in zip(self.starts, self.blocks(), strict=True):
            kept.append(block[is_surveyed(np.arange(start, start + len(block)), self.rows, wanted)])
        return np.asfortranarray(np.concatenate(kept))


class Cursor:
    """Blocks, given out again in whatever lengths are asked for."""

    def __init__(self, blocks: Iterator[Array]) -> None:
        self._blocks, self._rest = blocks, np.empty((0, 0))

    def take(self, count: int) -> Array:
        parts, have = [self._rest] if len(self._rest) else [], len(self._rest)
        while have < count:
            parts.append(next(self._blocks))
            have += len(parts[-1])
        whole = np.concatenate(parts) if len(parts) > 1 else parts[0]
        self._rest = whole[count:]
        return whole[:count]
