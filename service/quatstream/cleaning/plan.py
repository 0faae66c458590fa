"""Reads a table once, finds its signals, and decides what to do with each column. Nothing is filtered yet."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from quatstream.cleaning import evidence, positions
from quatstream.cleaning.options import Options, Selection
from quatstream.cleaning.reasons import Reason
from quatstream.cleaning.spill import ROWS_A_BLOCK, Scratch
from quatstream.cleaning.streams import Stream, Streams
from quatstream.cleaning.structure import Geodetic, Structure, matrices_among, structure_of
from quatstream.cleaning.tones import MOST_ROWS, Tone, find_tone
from quatstream.protocol.errors import InputError
from quatstream.protocol.rows import parts_of, width_of
from quatstream.sources.options import Option, OptionError
from quatstream.sources.tables.angles import TURNS, wrapping_unit
from quatstream.sources.tables.gaps import mean_step
from quatstream.sources.tables.names import bare_words, find_groups
from quatstream.sources.tables.reading import Reading
from quatstream.sources.tables.roles import is_confidence_of, role_of
from quatstream.sources.tables.signals import Signal, cut_into, find_signals, signals_among
from quatstream.sources.tables.table import Column


class Step(NamedTuple):
    """What is to be done with one signal, whose kinds are one part or several parts of one value each."""

    stream: Stream
    signal: Signal
    structure: Structure
    mode: str
    evidence: positions.Evidence | None = None
    """Why it is tracked, unless the user said so."""
    confidence: tuple[Column, ...] = ()
    is_confidence_given: bool = False
    """By the user, and not found."""
    is_accuracy: bool = False
    """In its `confidence` column, lower is better."""
    tone: Tone | None = None
    """A strong one that is to stay. Only `hum` removes it, since it may be the signal itself."""

    @property
    def name(self) -> str:
        return f"{self.stream.name}: {self.signal.name}" if self.stream.key else self.signal.name


class Misfit(OptionError):
    """The `signal` that the user gave does not fit these columns."""

    def __init__(self, need: int, signal: Signal, found: int) -> None:
        cause = f" needs {need} columns, but {signal.name} has {len(signal.columns)}; "
        super().__init__(
            Option("signal"),
            cause,
            "choose those that it describes with ",
            Option("columns"),
            code="bad_shape",
        )
        self.need, self.found = need, found


def _axes(columns: Sequence[Column]) -> set[Column]:
    return {columns[at] for group in find_groups([column.name for column in columns]) for at in group.indices}


def _ends_a_point(column: Column) -> bool:
    return not {"y", "z"}.isdisjoint(bare_words(column.name))


def _candidates(reading: Reading) -> list[Column]:
    """The columns that may turn out to be signals, once all rows have been seen."""
    axes = _axes(free := reading.free)
    never = ("time", "counter", "text") if reading.table.tag is None else ("time", "counter")
    return [c for c in free if (c in axes and c.kind != "text") or role_of(c) not in never]


def _with_wraps(signal: Signal, stream: Stream) -> Signal:
    """An angle may wrap only between the stretches that were surveyed."""
    if stream.is_surveyed_whole or len(signal.columns) > 3 or signal.kinds[0] in TURNS:
        return signal
    for _, values in stream.blocks(signal.columns):
        if np.any(np.abs(np.diff(values, axis=0)) > min(TURNS.values()) / 2):
            own = zip(signal.columns, values.T, strict=True)
            if unit := wrapping_unit([replace(c, cells=np.append(c.glimpse, cells)) for c, cells in own]):
                return signal._replace(kinds=(unit,) * len(signal.columns))
    return signal


def _tone_in(signal: Signal, stream: Stream) -> Tone | None:
    first = islice(stream.blocks(signal.columns), 1 + MOST_ROWS // ROWS_A_BLOCK)
    rows = np.concatenate([np.column_stack(block) for block in first])[:MOST_ROWS]
    steps = np.diff(rows[:, 0])
    return find_tone(rows[:, 1:], 1 / mean_step(steps) if stream.has_rate and np.any(steps > 0) else None)


def _cut(columns: Sequence[Column], kinds: Sequence[str], order: str) -> list[Signal]:
    """Only angles stay together, as they do when they are found."""
    if set(kinds) == {"scalar"}:
        return [Signal((column,), ("scalar",)) for column in columns]
    return cut_into(columns, kinds, order)


class Plan:
    def __init__(self, reading: Reading, selection: Selection, options: Options, scratch: Scratch) -> None:
        """`reading` has found its time columns."""
        self.reading, self.selection, self.options = reading, selection, options
        self._reasons = dict(selection.fixed)
        chosen = list(selection.chosen or (reading.free if reading.table.is_plain else ()))
        taken = {*selection.reference, *selection.confidence, *selection.fixed}
        self._is_chosen, self._takes_all = bool(chosen), bool(chosen) or selection.is_lenient
        self._columns = [column for column in chosen or _candidates(reading) if column not in taken]
        self._ratings = [c for c in reading.free if positions.rates_a_position(c) and c.kind == "number"]
        stored = dict.fromkeys([*self._columns, *selection.reference, *selection.confidence, *self._ratings])
        self.streams = Streams(reading, list(stored), options, scratch)
        self.steps = [step for stream in self.streams.all for step in self._steps(stream)]
        is_in_hz = options.fields.get("hum") not in (None, "auto")
        if is_in_hz and not all(step.stream.has_rate and step.stream.step_s for step in self.steps):
            cause = f" is in Hz, but {reading.name} has no times; add "
            raise OptionError(Option("hum"), cause, Option("rate_hz"), code="bad_config")
        changed = {column for step in self.steps for column in step.signal.columns}
        self.changed = [column for column in reading.columns if column in changed]

    @property
    def left(self) -> dict[Column, Reason]:
        """Of the columns that were in question, those that stay as they are, and why."""
        used = {*self.changed, *self.selection.reference}
        asked, judged = self.selection.chosen or self.reading.free, self.streams.all[0].columns
        return {
            column: self._reasons.get(column) or evidence.reason_for(judged.get(column, column))
            for column in asked
            if column not in used and (column.name or column.examples)
        }

    def _steps(self, stream: Stream) -> list[Step]:
        options, columns = self.options, [stream.columns[column] for column in self._columns]
        structures: dict[Signal, Structure] = {}
        if kinds := options.fields.get("signal"):
            signals = self._as_told(stream, columns, parts_of(kinds))
        else:
            signals, structures = self._signals(stream, self._measurements(stream, columns))
        if not self.reading.table.is_plain:
            signals = [signal for signal in signals if any(column.steps.any() for column in signal.columns)]
        ratings = [stream.columns[column] for column in self._ratings]
        has_frames = any(bare_words(column.name)[:1] == ["frame"] for column in self.reading.columns)
        found = positions.find_positions(signals, list(structures), ratings, has_frames)
        steps = []
        for signal, given in zip(signals, self._given_confidences(signals), strict=True):
            structure, why = structures.get(signal) or structure_of(signal), found.get(signal)
            if options.fields.get("level", "keep") != "keep":
                structure.bounds.clear()
            if options.mode or not options.may_track or structure.name == "unit vector":
                why = None
            mode = options.mode or ("track" if why else "denoise")
            step = Step(stream, signal, structure, mode, why, given, bool(given))
            is_geodetic = isinstance(structure, Geodetic)
            if step.mode == "track" and not given:
                own = positions.confidence_for(signal, ratings, is_geodetic)
                step = step._replace(confidence=(own,), is_accuracy=is_geodetic) if own else step
            if step.mode == "denoise" and type(structure) is Structure and not options.fields.get("hum"):
                step = step._replace(tone=_tone_in(signal, stream))
            steps.append(step)
        return steps

    def _measurements(self, stream: Stream, columns: Sequence[Column]) -> list[Column]:
        """Without those that are in doubt, whose reasons are noted."""
        if self._takes_all:
            return list(columns)
        axes, is_tagged, kept = _axes(columns), self.reading.table.tag is not None, []
        words = {column.index for column in columns if is_tagged and not len(column.known)}
        moving = {column.index for column in columns if column.steps.any()}
        scores = {
            own for axis, own in pairwise(columns) if is_confidence_of(own, axis) and _ends_a_point(axis)
        }
        for column in columns:
            doubt = evidence.doubt_by_context(
                column, stream.name * is_tagged or self.reading.table.topic, self.streams.rows
            )
            doubt = doubt or (None if column in axes else evidence.doubt_by_values(column))
            # Among rows of several kinds, a number after a word is that word's value, as in "SET, RATE, 50".
            if column.index - 1 in words and column.index in moving and column.index + 1 not in moving:
                doubt = "setting"
            if doubt := "confidence" if column in scores else doubt:
                self._reasons[column] = doubt
            else:
                kept.append(column)
        return kept

    def _signals(
        self, stream: Stream, columns: Sequence[Column]
    ) -> tuple[list[Signal], dict[Signal, Structure]]:
        """From left to right; and the structures of those that are a latitude and a longitude."""
        geodetic: dict[Signal, Structure] = dict(positions.geodetic_among(columns))
        signals = list(geodetic)
        for rotation, translation in matrices_among(columns):
            moves = len(translation) == 3 and any(column.steps.any() for column in translation)
            signals += [rotation, *[Signal(translation, ("vector",))] * moves]
        used = {column for signal in signals for column in signal.columns}
        rest = [column for column in columns if column not in used]
        for signal in (signals_among if self._is_chosen else find_signals)(rest, self.options.order):
            is_doubted = not self._takes_all and len(signal.columns) > 1
            if is_doubted and (doubt := evidence.doubt_of_group(signal.columns)):
                self._reasons |= dict.fromkeys(signal.columns, doubt)
            else:
                signals.append(_with_wraps(signal, stream))
        return sorted(signals, key=lambda signal: min(column.index for column in signal.columns)), geodetic

    def _as_told(self, stream: Stream, columns: Sequence[Column], kinds: Sequence[str]) -> list[Signal]:
        """The kinds that the user gave describe all the columns together, or else each signal."""
        order, need = self.options.order, width_of(kinds)
        if self._is_chosen and len(columns) == need:
            return _cut(columns, kinds, order)
        signals, _ = self._signals(stream, self._measurements(stream, columns))
        found = {column for signal in signals for column in signal.columns}
        together = [c for c in columns if c in found or (not found and c.kind == "number")]
        if len(together) == need:
            return _cut(together, kinds, order)
        if misfit := next((signal for signal in signals if len(signal.columns) % need), None):
            raise Misfit(need, misfit, len(together))
        return [part for s in signals for part in _cut(s.columns, kinds, "wxyz")]

    def _given_confidences(self, signals: Sequence[Signal]) -> list[tuple[Column, ...]]:
        given, counts = tuple(self.selection.confidence), [len(signal.kinds) for signal in signals]
        if len(given) <= 1:
            return [given] * len(signals)
        if len(given) != sum(counts):
            raise InputError(
                f"confidence has {len(given)} columns for {sum(counts)} parts; give one, or one for each part",
                "bad_shape",
            )
        return [given[stop - count : stop] for stop, count in zip(np.cumsum(counts), counts, strict=True)]
