"""A series of any length, thinned in fixed memory to what a chart can show."""

import numpy as np

from quatstream.protocol.rows import Array

MOST_BINS = 4096


class Bins:
    """Rows folded into bins by a NaN-skipping ufunc. When the bins run out, each pair becomes one."""

    def __init__(self, fold: np.ufunc, columns: int, empty: float) -> None:
        self._fold, self._empty = fold, empty
        self._bins = np.full((MOST_BINS, columns), empty)
        self.rows, self.rows_a_bin = 0, 1

    def add(self, values: Array) -> None:
        while self.rows + len(values) > MOST_BINS * self.rows_a_bin:
            pairs = self._fold(self._bins[0::2], self._bins[1::2])
            self._bins = np.concatenate([pairs, np.full_like(pairs, self._empty)])
            self.rows_a_bin *= 2
        bins, starts = np.unique((self.rows + np.arange(len(values))) // self.rows_a_bin, return_index=True)
        self._bins[bins] = self._fold(self._bins[bins], self._fold.reduceat(values, starts))
        self.rows += len(values)

    @property
    def values(self) -> Array:
        return self._bins[: -(-self.rows // self.rows_a_bin)]


class Extremes:
    """The lowest and the highest value of each stretch of rows, so that a spike survives."""

    def __init__(self, columns: int) -> None:
        self.lows, self.highs = Bins(np.fmin, columns, np.nan), Bins(np.fmax, columns, np.nan)

    def add(self, values: Array) -> None:
        self.lows.add(values)
        self.highs.add(values)

    def points(self) -> tuple[Array, Array]:
        """Row numbers from 1, and the columns' values there: a stretch's lowest, then its highest."""
        lows, size = self.lows.values, self.lows.rows_a_bin
        x = np.arange(len(lows), dtype=np.float64) * size + 1
        if size == 1:
            return x, lows
        middles = np.minimum(x + size // 2, self.lows.rows)
        values = np.stack([lows, self.highs.values], axis=1).reshape(-1, lows.shape[1])
        return np.stack([x, middles], axis=1).ravel(), values
