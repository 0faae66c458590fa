"""What every table format gives: its columns, and their cells a batch at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from quatstream.protocol.rows import LARGEST_VALUE, Array
from quatstream.sources.notes import quoted
from quatstream.sources.tables.cells import Kind, kind_of, spelled

SAMPLE_ROWS = 1000
"""A table's layout is judged by about this many rows from its start."""


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    """Empty where the file has no names."""
    sample: list[str] = field(compare=False)
    unit: str = ""
    """From a row of units."""

    @property
    def label(self) -> str:
        return quoted(self.name) if self.name else f"column {self.index + 1}"

    @cached_property
    def kind(self) -> Kind:
        kinds = Counter(map(kind_of, self.sample))
        if kinds["text"] > kinds["number"]:
            return "text"
        return "number" if kinds["number"] else "empty"

    @cached_property
    def glimpse(self) -> Array:
        """The sample's values, good enough to judge a column by; NaN where they are not plain."""
        values = np.full(len(self.sample), np.nan)
        for row, cell in enumerate(self.sample):
            number = spelled(cell)
            if number and (digits := number.digits.replace(",", ".")).replace(".", "", 1).isdecimal():
                values[row] = float(f"{number.sign}{digits}e{number.exponent or 0}")
        return np.where(np.abs(values) < LARGEST_VALUE, values, np.nan)


class Cells(NamedTuple):
    places: Sequence[int]
    columns: Sequence[list[str] | NDArray[Any]]


class Table(Protocol):
    columns: list[Column]
    place: str
    """What `Cells.places` counts: "line" or "row"."""
    sentinels: tuple[str, ...]
    """Values that mean "missing" in this format."""
    prefers_decimal_comma: bool
    doubt: str
    """Why the columns cannot be told apart without the user's word, if that is so."""

    def read(self, indices: Sequence[int], timed: bool) -> Iterator[Cells]:
        """These columns of every data row. `timed` says that each sample has a time stamp."""
