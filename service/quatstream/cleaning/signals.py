"""One step of a plan: a signal from its stream, through the filters, to a spill file of its new values."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import starmap, tee
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quatstream.cleaning.effect import Effect, measured_effect
from quatstream.cleaning.evidence import sentinel_in
from quatstream.cleaning.figures import STRETCH, Figures
from quatstream.cleaning.gaps import Mask, bridged, long_gaps
from quatstream.cleaning.options import Options
from quatstream.cleaning.plan import Step
from quatstream.cleaning.recordings import ROWS_A_PIECE, Piece, SignalCleaner
from quatstream.cleaning.spill import Cursor, Scratch, SpillFile
from quatstream.cleaning.threads import prefetched
from quatstream.protocol.rows import LOST, MISSING, OUTLIER, Array, Flags, Result, width_of

Reference = Callable[[], Iterator[Array]]
"""Gives blocks with a row of reference values for each row of a stream."""

_SPARSE = 0.4
"""A signal that lacks this share of the rows is slower than its table, and has not lost them."""
_LEAP = 3
"""Times a large step."""
_MOST_STRETCHES = 1000
_ROWS_TO_MEASURE = 1 << 16
"""The usual change and the cutoff are measured on about this many rows, from all along the recording."""


class Rows(NamedTuple):
    """Some rows of a cleaned signal."""

    seconds: Array
    """NaN if there are no times."""
    before: Array
    after: Array
    flags: Flags
    """A column for each part."""
    is_known: Mask
    """The same: whether `after` is a measurement or an estimate."""


def _side_by_side(tables: Sequence[NDArray[Any]]) -> Array:
    """As `np.hstack`, but by columns, as a spill file's blocks are."""
    joined = np.empty((len(tables[0]), sum(own.shape[1] for own in tables)), order="F")
    return np.concatenate(tables, axis=1, out=joined)


