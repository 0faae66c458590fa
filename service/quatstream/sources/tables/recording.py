"""A table, or a pair of them, as blocks of samples."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from quatstream.protocol.errors import InputError
from quatstream.protocol.rows import Array
from quatstream.sources.blocks import Block
from quatstream.sources.incoming import Incoming
from quatstream.sources.notes import Notes, counted
from quatstream.sources.tables.arrays import as_text
from quatstream.sources.tables.choosing import (
    arranged,
    asked_for,
    is_counter,
    looks_like_orientation,
    magnitude_among,
    only_signal,
)
from quatstream.sources.tables.formats import open_table
from quatstream.sources.tables.gaps import GapFinder
from quatstream.sources.tables.names import find_groups, key
from quatstream.sources.tables.numbers import Mark, NumberReader, missing_words
from quatstream.sources.tables.table import Cells, Column
from quatstream.sources.tables.times import Clock, counts_up, find_time

_SENSOR_COLUMN = re.compile(r"(?:sensor|device|tag)(?:name|type|id)?|name|type|topic|source")


@dataclass(frozen=True)
class Request:
    """What the user said about a recording. Whatever is None is found from the file."""

    columns: str | None = None
    desired: str | None = None
    time: str | None = None
    missing: Sequence[str] = ()
    decimal: Mark | None = None
    order: str = "wxyz"
    """Of four columns whose names do not tell."""
    width: int | None = None
    """Values in one sample of one signal."""
    inputs: int | None = None


class _File:
    """One table, with its time stamps."""

    def __init__(self, incoming: Incoming, request: Request, notes: Notes) -> None:
        self.name, self._request, self._notes = incoming.name, request, notes
        self.table = open_table(incoming, notes, missing_words(request.missing))
        self.time: list[Column] = []
        self.gaps: GapFinder | None = None

    def asked_for(self, words: str | None, flag: str) -> list[Column]:
        return [] if words is None else asked_for(words, self.table.columns, self.name, flag)

    def find_time(self, words: str | None, signal: Sequence[Column]) -> None:
        columns = self.table.columns
        self.time = self.asked_for(words, "--time") or find_time([c for c in columns if c not in signal])
        first = columns[0]
        grouped = any(0 in group.indices for group in find_groups([column.name for column in columns]))
        spare = first not in signal and not grouped and sum(c.kind == "number" for c in columns) > 3
        spare = spare and not (first.name and is_counter(first)) and not magnitude_among(columns)
        if not self.time and spare and counts_up(first) and not looks_like_orientation(columns):
            self._notes.say(f"Column 1 of {self.name} only rises, so it was taken as the time.")
            self.time = [first]

    def only_signal(self, taken: Sequence[Column], flag: str) -> list[Column]:
        if self.table.doubt:
            raise InputError(f"{self.table.doubt}; correct the names, or give {flag} the columns' numbers")
        return only_signal(self.table.columns, [*self.time, *taken], self.name, flag, self._notes)

    def arranged(self, columns: list[Column], width: int, role: str) -> list[Column]:
        ordered: list[Column] = []
        for start in range(0, len(columns), width):
            signal, by_name = arranged(columns[start : start + width], self._request.order)
            ordered += signal
            parts = ", ".join(f"{axis} = {c.label}" for axis, c in zip("wxyz"[-width:], signal, strict=True))
            number = f" {start // width + 1}" if len(columns) > width else ""
            doubt = width == 4 and not by_name and self._request.order == "wxyz"
            hint = " If the scalar comes last, add --order xyzw." if doubt else ""
            self._notes.say(f"{role}{number}: {parts}.{hint}")
        return ordered

    def read(self, columns: list[Column]) -> Iterator[tuple[Array, list[str] | None, Sequence[int]]]:
        self._warn_of_mixed_sensors()
        request = self._request
        numbers = NumberReader(self.table, columns, self.name, self._notes, request.missing, request.decimal)
        if self.time:
            self.gaps = GapFinder(Clock(self.time), self.table.place)

        def batches() -> Iterator[tuple[Array, list[str] | None, Sequence[int]]]:
            for cells in self.table.read(
                [column.index for column in (*columns, *self.time)], bool(self.time)
            ):
                values, stamps = numbers.read(cells), None
                if self.gaps:
                    stamps = self._stamps(cells)
                    self.gaps.add(stamps, cells.places)
                yield values, stamps, cells.places

        return batches()

    def _stamps(self, cells: Cells) -> list[str]:
        parts = [list(map(str.strip, as_text(column))) for column in cells.columns[-len(self.time) :]]
        if len(parts) > 1:
            return [" ".join(pieces).strip() for pieces in zip(*parts, strict=True)]
        if self.time[0].kind == "number" and "," in "".join(parts[0]):
            return [re.sub(r"^([-+]?\d*),(\d+(?:[eE][-+]?\d+)?)$", r"\1.\2", stamp) for stamp in parts[0]]
        return parts[0]

    def _warn_of_mixed_sensors(self) -> None:
        for column in self.table.columns:
            if _SENSOR_COLUMN.fullmatch(key(column.name)) and (count := len(set(column.sample) - {""})) > 1:
                self._notes.say(
                    f"{column.label} of {self.name} has {count} different values, but all rows are "
                    "filtered as one signal; if they come from several sensors, keep one sensor's rows first."
                )


class Recording:
    """Blocks hold NaN for missing values, and four-value signals in wxyz order."""

    def __init__(self, first: Incoming, second: Incoming | None, request: Request, notes: Notes) -> None:
        main = self._main = _File(first, request, notes)
        other = self._other = _File(second, request, notes) if second else None
        inputs = main.asked_for(request.columns, "--columns")
        desired = (other or main).asked_for(request.desired, "--desired")
        main.find_time(request.time, inputs if other else [*inputs, *desired])
        inputs = inputs or main.only_signal([] if other else desired, "--columns")
        if other:
            if not desired and request.columns and len(inputs) <= 4:
                desired = other.asked_for(request.columns, "--desired")
            other.find_time(None, desired)
            desired = desired or other.only_signal([], "--desired")
        self.width = _width(len(inputs), len(desired), request)
        self.inputs = len(inputs) // self.width
        self.has_desired = bool(desired)
        self.is_orientation = looks_like_orientation(inputs)
        self.place = main.table.place
        self.time_name = (
            (" ".join(column.name for column in main.time).strip() or "time") if main.time else None
        )
        inputs = main.arranged(inputs, self.width, "Input")
        desired = (other or main).arranged(
            desired, self.width, f"Desired, from {other.name}" if other else "Desired"
        )
        self.target_names = [column.name for column in desired or inputs]
        if main.time:
            notes.say(f"Time stamps: {' and '.join(column.label for column in main.time)}.")
        if other:
            notes.say("The two files are paired row by row.")
        self._rows = main.read(inputs if other else [*inputs, *desired])
        self._desired_rows = (values for values, _, _ in other.read(desired)) if other else None

    def __iter__(self) -> Iterator[Block]:
        split = self.width * self.inputs
        if self._desired_rows is not None:
            yield from self._paired(self._desired_rows)
            return
        for values, stamps, places in self._rows:
            yield Block(values[:, :split], values[:, split:] if self.has_desired else None, stamps, places)

    def _paired(self, desired: Iterator[Array]) -> Iterator[Block]:
        spare, paired, unpaired = np.empty((0, self.width)), 0, 0
        for values, stamps, places in self._rows:
            while len(spare) < len(values) and (more := next(desired, None)) is not None:
                spare = np.concatenate([spare, more])
            if len(spare) < len(values):
                unpaired = len(values) + sum(len(rest) for rest, _, _ in self._rows)
                break
            yield Block(values, spare[: len(values)], stamps, places)
            spare, paired = spare[len(values) :], paired + len(values)
        left = len(spare) + sum(map(len, desired))
        if (unpaired or left) and self._other:
            raise InputError(
                f"{self._main.name} has {counted(paired + unpaired, 'row')} but {self._other.name} has "
                f"{paired + left:,}; they are paired row by row, so cut both to the same span of time"
            )

    def findings(self) -> list[str]:
        """What the time stamps showed, in the rows read so far."""
        found = self._main.gaps.findings() if self._main.gaps else []
        if self._other and self._other.gaps:
            found += [f"{self._other.name}: {finding}" for finding in self._other.gaps.findings()]
        return found


def _width(inputs: int, desired: int, request: Request) -> int:
    if desired not in (0, 3, 4):
        raise InputError(f"--desired names {counted(desired, 'column')}, but a signal has 3 or 4")
    if not desired and inputs not in (3, 4):
        several = "; several inputs side by side need --desired" if inputs > 4 else ""
        raise InputError(f"--columns names {counted(inputs, 'column')}, but a signal has 3 or 4{several}")
    width = desired or inputs
    if request.width not in (None, width):
        raise InputError(
            f"--signal needs {request.width} columns, but {width} were chosen; leave it out, or choose "
            "others with --columns"
        )
    if inputs % width or request.inputs not in (None, inputs // width):
        need = f"{request.inputs * width}" if request.inputs else f"a multiple of {width}"
        raise InputError(
            f"the input has {counted(inputs, 'column')}, but needs {need}; name them with --columns"
        )
    return width
