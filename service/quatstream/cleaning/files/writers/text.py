"""A text table again, byte for byte but for the cells that change and the columns that are added."""

import io
import re
from collections.abc import Callable, Generator, Iterator, Sequence
from copy import copy
from functools import partial
from itertools import islice
from typing import TextIO

import numpy as np

from quatstream.cleaning.files.writers.appending import addition, blank_cell, with_names
from quatstream.cleaning.files.writers.edits import Changes, Patch, added_text
from quatstream.cleaning.files.writers.source import Source, lines_in
from quatstream.cleaning.threads import CORES, in_order
from quatstream.sources.tables.cells import spelled
from quatstream.sources.tables.text.delimited import BULK_BYTES, BULK_LINES, DelimitedTable
from quatstream.sources.tables.text.lines import COLOUR, MOST_LINES_IN_A_CELL, NOT_UTF_8, TextTable

_MOST_THREADS = 4
"""One thread reads the lines, and cannot keep more of them busy."""
_LETTERS_A_CHUNK = 1 << 18
_PADDING = rf"(?:[\s\"'\0\x1a\ufeff]|{COLOUR.pattern})*+"
_DIGITS = r"(?:\d{1,3}(?:[ ',.\xa0\u202f\u2019]\d{3})+(?!\d)|\d*)(?:[.,\uff0e\uff0c]\d*)?(?<=[\d.])"
_NUMBER = rf"[-+\u2212\u2013\uff0b\uff0d(]?{_DIGITS}(?:[eEdD][-+]?\d+)?[-)]?"
_CELL = re.compile(rf"({_PADDING})(?:{_NUMBER}|[^\s\"']*)(.*)", re.DOTALL)


def _respelled(cell: str, number: str, aligned: bool, unit: str = "") -> str:
    """The cell with another number, in the same padding and quotes and with the same unit.

    >>> _respelled(' "(1.5)"', "-1.25", False), _respelled("   +9 m/s^2", "10.5", True, "m/s^2")
    (' "-1.25"', '+10.5 m/s^2')
    """
    parts = _CELL.fullmatch(cell)
    assert parts
    before, after = parts.groups()
    # A cell in another unit was missing.
    if after.strip() and (old := spelled(cell)) and old.unit not in ("", unit):
        after = f" {unit}" * bool(unit) + after[len(after.rstrip(" \"'")) :]
    if cell.startswith("+", len(before)) and number[0] != "-":
        number = "+" + number
    if aligned and not before.strip(" "):
        return (number + after).rjust(len(cell))
    return before + number + after