class CleanedSignal:
    def __init__(self, step: Step, reference: Reference | None, options: Options, scratch: Scratch) -> None:
        self.step, self._reference, self._options = step, reference, options
        self.width, self.parts = len(step.signal.columns), len(step.signal.kinds)
        self.has_rates = options.derivatives and step.mode == "track"
        self.spill = SpillFile(scratch, self.parts + self.width * (3 if self.has_rates else 1))
        """The flags; the new values, which are NaN where a cell stays as it is; and any velocity and acceleration."""
        self.missing = self.filled = self.unpaired = self.invalid = 0
        """Counts of rows. Those that are invalid held no unit quaternion, and were given their estimates."""
        self.sentinels = np.array([sentinel_in(column) for column in step.signal.columns])
        """For each column, a value that stands for a missing sample, or NaN."""
        surveyed = self._samples(np.column_stack([column.glimpse for column in step.signal.columns]))
        self.surveyed_present: Mask = np.asarray(self._present(surveyed).any(axis=1))
        self.is_sparse = self.surveyed_present.mean() < 1 - _SPARSE and not (options.fill or reference)
        self._estimates = options.fill or bool(step.confidence)
        """Whether rows with no usable sample may get values."""
        self._bridges = self._estimates and step.mode != "track"
        size = STRETCH if self._bridges else ROWS_A_PIECE
        self._cleaner = SignalCleaner(
            step.structure.kinds, options.settings(step.mode), options.measures, size
        )

    @property
    def figures(self) -> Figures:
        return self._cleaner.figures

    def _samples(self, values: Array) -> Array:
        """Trackers write a point that they have lost as zeros."""
        if not np.isnan(self.sentinels).all():
            values = np.where(values == self.sentinels, np.nan, values)
        if self.step.mode == "track" and self.parts == 1 < self.width and self._zeros_are_lost:
            values = np.where(values.any(axis=1, keepdims=True), values, np.nan)
        return self.step.structure.samples(values)

    @cached_property
    def _zeros_are_lost(self) -> bool:
        """They are real if the point reaches the origin by steps of its usual size."""
        rows = np.column_stack([column.glimpse for column in self.step.signal.columns])
        rows = rows[~np.isnan(rows).any(axis=1)]
        steps, is_zero = np.linalg.norm(np.diff(rows, axis=0), axis=1), np.abs(rows).sum(axis=1) == 0
        edges, usual = steps[is_zero[1:] != is_zero[:-1]], steps[~is_zero[1:] & ~is_zero[:-1]]
        if not (len(edges) and len(usual)):
            return not is_zero.all()
        return bool(np.median(edges) > _LEAP * np.quantile(usual, 0.9))

    def _present(self, samples: Array) -> Mask:
        """A column for each part."""
        return ~np.isnan(samples if self.parts > 1 else samples.sum(axis=1, keepdims=True))

    def _blocks(self) -> Iterator[tuple[Array, Piece]]:
        """The values as they are, and what the filter is to be given for them."""
        step, reference = self.step, Cursor(self._reference()) if self._reference else None
        for seconds, both in step.stream.blocks([*step.signal.columns, *step.confidence]):
            values, confidence = both[:, : self.width], both[:, self.width :] if step.confidence else None
            if confidence is not None and step.is_accuracy:  # A receiver that has no figure writes 0.
                known = step.confidence[0].known
                confidence = 1 / np.where(
                    np.nan_to_num(confidence) == 0, np.median(known[known > 0]), confidence
                )
            confidence = None if confidence is None else np.fmax(confidence, 0)
            given = reference.take(len(values)) if reference else None
            yield (
                values,
                Piece(self._samples(values), seconds if step.stream.step_s else None, given, confidence),
            )

    def _usable(self, piece: Piece) -> Mask:
        present = self._present(piece.values)
        return present if piece.confidence is None else present & (piece.confidence > 0)

    def _pieces(self) -> Iterator[Piece]:
        done = 0
        for _, piece in self._blocks():
            if self.is_sparse:
                rows, done = np.arange(done, done + len(piece.values), dtype=float), done + len(piece.values)
                piece = piece._replace(seconds=rows) if piece.seconds is None else piece
                piece = piece.rows(self._present(piece.values).any(axis=1))
            yield piece

    def _bridged(self, answers: Iterator[tuple[Piece, Result]]) -> Iterator[tuple[Piece, Result]]:
        """The samples show the motion beside a gap better than the answers do, unless they hold interference."""
        answers, ahead = tee(answers)
        is_raw = self.step.mode == "denoise" and not self._options.fields.get("hum")

        def block(piece: Piece, result: Result) -> tuple[Array, Mask, Array]:
            is_plain = is_raw & (result.flags & (OUTLIER | MISSING) == 0)
            samples = np.where(is_plain, piece.values, result.output)
            return samples, self._usable(piece) & self._present(samples), result.output

        done = bridged(starmap(block, ahead), self.step.structure, self._options.max_gap, STRETCH)
        return (answer for _, answer in zip(done, answers, strict=True))

    def run(self, advance: Callable[[int], None]) -> None:
        cleaner, tone = self._cleaner, self.step.tone
        answers = (
            cleaner.cleaned_beside(tone.hum, self._pieces()) if tone else cleaner.cleaned(self._pieces())
        )
        gaps = [
            long_gaps((self._usable(piece)[:, part] for _, piece in self._blocks()), self._options.max_gap)
            for part in range(self.parts * self._estimates)
        ]
        if self._bridges:
            answers = self._bridged(answers)
        fields = ("flags", "output", *("velocity", "acceleration") * self.has_rates)
        with prefetched(answers) as ready:
            answered = Cursor(
                _side_by_side([getattr(result, name) for name in fields]) for _, result in ready
            )
            for values, piece in self._blocks():
                self._keep(values, piece, self._rows_for(piece, answered), gaps)
                advance(len(values))

    def _rows_for(self, piece: Piece, answered: Cursor) -> Array:
        """The next flags and answers. The filter has not seen the rows that a sparse signal lacks."""
        if not self.is_sparse:
            return answered.take(len(piece.values))
        kept = self._present(piece.values).any(axis=1)
        rows = np.full(
            (len(piece.values), self.parts + piece.values.shape[1] * (3 if self.has_rates else 1)), np.nan
        )
        rows[:, : self.parts] = MISSING
        rows[kept] = answered.take(int(kept.sum())) if kept.any() else 0
        return rows

    def _keep(self, values: Array, piece: Piece, rows: Array, gaps: list[NDArray[np.intp]]) -> None:
        """Store the answers for the rows that are to get them. A row of confidence 0 is repaired like a gap."""
        structure, flags = self.step.structure, rows[:, : self.parts].astype(np.uint8)
        output, *rates = np.hsplit(
            rows[:, self.parts :], (rows.shape[1] - self.parts) // width_of(structure.kinds)
        )
        is_new = usable = self._usable(piece)
        if gaps:
            numbers = self.spill.rows + np.arange(len(values))
            is_far = np.column_stack([np.searchsorted(own, numbers, "right") % 2 == 1 for own in gaps])
            is_far |= ~self._present(output)
            is_wanted = (
                self._present(values if self.step.is_confidence_given else piece.values) | self._options.fill
            )
            is_new = usable | (is_wanted & ~is_far)
            flags[is_wanted & ~is_new] |= LOST
        if piece.reference is not None:
            is_paired = ~np.isnan(piece.reference).any(axis=1, keepdims=True)
            self.unpaired += int(np.sum(~is_paired & usable.any(axis=1, keepdims=True)))
            is_new = is_new & is_paired
        self.missing += int(np.sum(~usable.any(axis=1)))
        self.filled += int(np.sum(~usable.any(axis=1) & is_new.any(axis=1)))
        self.invalid += int(np.sum(usable & is_new & (flags & MISSING > 0)))
        new = structure.values(np.where(is_new, output, np.nan), values)
        rates = [structure.rates(np.where(is_new, own, np.nan), new) for own in rates]
        self.spill.append(_side_by_side([flags, np.where(new == values, np.nan, new), *rates]))

    def rows(self, every: int = 1) -> Iterator[Rows]:
        """One in `every` of the stream's blocks."""
        given = self.step.stream.blocks(self.step.signal.columns, every)
        stored = self.spill.blocks(range(self.parts + self.width), every)
        for (seconds, before), block in zip(given, stored, strict=True):
            flags, new = np.hsplit(block, [self.parts])
            after, is_kept = np.where(np.isnan(new), before, new), np.isnan(new)
            is_new = ~is_kept if self.parts > 1 else ~is_kept.all(axis=1, keepdims=True)
            bits = flags.astype(np.uint8)
            yield Rows(seconds, before, after, bits, is_new | (bits & MISSING == 0))

    @cached_property
    def filled_places(self) -> list[tuple[int, int]]:
        """The first and last place in the table of each of the first stretches that were filled."""
        found: list[tuple[int, int]] = []
        if not self.filled:
            return found
        places, last = Cursor(self.step.stream.places()), False
        for rows, (_, piece) in zip(self.rows(), self._blocks(), strict=True):
            is_filled = np.asarray(~self._usable(piece).any(axis=1) & rows.is_known.any(axis=1))
            own = places.take(len(is_filled))[:, 0].astype(int).tolist()
            for start, stop in np.flatnonzero(np.diff(is_filled, prepend=False, append=False)).reshape(-1, 2):
                found.append((found.pop()[0] if last and not start else own[start], own[stop - 1]))
            last = is_filled[-1]
            if len(found) > _MOST_STRETCHES:
                break
        return found[:_MOST_STRETCHES]

    @cached_property
    def effect(self) -> Effect:
        """From stretches all along the recording, of the rows that held a sample."""
        every, kept = max(1, self.spill.rows // _ROWS_TO_MEASURE), []
        for start, rows in zip(self.spill.starts[::every], self.rows(every), strict=True):
            times = rows.seconds if self.step.stream.step_s else start + np.arange(len(rows.after))
            both = np.column_stack([times, rows.before, rows.after])
            kept.append(both[~(rows.flags & MISSING).any(axis=1) & ~np.isnan(both).any(axis=1)])
        times, before, after = np.hsplit(np.concatenate(kept, dtype=np.float64), [1, 1 + self.width])
        effect = measured_effect(times[:, 0], before, after, self.step.structure)
        return (
            effect if self.step.stream.has_rate and self.step.stream.step_s else effect._replace(rate_hz=None)
        )
