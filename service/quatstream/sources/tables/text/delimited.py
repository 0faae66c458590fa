"""Rows of cells between separators. A line that is not a row is counted in the notes, with the reason."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice, takewhile, zip_longest

from quatstream.sources.notes import Notes, counted, quoted
from quatstream.sources.tables.cells import kind_of
from quatstream.sources.tables.names import find_groups, key
from quatstream.sources.tables.table import Cells, Column, survey_rows
from quatstream.sources.tables.text.header import trimmed
from quatstream.sources.tables.text.layout import SEPARATORS, Layout
from quatstream.sources.tables.text.lines import COMMENT, Lines, Spans, Text, TextTable

_TOTALS = re.compile(
    r"[\s\",;]*+(?:(?:grand |sub)?totals?|sum|summe|gesamt|mean|average|mittelwert|median|std|min|max)\b",
    re.IGNORECASE,
)
_STARTS_A_VALUE = re.compile(r"[\s\"(\[]*[-+.\d]")
_LONGEST_HEADER = 8
_IAGA_SENTINELS = ("99999", "88888")
BULK_BYTES, BULK_LINES = 2 << 20, 200
"""polars takes longer to load than a smaller file takes to read, and longer to call than fewer lines take."""


def _decimals(cell: str) -> int:
    return len(re.split("[.,]", cell.strip())[-1]) if "." in cell or "," in cell else 0


class DelimitedTable(TextTable):
    def __init__(
        self,
        layout: Layout,
        above: Lines,
        head: list[Lines],
        rest: Iterator[Lines],
        text: Text,
        notes: Notes,
        missing: frozenset[str],
    ) -> None:
        """`head` begins at the first row, and `rest` follows it; `above` holds the lines before it."""
        self.layout, self.text, self._incoming = layout, text, text.incoming
        self._batches, self._notes, self._missing = chain(head, rest), notes, missing
        self._titles = {line for line in above.text if any(map(str.isalpha, line))}
        if layout.header:
            self._titles.add(above.text[layout.header.at])
        self.names_line = above.numbers[layout.header.at] if layout.header else None
        self._empty_rows: list[range] = []
        self._ended, self._last_blank = False, -_LONGEST_HEADER
        self.columns = self._survey(head)
        self.prefers_decimal_comma, self.pace = layout.split.separator == ";", layout.pace
        self.tag, incoming = layout.tag, text.incoming
        lacks_names = not layout.header and layout.tag is None
        for number, line in list(zip(above.numbers, above.text, strict=True))[-3:]:
            cells = trimmed(layout.split(line))
            if lacks_names and not COMMENT.match(line) and any(g.certain for g in find_groups(cells)):
                self.doubt = (
                    f"line {number} of {incoming.name} has {len(cells)} names, but the rows have "
                    f"{layout.width} cells"
                )
        self._describe(above)
        if any("IAGA-2002" in line for line in above.text[:3]):
            self.sentinels = _IAGA_SENTINELS
            notes.say("In IAGA-2002, 99999 and 88888 mark missing values.")

    def _survey(self, head: list[Lines]) -> list[Column]:
        layout = self.layout
        names, units = (layout.header.names, layout.header.units) if layout.header else ([], [])
        width = max(layout.width if layout.tag is None else max(layout.widths), len(names))
        lines = islice(chain.from_iterable(batch.text for batch in head), survey_rows(width))
        rows = [
            row
            for _, line in takewhile(lambda pair: not self._begins_another(*pair), enumerate(lines))
            if line not in self._titles
            and not COMMENT.match(line)
            and len(row := layout.split(line)) in layout.widths
        ]
        self._last_blank = -_LONGEST_HEADER
        cells = list(zip_longest(*(rows or layout.sample), fillvalue=""))[:width]
        columns = zip_longest(range(width), names, cells, units[:width])
        return [
            Column(at, name or "", list(own or [""] * len(cells[0])), unit or "")
            for at, name, own, unit in columns
        ]

    def _begins_another(self, number: int, line: str) -> bool:
        """Whether this is the names of a second table, shortly after a blank line. Give it the lines in order."""
        if self._is_blank(line):
            self._last_blank = number
        if number - self._last_blank >= _LONGEST_HEADER or not self.layout.header or line in self._titles:
            return False
        cells = trimmed(self.layout.split(line))
        is_words = not COMMENT.match(line) and "number" not in map(kind_of, cells)
        axes = sum(len(group.indices) for group in find_groups(cells)) if is_words else 0
        return 2 * axes > len(cells) and list(map(key, cells)) != list(map(key, self.layout.header.names))

    def _describe(self, above: Lines) -> None:
        header, separator = self.layout.header, self.layout.split.separator
        parts = [
            "a sheet" if self.text.sheet else f"separated by {SEPARATORS.get(separator, quoted(separator))}"
        ]
        parts = parts if self.layout.width > 1 else ["one column"]
        parts.append(f"names on line {above.numbers[header.at]}" if header else "no column names")
        others = [
            line for at, line in enumerate(above.text) if line.strip() and (not header or at != header.at)
        ]
        if pace := self.layout.pace:
            parts.append(
                f"two rows above the data that give the start, {pace.start_s:.0f} in Unix time, "
                f"and the rate, {pace.rate_hz:g} Hz"
            )
        elif others:
            last = "" if header else f", ending with {quoted(others[-1])}"
            parts.append(f"{counted(len(others), 'other line')} above the data{last}")
        self._notes.say(f"{self._incoming.name}: {', '.join(parts)}.")

    def spans(self, line: str) -> Spans:
        spans = self.layout.split.spans(line)
        return dict(enumerate(spans)) if self._fits(len(spans), lambda: self.layout.split(line)) else {}

    def _fits(self, count: int, cells: Callable[[], list[str]]) -> bool:
        """Whether each cell of a row with so many can be placed in its column."""
        layout = self.layout
        if count in layout.widths:
            return True
        if layout.tag is not None and count > layout.tag + 1:  # A kind that the first lines did not show.
            return not self._is_prose(cells()[layout.tag + 1 :])
        return count > layout.width and (layout.ends_in_text or len(trimmed(cells())) <= layout.width)

    def read(self, indices: Sequence[int], timed: bool) -> Iterator[Cells]:
        for batch in self._batches:
            cells = self._in_bulk(batch, indices) or self._one_by_one(batch, indices, timed)
            if cells.places:
                yield cells
            if self._ended:
                break
        self._skip_empty_rows()

    def _skip_empty_rows(self) -> None:
        for number in chain.from_iterable(self._empty_rows):
            self._count("Rows of bare separators skipped", number, self.layout.split.separator)
        self._empty_rows.clear()

    def _count(self, what: str, number: int, line: str) -> None:
        self._notes.count(what, self._incoming.name, number, line)

    def _in_bulk(self, batch: Lines, indices: Sequence[int]) -> Cells | None:
        """The common case in a large file, in which every line is a plain row of the usual width."""
        width, split = self.layout.width, self.layout.split
        if (
            len(batch.numbers) < BULK_LINES
            or max(self._incoming.consumed, self._incoming.status.st_size) < BULK_BYTES
        ):
            return None
        if batch.numbers[0] - self._last_blank < _LONGEST_HEADER:
            return None
        if batch.unfinished or self._empty_rows or split.decorated or max(indices) >= width:
            return None
        from quatstream.sources.tables.text.bulk import Bulk

        bulk = Bulk(batch, split.separator, width)
        if (wordy := bulk.wordy_lines()) is None:
            return None
        if not self._titles.isdisjoint(
            batch.text if any(map(_STARTS_A_VALUE.match, self._titles)) else wordy
        ):
            return None
        if any(self._is_blank(line) or self._is_totals(line) or COMMENT.match(line) for line in wordy):
            return None
        return Cells(batch.numbers, [bulk.cells(index) for index in indices])

    def _is_blank(self, line: str) -> bool:
        return not line.strip(f'{self.layout.split.separator} \t"')

    def _is_totals(self, line: str) -> bool:
        if not _TOTALS.match(line):
            return False
        first = self.columns[0]
        return first.kind != "text" or bool(_STARTS_A_VALUE.match(first.examples[0]))

    def _one_by_one(self, batch: Lines, indices: Sequence[int], timed: bool) -> Cells:
        places: list[int] = []
        rows: list[list[str]] = []
        for number, line in zip(batch.numbers, batch.text, strict=True):
            if not self._incoming.live and self._begins_another(number, line):
                self._count("A second table, which was not read", number, line)
                self._ended = True
                break
            if self._is_blank(line):
                if self.layout.split.separator in line.replace(" ", ""):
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
        layout = self.layout
        if skipped := (
            (COMMENT.match(line) and "Comment lines skipped")
            or (line in self._titles and "Repeated header lines skipped")
            or (self._is_totals(line) and "Rows of totals skipped")
        ):
            self._count(skipped, number, line)
            return None
        row = layout.split(line)
        if "\n" in line:
            self._count("Rows with a line break inside quotes", number, line)
        if unfinished and self._is_cut(row):
            self._count("Last line cut short, its lost values taken as missing", number, line)
            return row[:-1]
        is_message = layout.width == 1 and " " in line.strip() and self._is_prose(row)
        if self._fits(len(row), lambda: row) and not is_message:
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
        if len(row) < self.layout.width:
            return not self._is_prose(row)
        if len(row) > self.layout.width or (column := self.columns[len(row) - 1]).kind != "number":
            return False
        if kind_of(row[-1], self._missing) != "number":
            return bool(re.fullmatch(r"[-+]?[\d.,]*(?:[eE][-+]?)?", row[-1].strip())) and bool(
                row[-1].strip()
            )
        usual = Counter(_decimals(cell) for cell in column.examples if kind_of(cell) == "number")
        decimals, count = usual.most_common(1)[0]
        # The examples may hold this very line.
        return count >= max(10, usual.total() - 1) and _decimals(row[-1]) < decimals
