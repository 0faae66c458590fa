"""Runs a plan, and gathers the new values in the order of the table's rows."""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from quatstream.cleaning.pairing import OtherTable, row_by_row
from quatstream.cleaning.plan import Plan
from quatstream.cleaning.resampling import Resampler, Window
from quatstream.cleaning.signals import CleanedSignal, Reference
from quatstream.cleaning.spill import ROWS_A_BLOCK, Cursor, Scratch
from quatstream.cleaning.streams import Stream
from quatstream.cleaning.threads import CORES
from quatstream.protocol.errors import InputError
from quatstream.protocol.rows import MISSING, Array, Flags
from quatstream.sources.notes import Notes
from quatstream.sources.tables.signals import Signal

_MOST_GROWTH = 1000
"""Resampling gives at most this many rows for each that it had. More is a mistaken unit."""


class Edit(NamedTuple):
    """The next rows of a table."""

    places: NDArray[np.int64]
    """In a resampled table, those of the latest rows, whose other cells the new ones take."""
    values: Array
    """A column for each of `Plan.changed`. NaN leaves a cell as it is, or in a resampled table empty."""
    rates: Array
    """The velocities and the accelerations, each shaped like `values`; or neither, if they were not asked for."""
    flags: Flags
    """A column for each of `CleanedTable.parts`."""
    seconds: Array | None = None
    """In a resampled table, since its first stamp."""


def _parts_of(signal: Signal) -> list[Signal]:
    if len(signal.kinds) == 1:
        return [signal]
    return [Signal((column,), (kind,)) for column, kind in zip(signal.columns, signal.kinds, strict=True)]


class CleanedTable:
    def __init__(self, plan: Plan, other: OtherTable | None, notes: Notes, scratch: Scratch) -> None:
        self.plan, options = plan, plan.options
        if options.resample_hz:
            self._check_resampling(plan.streams.all, options.resample_hz)
            if options.fill:
                plan.streams.all[0].restore_dropped_rows(options.max_gap)
        streams = dict.fromkeys(step.stream for step in plan.steps)
        references = {stream: self._reference(stream, other, notes) for stream in streams}
        self.signals = [CleanedSignal(step, references[step.stream], options, scratch) for step in plan.steps]
        parts = {part.columns: part for step in plan.steps for part in _parts_of(step.signal)}
        self.parts = sorted(parts.values(), key=lambda part: min(column.index for column in part.columns))
        """In the table's order. Several devices' rows share them."""
        self._value_at = {column: at for at, column in enumerate(plan.changed)}
        self._flags_at = {part.columns: at for at, part in enumerate(self.parts)}
        self._run_side_by_side()

    def _check_resampling(self, streams: Sequence[Stream], rate_hz: float) -> None:
        stream, name = streams[0], self.plan.reading.name
        if len(streams) > 1:
            raise InputError(
                f"{name} holds the rows of {len(streams)} devices or sensors; resample one at a time"
            )
        if not (stream.has_rate and stream.step_s):
            raise InputError(
                f"{name} has no times, which resampling needs; give them, or the rate of its rows"
            )
        if stream.was_reset:
            raise InputError(f"the clock of {name} goes back, so it cannot be resampled; cut it there first")
        span_s = max(seconds.max() for seconds, _ in stream.blocks([])) - next(stream.blocks([]))[0][0]
        if not 1 <= span_s * rate_hz <= _MOST_GROWTH * stream.rows:
            raise InputError(
                f"{name} lasts {span_s:,.6g} s, which at {rate_hz:g} Hz is {span_s * rate_hz:,.0f} rows in place "
                f"of {stream.rows:,}; check the rate and the unit of its times"
            )

    def _reference(self, stream: Stream, other: OtherTable | None, notes: Notes) -> Reference | None:
        reading, columns = self.plan.reading, self.plan.selection.reference
        if other:
            return other.paired(reading.name, stream, reading.start_s, notes)
        return row_by_row(stream, columns) if columns else None

    def _run_side_by_side(self) -> None:
        ended = threading.Event()

        def advance(rows: int) -> None:
            if ended.is_set():
                raise CancelledError
            self.plan.options.advance(rows)

        def run(signal: CleanedSignal) -> None:
            advance(0)
            with np.errstate(all="ignore"):
                signal.run(advance)

        with ThreadPoolExecutor(CORES) as pool:
            try:
                list(pool.map(run, self.signals))
            finally:
                ended.set()

    def _blank(self, places: Array) -> Edit:
        orders = 2 * self.plan.options.derivatives
        values = np.full((1 + orders, len(self._value_at), len(places)), np.nan).transpose(0, 2, 1)
        flags = np.full((len(places), len(self.parts)), MISSING, np.uint8, order="F")
        return Edit(places.astype(np.int64), values[0], values[1:], flags)

    def _put(self, edit: Edit, rows: NDArray[np.intp] | slice, signal: CleanedSignal, stored: Array) -> None:
        """`stored` is like the signal's spill file."""
        own, columns = signal.step.signal, iter(stored.T)
        for part in _parts_of(own):
            edit.flags[rows, self._flags_at[part.columns]] = next(columns)
        for into in (edit.values, *(edit.rates if signal.has_rates else ())):
            for column in own.columns:
                into[rows, self._value_at[column]] = next(columns)

    def edits(self) -> Iterator[Edit]:
        if rate_hz := self.plan.options.resample_hz:
            yield from self._resampled(self.plan.streams.all[0], rate_hz)
            return
        cursors: dict[Stream, list[tuple[CleanedSignal, Cursor]]] = defaultdict(list)
        for signal in self.signals:
            cursors[signal.step.stream].append((signal, Cursor(signal.spill.blocks())))
        for places, owners in self.plan.streams.in_table_order():
            edit = self._blank(places)
            for stream, rows in owners.items():
                for signal, cursor in cursors[stream]:
                    self._put(edit, rows, signal, cursor.take(len(places[rows])))
            yield edit

    def _resampled(self, stream: Stream, rate_hz: float) -> Iterator[Edit]:
        step_s, own_step_s = 1 / rate_hz, stream.step_s or 1.0
        first, last = next(stream.blocks([]))[0][0], max(seconds.max() for seconds, _ in stream.blocks([]))
        count, size = (
            int((last - first) * rate_hz + 1e-6) + 1,
            max(1, int(ROWS_A_BLOCK * min(1, own_step_s / step_s))),
        )
        placed = zip(stream.blocks([]), stream.places(), strict=True)
        window = Window((np.column_stack([seconds, places]) for (seconds, _), places in placed), own_step_s)
        resamplers = [Resampler(signal, step_s) for signal in self.signals]
        for start in range(0, count, size):
            grid = first + np.arange(start, min(start + size, count)) / rate_hz
            times, places = window.around(grid[0], grid[-1]).T
            edit = self._blank(places[(np.searchsorted(times, grid + 1e-3 * own_step_s) - 1).clip(0)])
            for signal, resampler in zip(self.signals, resamplers, strict=True):
                self._put(edit, slice(None), signal, resampler.at(grid))
            yield edit._replace(seconds=grid)
