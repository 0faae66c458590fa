"""A reference from another file, brought to the times of the rows that are cleaned."""

from collections.abc import Iterator, Sequence

import numpy as np

from quatstream.protocol.errors import InputError
from quatstream.protocol.rows import Array
from quatstream.rewriting.sources import Source
from quatstream.sources.notes import Notes, counted
from quatstream.sources.tables.table import Column
from quatstream.sources.tables.times import unit_since_1970

_LONGEST_STEP = 5
"""Across a gap of more than this many of its usual steps, the reference is missing."""
_MUCH_FASTER = 1.5


def _rising(blocks: Iterator[tuple[Array, Array]], step_s: float) -> Iterator[Array]:
    """Rows of a time and its values. Those that share a stamp are spread out, and those that go back dropped."""
    latest = -np.inf
    for times, values in blocks:
        starts = np.flatnonzero(np.diff(times, prepend=np.nan) != 0)
        times = np.interp(np.arange(len(times)), [*starts, len(times)], [*times[starts], times[-1] + step_s])
        before = np.maximum.accumulate(np.append(latest, times))
        latest = before[-1]
        yield np.column_stack([times, values])[(times > before[:-1]) & ~np.isnan(values).any(axis=1)]


def _resampled(rows: Array, times: Array, step_s: float, mean_over_s: float) -> Array:
    """The values of `rows` at `times`, and beside them their means over `mean_over_s`, unless that is 0."""
    own, values = rows[:, 0], rows[:, 1:]
    found = [np.interp(times, own, column) for column in values.T]
    if mean_over_s:
        areas = np.cumsum(np.diff(own)[:, None] * (values[1:] + values[:-1]) / 2, axis=0)
        start, end = (np.clip(times + side * mean_over_s / 2, own[0], own[-1]) for side in (-1, 1))
        for area in np.vstack([np.zeros(values.shape[1]), areas]).T:
            with np.errstate(invalid="ignore"):
                found.append((np.interp(end, own, area) - np.interp(start, own, area)) / (end - start))
    after = np.clip(np.searchsorted(own, times), 1, len(own) - 1)
    nearest = np.minimum(np.abs(times - own[after - 1]), np.abs(own[after] - times))
    inside = (times >= own[0]) & (times <= own[-1]) & (own[after] - own[after - 1] <= _LONGEST_STEP * step_s)
    return np.where((inside | (nearest <= step_s))[:, None], np.column_stack(found), np.nan)


class OtherFile:
    def __init__(self, name: str, source: Source, columns: Sequence[Column], start_s: float | None) -> None:
        self.name, self._source, self._columns, self._start_s = name, source, columns, start_s

    def paired(self, name: str, target: Source, start_s: float | None, notes: Notes) -> "Pairing":
        """`target` is from the file `name`, and its times count from `start_s`."""
        if start_s is None or self._start_s is None or not target.step_s or not self._source.step_s:
            if target.tape.rows != self._source.tape.rows:
                raise InputError(
                    f"{name} has {counted(target.tape.rows, 'row')} but {self.name} has {self._source.tape.rows:,}; "
                    "both need time stamps to be paired by time, or else the same number of rows"
                )
            notes.say(f"{name} and {self.name} do not both have time stamps, so they are paired row by row.")
            return Pairing(self._source, self._columns, target, None)
        shift_s = start_s - self._start_s
        if (unit_since_1970(start_s) == 1) != (unit_since_1970(self._start_s) == 1):
            notes.say(f"Only one of {name} and {self.name} has dates, so they are taken to start together.")
            shift_s = 0.0
        rates = f"{1 / self._source.step_s:.4g} Hz to {1 / target.step_s:.4g} Hz"
        notes.say(f"{self.name} is paired with {name} by time, from {rates}.")
        pairing = Pairing(self._source, self._columns, target, shift_s)
        if all(np.isnan(block).all() for block in pairing.blocks()):
            raise InputError(
                f"{name} and {self.name} have no time in common: one starts {abs(shift_s):,.6g} s after the other; "
                "give both the same clock and unit"
            )
        return pairing


class Pairing:
    """A row of reference values for each row of `target`."""

    def __init__(
        self, source: Source, columns: Sequence[Column], target: Source, shift_s: float | None
    ) -> None:
        """`shift_s` brings the target's times to the source's. With None, rows go with rows."""
        self._source, self._columns, self._target, self._shift_s = source, columns, target, shift_s

    def blocks(self) -> Iterator[Array]:
        source, target = self._source, self._target
        if self._shift_s is None or not source.step_s or not target.step_s:
            yield from (values for _, values in source.blocks(self._columns))
            return
        # A slower sensor may take the value of an instant, or a mean. The filter learns which.
        mean_over_s = target.step_s if target.step_s > _MUCH_FASTER * source.step_s else 0.0
        ahead, held = (
            _rising(source.blocks(self._columns), source.step_s),
            np.empty((0, 1 + len(self._columns))),
        )
        for own_times, _ in target.blocks([]):
            times = own_times + self._shift_s
            first, last = times.min() - target.step_s, times.max() + target.step_s
            while (len(held) < 2 or held[-1, 0] < last) and (more := next(ahead, None)) is not None:
                held = np.concatenate([held[max(0, np.searchsorted(held[:, 0], first) - 2) :], more])
            if len(held) < 2:
                yield np.full((len(times), len(self._columns) * (1 + bool(mean_over_s))), np.nan)
            else:
                yield _resampled(held, times, source.step_s, mean_over_s)
