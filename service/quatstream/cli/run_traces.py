"""A run of any length, thinned to what a chart can show."""

import numpy as np

from quatstream.filters.config import Config
from quatstream.protocol.rows import Array, Result
from quatstream.sources.blocks import Block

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


class Traces:
    """The extremes of signal and output, so that a spike survives, and the errors' energy."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.lows = Bins(np.fmin, 2 * config.width, np.nan)
        self.highs = Bins(np.fmax, 2 * config.width, np.nan)
        self._energies = Bins(np.add, 3, 0.0)
        self._past = np.full((config.horizon, config.width), np.nan)
        self._sum, self._known = np.zeros(config.width), 0

    def add(self, block: Block, result: Result) -> None:
        given = block.input if block.desired is None else block.desired
        # As the filter saw it: an orientation with its sign aligned, and NaN wherever a sample was missing.
        target = result.estimate + result.error
        signal = target if self._config.signal == "orientation" else given
        naive = self._mean_so_far(target) if self._config.two_signals else self._last_known(target)
        # Forecasts made before the first sample are zeros, which would flatten a signal with an offset.
        forecast = np.where(np.isnan(naive), np.nan, result.estimate)
        shown = np.hstack([signal, forecast if self._config.mode == "predict" else result.output])
        self.lows.add(shown)
        self.highs.add(shown)
        errors = np.square([result.error, target - naive]).sum(axis=2).T
        scored = ~np.isnan(errors).any(axis=1, keepdims=True)
        self._energies.add(np.hstack([np.where(scored, errors, 0.0), scored]))

    def _last_known(self, target: Array) -> Array:
        rows = np.concatenate([self._past, target])
        filled = rows[np.maximum.accumulate(np.where(np.isnan(rows[:, 0]), 0, np.arange(len(rows))))]
        self._past = filled[len(target) :]
        return filled[: len(target)]

    def _mean_so_far(self, target: Array) -> Array:
        sums = np.cumsum(np.vstack([self._sum, np.nan_to_num(target)]), axis=0)
        counts = np.cumsum(np.append(self._known, ~np.isnan(target[:, 0])))
        self._sum, self._known = sums[-1], int(counts[-1])
        means: Array = sums[:-1] / np.where(counts[:-1], counts[:-1], np.nan)[:, None]
        return means

    def learning_curve(self, points: int) -> tuple[Array, Array]:
        """The middle sample of each stretch, and the filter's and the baseline's mean square error in dB."""
        bins = self._energies
        starts = np.arange(0, len(bins.values), max(1, len(bins.values) // points))
        sums = np.add.reduceat(bins.values, starts)
        edges = np.append(starts * bins.rows_a_bin, bins.rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            return (edges[:-1] + edges[1:] + 1) / 2, 10 * np.log10(sums[:, :2] / sums[:, 2:])
