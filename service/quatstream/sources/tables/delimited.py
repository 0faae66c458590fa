"""Rows of cells between separators. A line that is not a row is counted in the notes, with the reason."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain

from quatstream.sources.incoming import Incoming
from quatstream.sources.notes import Notes, counted, quoted
from quatstream.sources.tables.cells import kind_of
from quatstream.sources.tables.header import trimmed
from quatstream.sources.tables.layout import SEPARATORS, Layout
from quatstream.sources.tables.lines import COMMENT, Lines
from quatstream.sources.tables.names import find_groups
from quatstream.sources.tables.table import Cells, Column

_TOTALS = re.compile(
    r"[\s\",;]*(?:(?:grand |sub)?totals?|sum|summe|gesamt|mean|average|mittelwert|median|std|min|max)\b",
    re.IGNORECASE,
)
_STARTS_A_VALUE = re.compile(r"[\s\"(\[]*[-+.\d]")
_IAGA_SENTINELS = ("99999", "88888")


def _decimals(cell: str) -> int:
    return len(re.split("[.,]", cell.strip())[-1]) if "." in cell or "," in cell else 0


class DelimitedTable:
    place = "line"

    def __init__(
        self,
        layout: Layout,
        batches: Iterator[Lines],
        above: Lines,
        incoming: Incoming,
        notes: Notes,
        missing: frozenset[str],
    ) -> None:
        """`batches` begin at the first row; `above` holds the lines before it."""
        self._layout, self._batches, self._incoming = layout, batches, incoming
        self._notes, self._missing = notes, missing
        self._titles = {line for line in above.text if line.strip()}
        self._empty_rows: list[range] = []
        names, units = (layout.header.names, layout.header.units) if layout.header else ([], [])
        self.columns = [
            Column(
                index,
                names[index] if index < len(names) else "",
                [row[index] if index < layout.width else "" for row in layout.sample],
                units[index] if index < len(units) else "",
            )
            for index in range(max(layout.width, len(names)))
        ]
        self.prefers_decimal_comma = layout.split.separator == ";"
        self.sentinels: tuple[str, ...] = ()
        self.doubt = ""
        for number, line in list(zip(above.numbers, above.text, strict=True))[-3:]:
            cells = trimmed(layout.split(line))
            if not layout.header and not COMMENT.match(line) and any(g.certain for g in find_groups(cells)):
                self.doubt = (
                    f"line {number} of {incoming.name} has {len(cells)} names, but the rows have "
                    f"{layout.width} cells"
                )
        self._describe(above)
        if any("IAGA-2002" in line for line in above.text[:3]):
            self.sentinels = _IAGA_SENTINELS
            notes.say("In IAGA-2002, 99999 and 88888 mark missing values.")

    def _describe(self, above: Lines) -> None:
        header, separator = self._layout.header, self._layout.split.separator
        parts = [f"separated by {SEPARATORS.get(separator, quoted(separator))}"]
        parts.append(f"names on line {above.numbers[header.at]}" if header else "no column names")
        others = [
            line for at, line in enumerate(above.text) if line.strip() and (not header or at != header.at)
        ]
        if others:
            last = "" if header else f", ending with {quoted(others[-1])}"
            parts.append(f"{counted(len(others), 'other line')} above the data{last}")
        self._notes.say(f"{self._incoming.name}: {', '.join(parts)}.")

    def read(self, indices: Sequence[int], timed: bool) -> Iterator[Cells]:
        for batch in self._batches:
            cells = self._in_bulk(batch, indices) or self._one_by_one(batch, indices, timed)
            if cells.places:
                yield cells
        self._skip_empty_rows()

    def _skip_empty_rows(self) -> None:
        for number in chain.from_iterable(self._empty_rows):
            self._count("Rows of bare separators skipped", number, self._layout.split.separator)
        self._empty_rows.clear()

    def _count(self, what: str, number: int, line: str) -> None:
        self._notes.count(what, self._incoming.name, number, line)

    def _in_bulk(self, batch: Lines, indices: Sequence[int]) -> Cells | None:
        """The common case, in which every line is a plain row of the usual width."""
        lines, width, split = batch.text, self._layout.width, self._layout.split
        if batch.unfinished or self._empty_rows or split.decorated or max(indices) >= width:
            return None
        separator = split.separator
        whole = separator.join(lines)
        if '"' in whole or separator == " ":
            try:
                quotes = csv.reader(lines, delimiter=separator, skipinitialspace=True)
                rows = list(map(split, lines) if separator == " " else quotes)
            except csv.Error:
                return None
            if len(rows) != len(lines) or set(map(len, rows)) != {width}:
                return None
            flat = list(chain.from_iterable(rows))
        elif {line.count(separator) for line in lines} == {width - 1}:
            flat = whole.split(separator)
        else:
            return None
        unusual = (line for line, first in zip(lines, flat[::width], strict=True) if not first[-1:].isdigit())
        starts = {line[:1] for line in lines}
        if "\n" in whole or not self._titles.isdisjoint(lines) or not starts.isdisjoint("#%/"):
            return None
        if any(self._is_blank(line) or self._is_totals(line) or COMMENT.match(line) for line in unusual):
            return None
        return Cells(batch.numbers, [flat[index::width] for index in indices])

    def _is_blank(self, line: str) -> bool:
        return not line.strip(f'{self._layout.split.separator} \t"')

    def _is_totals(self, line: str) -> bool:
        if not _TOTALS.match(line):
            return False
        first = self.columns[0]
        return first.kind != "text" or bool(_STARTS_A_VALUE.match(first.sample[0]))

    def _one_by_one(self, batch: Lines, indices: Sequence[int], timed: bool) -> Cells:
        places: list[int] = []
        rows: list[list[str]] = []
        for number, line in zip(batch.numbers, batch.text, strict=True):
            if self._is_blank(line):
                if self._layout.split.separator in line.replace(" ", ""):
                    self._hold_empty_row(number)
                # With no time stamp to lack, bare separators are a missing sample, unless they end a file.
                if timed or not self._incoming.live:
                    continue
                row = None
            elif (row := self._row(number, line, batch.unfinished)) is None:
                continue
            if self._empty_rows and not timed:
                held = list(chain.from_iterable(self._empty_rows))
                self._empty_rows.clear()
                places += held
                rows += [[]] * len(held)
            if row is not None:
                places.append(number)
                rows.append(row)
        if timed:
            self._skip_empty_rows()
        return Cells(places, [[row[index] if index < len(row) else "" for row in rows] for index in indices])

    def _hold_empty_row(self, number: int) -> None:
        start = number
        if self._empty_rows and self._empty_rows[-1].stop == number:
            start = self._empty_rows.pop().start
        self._empty_rows.append(range(start, number + 1))

    def _row(self, number: int, line: str, unfinished: bool) -> list[str] | None:
        """The cells that can be trusted, or None for a line that is no row."""
        layout = self._layout
        for skipped, what in (
            (COMMENT.match(line), "Comment lines skipped"),
            (line in self._titles, "Repeated header lines skipped"),
            (self._is_totals(line), "Rows of totals skipped"),
        ):
            if skipped:
                self._count(what, number, line)
                return None
        row = layout.split(line)
        if "\n" in line:
            self._count("Rows with a line break inside quotes", number, line)
        if unfinished and self._is_cut(row):
            self._count("Last line cut short, its lost values taken as missing", number, line)
            return row[:-1]
        if len(row) in layout.widths:
            return row
        if len(row) > layout.width and (layout.ends_in_text or len(trimmed(row)) <= layout.width):
            return row
        if self._is_prose(row[1:] if layout.split.decorated and len(row) > 1 else row):
            self._count("Lines of text skipped", number, line)
            return None
        self._count(f"Rows that do not have {layout.width} cells, taken as missing samples", number, line)
        return []  # Which cell was lost or added is unknown, so none can be placed.

    def _is_prose(self, row: list[str]) -> bool:
        kinds = [kind_of(cell, self._missing) for cell in row]
        return kinds[0] == "text" and not _STARTS_A_VALUE.match(row[0]) and kinds.count("number") < 2

    def _is_cut(self, row: list[str]) -> bool:
        """Whether a last line with no line end stops before its last cell, or inside it."""
        if len(row) < self._layout.width:
            return not self._is_prose(row)
        if len(row) > self._layout.width or (column := self.columns[len(row) - 1]).kind != "number":
            return False
        if kind_of(row[-1], self._missing) != "number":
            return bool(re.fullmatch(r"[-+]?[\d.,]*(?:[eE][-+]?)?", row[-1].strip())) and bool(
                row[-1].strip()
            )
        usual = {_decimals(cell) for cell in column.sample[:-1] if kind_of(cell) == "number"}
        return len(column.sample) > 10 and len(usual) == 1 and _decimals(row[-1]) < usual.pop()
