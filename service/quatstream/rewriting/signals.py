"""One signal from its tape, through the filters, to a tape of its new values."""

from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.typing import NDArray

from quatstream.cleaning.figures import Figures
from quatstream.cleaning.recordings import Piece, SignalCleaner
from quatstream.outputs.report.page import Report
from quatstream.protocol.rows import Array
from quatstream.rewriting.job import Job
from quatstream.rewriting.pairing import Pairing
from quatstream.rewriting.sources import Source
from quatstream.rewriting.tapes import Cursor, Tape
from quatstream.rewriting.threads import ahead
from quatstream.sources.notes import counted
from quatstream.sources.tables.angles import TURNS
from quatstream.sources.tables.signals import Signal

_SPARSE = 0.4
"""A signal that lacks this share of the rows is slower than its table, and has not lost them."""
LITTLE_DB = 5.0
"""Looking ahead takes about 2 dB off anything, and the estimate speaks only of the white part of the noise."""
_RMS_TO_MEDIAN = 1.48
_SAMPLED_ROWS, _SAMPLED_BLOCKS = 256, 100


def noise_in_words(noise_std: float | None, removed_db: float | None) -> str:
    if noise_std is None or removed_db is None:
        return "too few samples to measure the noise"
    if not noise_std:
        return "no noise could be measured"
    removed_db = max(0.0, removed_db)  # An estimate, which may fall just short of nothing.
    return f"noise {noise_std:.3g} -> {noise_std * 10 ** (-removed_db / 20):.3g} ({removed_db:.1f} dB less)"


class CleanedSignal:
    def __init__(
        self, signal: Signal, source: Source, reference: Pairing | None, job: Job, scratch: IO[bytes]
    ) -> None:
        self.signal, self._source, self._reference, self._job = signal, source, reference, job
        self.title, self.in_seconds = "", source.in_seconds
        """What tells its table from others, and whether its times' unit is known and no guess."""
        width = len(signal.columns)
        self.tape = Tape(scratch, width)
        """NaN where a cell stays as it is."""
        self._missing = self._unpaired = 0
        self._changes: list[Array] = []
        absent = ~self._present(np.column_stack([column.glimpse for column in signal.columns]))
        self._sparse = absent.mean() > _SPARSE and not job.fill and not reference
        self._cleaner = SignalCleaner(signal.kinds, **job.fields)

    def clean(self) -> Iterator[int]:
        """Fills the tape, and gives the count of rows at each step. The filter runs in a thread of its own."""
        pieces = ahead(self._cleaner.cleaned(self._pieces))
        cleaned = Cursor(piece for piece in pieces if len(piece))
        for _, old, given in self._blocks():
            kept = self._present(old) if self._sparse else np.ones(len(old), bool)
            new = np.full_like(old, np.nan)
            if kept.any():
                new[kept] = cleaned.take(int(kept.sum()))
            self._keep(old, new, given)
            yield len(old)
        next(pieces, None)  # Its figures are whole once it has ended.

    @property
    def figures(self) -> Figures:
        return self._cleaner.figures

    def _present(self, values: Array) -> NDArray[np.bool_]:
        """The rows that hold a sample. Trackers write a lost orientation as zeros."""
        known = ~np.isnan(values)
        present = np.asarray(known.any(axis=1) if len(self.signal.kinds) > 1 else known.all(axis=1))
        return present & values.any(axis=1) if self.signal.kinds == ("orientation",) else present

    def _blocks(self) -> Iterator[tuple[Array, Array, Array | None]]:
        reference = Cursor(self._reference.blocks()) if self._reference else None
        for seconds, values in self._source.blocks(self.signal.columns):
            yield seconds, values, reference.take(len(values)) if reference else None

    def _pieces(self) -> Iterator[Piece]:
        timed, done = self._source.step_s is not None, 0
        for seconds, values, given in self._blocks():
            rows, done = np.arange(done, done + len(values), dtype=np.float64), done + len(values)
            if not self._sparse:
                yield Piece(values, seconds if timed else None, given)
            elif (kept := self._present(values)).any():
                yield Piece(values[kept], (seconds if timed else rows)[kept], None)

    def _keep(self, old: Array, new: Array, given: Array | None) -> None:
        present = self._present(old)
        self._missing += int(np.sum(~present))
        if not self._job.fill:
            new[~present[:, None] | np.isnan(old)] = np.nan
        if given is not None:
            unpaired = np.isnan(given).any(axis=1)
            self._unpaired += int(np.sum(unpaired & present))
            new[unpaired] = np.nan
        new[new == old] = np.nan
        moved = np.abs(new - old)[:: max(1, len(old) // _SAMPLED_ROWS)]
        if len(self._changes) < _SAMPLED_BLOCKS and np.any(moved > 0):
            self._changes.append(moved)
        self.tape.append(new)

    def rows(self) -> Iterator[tuple[Array, Array, Array]]:
        """Blocks of times, which are NaN if there are none, and of the values before and after."""
        changes = Cursor(self.tape.blocks())
        for seconds, old in self._source.blocks(self.signal.columns):
            new = changes.take(len(old))
            yield seconds, old, np.where(np.isnan(new), old, new)

    def usual_change(self, at: int) -> float:
        """Of one column's values: as an RMS, but from the median, so that removed outliers do not count."""
        moved = np.concatenate([[0.0], *(block[:, at] for block in self._changes)])
        return float(np.median(moved[moved > 0])) * _RMS_TO_MEDIAN if np.any(moved > 0) else 0.0

    @property
    def name(self) -> str:
        return f"{self._source.name}: {self.signal.name}" if self._source.key else self.signal.name

    def summary(self) -> str:
        kinds, figures = self.signal.kinds, self.figures
        kind = (
            f"{'angles' if len(kinds) > 1 else 'an angle'} in {kinds[0]}" if kinds[0] in TURNS else kinds[0]
        )
        parts = []
        if self._reference:
            parts.append(f"{figures.removed_db or 0:z.1f} dB removed")
            parts += [f"a delay of {counted(figures.delay, 'sample')}"] if figures.delay else []
        else:
            parts.append(noise_in_words(figures.noise_std, figures.removed_db))
            parts.append(f"{counted(figures.outliers, 'outlier')} removed")
            # The filter takes a row that is no unit quaternion as missing, and it is given its estimate.
            if (
                kinds == ("orientation",)
                and (bad := figures.missing - self._missing * (not self._sparse)) > 0
            ):
                parts.append(f"{counted(bad, 'row')} not of unit norm replaced")
        if self._source.step_s:
            parts.append(counted(self._source.gaps.count(), "gap"))
        if self._sparse:
            parts.append(f"present in {self.tape.rows - self._missing:,} of {self.tape.rows:,} rows")
        elif self._missing:
            parts.append(f"{counted(self._missing, 'missing row')}{' filled' * self._job.fill}")
        if self._unpaired:
            parts.append(f"{counted(self._unpaired, 'row')} left unchanged for want of a reference")
        return f"{self.name} ({kind}): {', '.join(parts)}."

    @property
    def did_little(self) -> bool:
        removed_db = self.figures.removed_db
        return not self._reference and removed_db is not None and removed_db < LITTLE_DB

    def draw(self, report: Report) -> None:
        heading = ": ".join(filter(None, [self.title, self.name]))
        names = [column.name or column.label for column in self.signal.columns]
        mode = "cancel" if self._reference else "denoise"
        if trace := report.trace(heading, names, self.signal.kinds[0], mode, self.in_seconds):
            for seconds, old, new in self.rows():
                trace.add(old, new, seconds)
