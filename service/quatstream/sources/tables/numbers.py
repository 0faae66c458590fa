"""Cells as floats. Plain numbers go by in bulk; every other spelling is looked at one by one."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np

from quatstream.protocol.rows import LARGEST_VALUE, Array
from quatstream.sources.notes import Notes, quoted
from quatstream.sources.options import Option, OptionError
from quatstream.sources.tables.cells import MISSING, plain, spelled
from quatstream.sources.tables.table import Cells, Column, Table
from quatstream.sources.tables.values import Values, as_text, holds, is_numeric, plain_floats

Mark = Literal["point", "comma"]

ANY_TEXT = "*"
"""As a missing value, this stands for every cell that is not a usable number."""
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WELL_FORMED = {
    "point": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[ ',]\d{3})+)(?:\.\d*)?"),
    "comma": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[ '.]\d{3})+)(?:,\d*)?"),
}
_AS_PYTHON = {"point": str.maketrans("", "", " ',"), "comma": str.maketrans(",", ".", " '.")}


def _evident_mark(cells: Iterable[str]) -> Mark | None:
    """The decimal mark of the first number that can be read in only one way."""
    for cell in cells:
        if ("," in cell or "." in cell) and (number := spelled(cell)):
            point, comma = (bool(form.fullmatch(number.digits)) for form in _WELL_FORMED.values())
            if point != comma:
                return "point" if point else "comma"
            if number.exponent and _EITHER_WAY.fullmatch(number.digits):
                return "point" if "." in number.digits else "comma"
    return None


def usual_unit(column: Column) -> str:
    units = Counter(number.unit for cell in column.examples if (number := spelled(cell)))
    return units.most_common(1)[0][0] if units else ""


def missing_words(missing: Iterable[str]) -> frozenset[str]:
    """Plain numbers are left out: they are compared by value, and still mark a line as data."""
    return MISSING | {plain(word).lower() for word in missing if not re.fullmatch(r"[-+.\deE]*\d\.?", word)}


class NumberReader:
    def __init__(
        self,
        table: Table,
        columns: Sequence[Column],
        file: str,
        notes: Notes,
        missing: Sequence[str],
        mark: Mark | None,
    ) -> None:
        self._table, self._columns, self._file, self._notes = table, columns, file, notes
        self._words = missing_words(missing)
        if listed := next((word for word in missing if re.search(r"\d,|,\d", word)), None):
            raise OptionError(
                Option("missing"),
                f" takes one value, with a decimal point, not {quoted(listed)}; repeat it for more",
            )
        self._sentinels: list[float] = []
        for word in (*missing, *table.sentinels):
            with suppress(ValueError):
                self._sentinels.append(float(word))
        self._units = {column: usual_unit(column) for column in columns}
        self._mark = mark
        if mark is None:
            self._settle(_evident_mark(cell for column in columns for cell in column.examples))

    @property
    def has_decimal_comma(self) -> bool:
        """By the table's other columns, if its own are all whole numbers."""
        mark = self._mark or _evident_mark(cell for column in self._table.columns for cell in column.examples)
        return mark == "comma" if mark else self._table.prefers_decimal_comma

    def _settle(self, mark: Mark | None) -> None:
        self._mark = mark
        if mark == "comma":
            self._notes.say(f"Numbers in {self._file} have a decimal comma.")

    def read(self, cells: Cells) -> Array:
        """The first columns of `cells`, one for each of this reader's, side by side."""
        values = np.empty((len(cells.places), len(self._columns)))
        for at, column in enumerate(self._columns):
            found = cells.columns[at]
            if isinstance(found, np.ndarray) and is_numeric(found):
                # A float32 sentinel such as -999.9 equals its spelling only at its own precision.
                with np.errstate(over="ignore"):
                    sentinels = np.array(self._sentinels, found.dtype if found.dtype.kind == "f" else float)
                values[:, at] = np.where(np.isin(found, sentinels), np.nan, found)
            else:
                floats = self._floats(found, column, cells)
                values[:, at] = np.where(np.isin(floats, self._sentinels), np.nan, floats)
        for place in np.flatnonzero(np.abs(values) > LARGEST_VALUE).tolist():
            row, at = divmod(place, len(self._columns))
            cell, why = str(cells.columns[at][row]), f"is not a finite number within {LARGEST_VALUE:g}"
            values[row, at] = self._unusable(cell, self._columns[at], cells.places[row], why)
        return values

    def _floats(self, found: Values, column: Column, cells: Cells) -> Array:
        if self._mark is None and (holds(found, ".") or holds(found, ",")):
            self._settle(
                _evident_mark(c for own in cells.columns[: len(self._columns)] for c in as_text(own))
            )
            values = plain_floats(found, self._mark == "comma") if self._mark else np.full(len(found), np.nan)
        else:
            values = plain_floats(found, self._mark == "comma")
        if odd := np.flatnonzero(np.isnan(values)).tolist():
            text = as_text(found)
            values[odd] = [self._float(text[row], column, cells.places[row]) for row in odd]
        return values

    def _float(self, cell: str, column: Column, place: int) -> float:
        if not cell or plain(cell).lower() in self._words:
            return math.nan
        number = spelled(cell)
        if number is None:
            return self._unusable(cell, column, place, "is not a number")
        if number.digits.startswith("inf"):
            return float(number.sign + "inf")
        if number.unit not in ("", self._units[column]):
            return self._unusable(cell, column, place, "has another unit than the rest of its column")
        if self._mark is None and _EITHER_WAY.fullmatch(number.digits):
            self._settle(self._likely_mark(cell, column, place))
        mark = self._mark or "point"
        if not _WELL_FORMED[mark].fullmatch(number.digits):
            return self._unusable(cell, column, place, f"is not a number with a decimal {mark}")
        if ("," if mark == "point" else ".") in number.digits:
            self._notes.count("Numbers read as having a thousands mark", self._file, place, cell)
        return float(f"{number.sign}{number.digits.translate(_AS_PYTHON[mark])}e{number.exponent or 0}")

    def _likely_mark(self, cell: str, column: Column, place: int) -> Mark:
        """For 1,234 or 1.234, where the signal's own columns give no clue."""
        others = _evident_mark(cell for column in self._table.columns for cell in column.examples)
        if "." in cell and others != "comma":
            return "point"
        if "," in cell and (others == "comma" or (others is None and self._table.prefers_decimal_comma)):
            return "comma"
        raise OptionError(
            f"{self._where(column, place)}: {quoted(cell)} may have a decimal mark or a thousands mark; "
            "say which with ",
            Option("decimal", "comma"),
            " or ",
            Option("decimal", "point"),
        )

    def _where(self, column: Column, place: int) -> str:
        return f"{self._table.place} {place} of {self._file}, {column.label}"

    def _unusable(self, cell: str, column: Column, place: int, why: str) -> float:
        if ANY_TEXT not in self._words:
            raise OptionError(
                f"{self._where(column, place)}: {quoted(cell)} {why}; correct it, or take it as a missing sample with ",
                Option("missing"),
                f"={quoted(cell.strip())} (",
                Option("missing"),
                f"='{ANY_TEXT}' for every such cell)",
            )
        if self._table.tag is None:
            self._notes.count("Unusable cells taken as missing", self._file, place, cell)
        return math.nan
