"""One pass over a table, which stores the rows of each device or sensor apart."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from quatstream.cleaning.options import Options
from quatstream.cleaning.spill import Scratch, SpillFile
from quatstream.protocol.rows import Array
from quatstream.sources.notes import printable
from quatstream.sources.tables.gaps import GapFinder, longest_step
from quatstream.sources.tables.names import is_counter_name
from quatstream.sources.tables.reading import Reading
from quatstream.sources.tables.streams import streams_of
from quatstream.sources.tables.table import Column
from quatstream.sources.tables.times import says_time

_RESET_STEPS = 50
"""A clock that goes back by this many usual steps was reset. Late packets go back by fewer."""


def _counts_rows(time: Column) -> bool:
    steps = time.steps
    return is_counter_name(time.name) or (
        not says_time(time) and time.is_whole and 2 * sum(steps == 1) > len(steps)
    )


class Stream:
    """The rows of one device or sensor: each one's time, its place in the table, and its values in `columns`."""

    def __init__(
        self,
        key: tuple[str, ...],
        columns: Sequence[Column],
        reading: Reading,
        rate_hz: float | None,
        scratch: Scratch,
    ) -> None:
        """A `rate_hz` takes the place of time stamps, and is the rate of a counter."""
        self.key, self.name = key, printable(", ".join(key))
        self.place = reading.table.place
        self._scratch, self._spill = scratch, SpillFile(scratch, 2 + len(columns))
        self._stored_at = {column: at for at, column in enumerate(columns, 2)}
        clock, self._rate_hz = reading.clock, rate_hz
        self._unit_s = clock.unit_s if clock else 1.0
        self._is_counted = bool(clock and clock.is_guess and _counts_rows(reading.time[0]))
        self.gaps = GapFinder(None if not clock or clock.is_guess else clock.unit_s, reading.table.place)
        self.in_seconds = bool(rate_hz or (not clock.is_guess if clock else reading.table.pace))
        """False if the times' unit is a guess."""
        self.has_rate = bool(rate_hz or ((clock or reading.table.pace) and not self._is_counted))
        """False if the times only count rows, or if there are none."""
        self._last_s = self._longest_step_back = 0.0

    def add(self, values: Array, seconds: Array | None, places: NDArray[np.int64]) -> None:
        if self._rate_hz and not self._is_counted:
            seconds = (self.rows + np.arange(len(values))) / self._rate_hz
        elif seconds is None:
            seconds = np.full(len(values), np.nan)
        else:
            self.gaps.add(seconds / self._unit_s, places)
            seconds = seconds / self._unit_s / self._rate_hz if self._rate_hz else seconds
            if not (known := ~np.isnan(seconds)).all():  # A row with no stamp lies between its neighbours.
                rows = np.append(-1, np.flatnonzero(known))
                seconds = np.interp(np.arange(len(values)), rows, np.append(self._last_s, seconds[known]))
            steps = np.diff(seconds, prepend=self._last_s if self.rows else seconds[0])
            self._last_s, self._longest_step_back = seconds[-1], max(self._longest_step_back, -steps.min())
        rows = np.empty((len(values), self._spill.width), order="F")
        rows[:, 0], rows[:, 1], rows[:, 2:] = seconds, places, values
        self._spill.append(rows)

    @property
    def rows(self) -> int:
        return self._spill.rows

    @cached_property
    def _survey(self) -> Array:
        return self._spill.survey()

    @property
    def is_surveyed_whole(self) -> bool:
        return len(self._survey) == self.rows

    @cached_property
    def columns(self) -> dict[Column, Column]:
        """For each of the table's, one with this stream's values from all along the recording."""
        return {column: replace(column, cells=self._survey[:, at]) for column, at in self._stored_at.items()}

    def steps(self, kept: NDArray[np.bool_] | slice = slice(None)) -> Array:
        """Forward in time, between those of the surveyed rows that are `kept`."""
        steps = np.diff(self._survey[kept, 0])
        return steps[steps > 0]

    @cached_property
    def step_s(self) -> float | None:
        """The usual time between two rows, or None if they have no times that move."""
        if len(steps := self.steps()):
            return float(np.median(steps))
        return 1 / self._rate_hz if self._rate_hz else None

    @property
    def was_reset(self) -> bool:
        return self._longest_step_back > _RESET_STEPS * (self.step_s or np.inf)

    def blocks(self, columns: Sequence[Column], every: int = 1) -> Iterator[tuple[Array, Array]]:
        """Times and values, of one block in `every`."""
        for block in self._spill.blocks([0, *(self._stored_at[column] for column in columns)], every):
            yield block[:, 0], block[:, 1:]

    def places(self) -> Iterator[Array]:
        return self._spill.blocks([1])

    def restore_dropped_rows(self, most: int) -> None:
        """Add a missing row for each sample that a gap in the times lacks, if it lacks at most `most`."""
        if not (step := self.step_s):
            return
        longest, restored = longest_step(self.steps()), SpillFile(self._scratch, self._spill.width)
        last = np.empty((0, restored.width))
        for block in self._spill.blocks():
            rows = np.concatenate([last, block])
            spans = np.diff(rows[:, 0], append=rows[-1, 0])
            counts = np.rint(spans / step).clip(1, most + 2).astype(int)
            counts[(spans <= longest) | (counts > most + 1)] = 1
            before = np.repeat(np.arange(len(rows)), counts)
            added = np.arange(len(before)) - (np.cumsum(counts) - counts)[before]
            rows = rows[before]
            rows[:, 0] += added * (spans / counts)[before]
            rows[added > 0, 2:] = np.nan
            restored.append(rows[len(last) :])
            last = block[-1:]
        self._spill = restored


class Streams:
    def __init__(
        self, reading: Reading, columns: Sequence[Column], options: Options, scratch: Scratch
    ) -> None:
        self._order = SpillFile(scratch, 2)
        """Each row's place in the table, and the number of its stream. With no key columns there is only one."""
        self.all: list[Stream] = []
        numbers: dict[tuple[str, ...], int] = {}
        for rows in reading.read(columns):
            keys, codes = streams_of(rows.keys, len(rows.places))
            reading.check_stream_count(len({*numbers, *keys}))
            places = rows.places
            where = np.arange(places.start, places.stop) if isinstance(places, range) else np.array(places)
            for code, key in enumerate(keys):
                if numbers.setdefault(key, len(numbers)) == len(self.all):
                    self.all.append(Stream(key, columns, reading, options.fields.get("rate_hz"), scratch))
                own = codes == code if len(keys) > 1 else slice(None)
                seconds = None if rows.seconds is None else rows.seconds[own]
                self.all[numbers[key]].add(rows.values[own], seconds, where[own])
            if rows.keys:
                self._order.append(np.column_stack([where, np.array([numbers[key] for key in keys])[codes]]))
            options.advance(len(where))
        self.rows = sum(stream.rows for stream in self.all)

    def in_table_order(self) -> Iterator[tuple[Array, dict[Stream, NDArray[np.intp] | slice]]]:
        """For each block of the table's rows: their places, and which of them each stream has."""
        if not self._order.rows:
            for block in self.all[0].places():
                yield block[:, 0], {self.all[0]: slice(None)}
        for block in self._order.blocks():
            numbers = block[:, 1].astype(np.intp)
            present = np.flatnonzero(np.bincount(numbers))
            yield block[:, 0], {self.all[number]: np.flatnonzero(numbers == number) for number in present}
