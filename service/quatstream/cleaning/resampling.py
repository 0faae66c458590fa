"""Cleaned signals at evenly spaced times: cubic Hermite interpolation, and a low-pass filter where the rate falls."""

import math
from collections.abc import Iterator

import numpy as np

from quatstream.cleaning.signals import CleanedSignal
from quatstream.cleaning.structure import Angles
from quatstream.protocol.rows import MISSING, Array
from quatstream.sources.tables.gaps import longest_step

_HALF_WIDTH = 10
"""Of the anti-aliasing filter, in new steps. It is a sinc in a Kaiser window."""
_KAISER_BETA = 5.0
_SLOWER = 1.05
"""A new step of over this many old ones needs that filter."""
_SAME_TIME = 1e-3
"""Of a step."""


class Window:
    """The rows near each span of time that is asked for, in order. A row starts with its time."""

    def __init__(self, blocks: Iterator[Array], step_s: float) -> None:
        self._blocks, self._step_s, self._held = blocks, step_s, np.empty((0, 1))

    def around(self, first: float, last: float) -> Array:
        """With two more on each side. Rows that share a stamp are spread out, and those that go back are dropped."""
        while (len(self._held) < 2 or self._held[-2, 0] <= last) and (
            rows := next(self._blocks, None)
        ) is not None:
            if not len(rows):
                continue
            times = rows[:, 0]
            starts = np.flatnonzero(np.diff(times, prepend=np.nan) != 0)
            ends = np.minimum(np.append(np.diff(times[starts]), self._step_s).clip(0), self._step_s)
            sizes = np.diff(starts, append=len(times))
            times += (np.arange(len(times)) - starts.repeat(sizes)) * (ends / sizes).repeat(sizes)
            before = np.maximum.accumulate(
                np.append(self._held[-1, 0] if len(self._held) else -np.inf, times)
            )
            kept = self._held[max(0, np.searchsorted(self._held[:, 0], first) - 2) :]
            self._held = np.concatenate([kept.reshape(-1, rows.shape[1]), rows[times > before[:-1]]])
        return self._held


def _interpolated(times: Array, rows: Array, at: Array) -> Array:
    """Beyond each end the curve is reflected through its last point, so that a filter there sees no kink."""
    inside = at.clip(times[0], times[-1])
    slopes = np.gradient(rows, times, axis=0)

    def curve(at: Array) -> Array:
        k = np.searchsorted(times, at).clip(1, len(times) - 1)
        span = (times[k] - times[k - 1])[:, None]
        u, rise = (at - times[k - 1])[:, None] / span, rows[k] - rows[k - 1]
        bend = (1 - u) * (span * slopes[k - 1] - rise) - u * (span * slopes[k] - rise)
        return np.asarray(rows[k - 1] + u * rise + u * (1 - u) * bend)

    return 2 * curve(inside) - curve((2 * inside - at).clip(times[0], times[-1]))


class Resampler:
    """Gives rows like those of the signal's spill file, but with every value. They are NaN in a gap."""

    def __init__(self, signal: CleanedSignal, step_s: float) -> None:
        self._signal, self._step_s, stream = signal, step_s, signal.step.stream
        steps = stream.steps(signal.surveyed_present if signal.is_sparse else slice(None))
        steps = steps if len(steps) else stream.steps()
        self._own_step_s, self._longest_s = float(np.median(steps)), longest_step(steps)
        self._window = Window(self._known_rows(), self._own_step_s)
        self._factor = math.ceil(step_s / self._own_step_s) if step_s > _SLOWER * self._own_step_s else 1
        self._reach = _HALF_WIDTH * self._factor if self._factor > 1 else 0
        taps = np.arange(-self._reach, self._reach + 1)
        self._taps = np.sinc(taps / self._factor) * np.kaiser(len(taps), _KAISER_BETA)

    def _known_rows(self) -> Iterator[Array]:
        signal = self._signal
        stored = signal.spill.blocks(range(signal.parts + signal.width, signal.spill.width))
        for rows, rates in zip(signal.rows(), stored, strict=True):
            yield np.column_stack([rows.seconds, rows.flags, rows.after, rates])[rows.is_known.all(axis=1)]

    def at(self, grid: Array) -> Array:
        signal, structure = self._signal, self._signal.step.structure
        numbers = np.arange(-self._reach, (len(grid) - 1) * self._factor + self._reach + 1)
        fine = grid[0] + numbers * self._step_s / self._factor
        result = np.full((len(grid), signal.spill.width), np.nan)
        result[:, : signal.parts] = MISSING
        if len(rows := self._window.around(fine[0], fine[-1])) < 2:
            return result
        times, flags, values, rates = np.hsplit(rows, np.cumsum([1, signal.parts, signal.width]))
        times, samples = times[:, 0], structure.continuous(structure.samples(values))
        curves = _interpolated(times, np.hstack([samples, rates]), fine)
        windows = np.lib.stride_tricks.sliding_window_view(curves, len(self._taps), axis=0)[:: self._factor]
        new, new_rates = np.hsplit(windows @ (self._taps / self._taps.sum()), [samples.shape[1]])
        after = np.searchsorted(times, grid).clip(1, len(times) - 1)
        nearest = after - (grid - times[after - 1] < times[after] - grid)
        is_inside = (
            (grid >= times[0]) & (grid <= times[-1]) & (times[after] - times[after - 1] <= self._longest_s)
        )
        known = is_inside | (np.abs(grid - times[nearest]) <= _SAME_TIME * self._own_step_s)
        if isinstance(structure, Angles):  # Back to the turn in which the nearest row was written.
            new += values[nearest] - samples[nearest]
        new = structure.values(new, values[nearest])
        result[known] = np.hstack([flags[nearest], new, new_rates])[known]
        return result