class _Copier:
    def __init__(self, table: TextTable, changes: Changes, file: TextIO) -> None:
        self._table, self._changes = table, changes
        lines = Source(file)
        self._lines = with_names(table, lines, changes.added_names) if changes.added_names else lines
        self._next = 1
        """The number of the line that `lines` gives next."""
        layout = table.layout if isinstance(table, DelimitedTable) else None
        self._separator = layout.split.separator if layout else ""
        self._aligned: bool | None = None
        self._units = {index: own.unit for index, own in zip(changes.indices, changes.spellings, strict=True)}
        is_large = table.text.incoming.status.st_size >= BULK_BYTES
        self._bulk_width = layout.width if layout and is_large and not layout.split.decorated else 0
        if changes.added_names and self._bulk_width != len(table.columns):
            self._bulk_width = 0  # Its rows need padding.

    def pieces(self) -> Iterator[str | Callable[[], str]]:
        """Text, or a function that makes it and may run in any thread."""
        for patch in self._changes.patches:
            yield from self._until(int(patch.places[0]))
            count = len(patch.places)
            if patch.places[-1] - patch.places[0] >= count:
                yield from self._one_by_one(patch)
                continue
            lines = self._take(count - 1) + (last := next(self._lines, ""))
            self._judge_alignment(lines)
            if not self._bulk_width or self._aligned or count < BULK_LINES or last.count('"') % 2:
                yield "".join(self._one_by_one(patch, lines_in(lines)))
            else:
                yield partial(copy(self)._in_bulk, lines, patch)  # The copy keeps its own count of lines.
                self._next += count
        yield from self._lines

    def _until(self, place: int) -> Iterator[str]:
        count, self._next = place - self._next, place
        return islice(self._lines, count)

    def _take(self, count: int) -> str:
        return (
            self._lines.take(count)
            if isinstance(self._lines, Source)
            else "".join(islice(self._lines, count))
        )

    def _judge_alignment(self, lines: str) -> None:
        if self._aligned is None:
            first = list(islice(lines_in(lines), 100))
            self._aligned = len(set(map(len, first[1:-1]))) == 1 and all("  " in line for line in first)

    def _in_bulk(self, lines: str, patch: Patch) -> str:
        from quatstream.cleaning.files.writers.bulk import edited

        text = edited(lines, self._separator, self._bulk_width, self._changes, patch)
        return text or "".join(self._one_by_one(patch, lines_in(lines)))

    def _one_by_one(self, patch: Patch, taken: Iterator[str] | None = None) -> Iterator[str]:
        """`taken` holds the rows' lines, if they have been read already."""
        columns = [
            spelling.of(own) for spelling, own in zip(self._changes.spellings, patch.values.T, strict=True)
        ]
        places, are_new = patch.places.tolist(), (~np.isnan(patch.values)).tolist()
        comma = self._separator not in ("", ",") and any(own.comma for own in self._changes.spellings)
        texts = [added_text(own, blank_cell(self._table), comma) for own in patch.added]
        added = zip(*texts, strict=True) if texts else [()] * len(places)
        rows = zip(places, zip(*columns, strict=True), are_new, added, strict=True)
        for (place, numbers, changed, cells), following in zip(rows, [*places[1:], None], strict=True):
            yield from self._until(place)
            line = next(taken or self._lines)
            self._next += 1
            if cells or any(changed):
                new = zip(self._changes.indices, numbers, changed, strict=True)
                line = self._whole_row(line, following)
                line = self._edited(line, [(index, number) for index, number, is_new in new if is_new], cells)
            yield line

    def _whole_row(self, line: str, following: int | None) -> str:
        """With the lines into which a quoted cell runs on, short of the `following` row."""
        for _ in range(MOST_LINES_IN_A_CELL):
            if not line.count('"') % 2 or self._next == following:
                break
            if following is None and self._table.spans(line.rstrip("\r\n")):
                break
            line += next(self._lines, "")
            self._next += 1
        return line

    def _edited(self, line: str, numbers: list[tuple[int, str]], added: Sequence[str]) -> str:
        legacy = self._table.text.legacy
        if legacy and NOT_UTF_8.search(line):
            own = line.encode(errors="surrogateescape").decode(legacy, "surrogateescape")
            own = self._with(own, numbers, added)
            return own.encode(legacy, "surrogateescape").decode(errors="surrogateescape")
        return self._with(line, numbers, added)

    def _with(self, line: str, numbers: list[tuple[int, str]], added: Sequence[str]) -> str:
        """A row whose cells cannot be placed stays as it is."""
        spans = self._table.spans(row := line.rstrip("\r\n"))
        pieces: list[str] = []
        done = 0
        for (start, end), number, at in sorted(
            (spans[at], number, at) for at, number in numbers if at in spans
        ):
            cell = _respelled(line[start:end], number, bool(self._aligned), self._units[at])
            if self._separator == " " and start and not cell[0].isspace() and line[start].isspace():
                cell = " " + cell
            elif self._separator == "," and "," in cell and '"' not in cell:
                cell = f'"{cell.strip()}"'
            pieces += line[done:start], cell
            done = end
        if added and spans:
            end, text = addition(self._table, row, spans, self._changes.added_names, added)
            pieces += line[done:end], text
            done = end
        return "".join(pieces) + line[done:]


def copied_text(table: TextTable, changes: Changes) -> Generator[bytes, None, None]:
    source, encoding = table.text.incoming.file, table.text.encoding
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    source.seek(0)
    lines, held, size = io.TextIOWrapper(source, encoding, errors, newline=""), [], 0
    try:
        for piece in in_order(_Copier(table, changes, lines).pieces(), min(CORES, _MOST_THREADS)):
            held.append(piece)
            if (size := size + len(piece)) >= _LETTERS_A_CHUNK:
                yield "".join(held).encode(encoding, errors)
                held, size = [], 0
        yield "".join(held).encode(encoding, errors)
    finally:
        lines.detach()
