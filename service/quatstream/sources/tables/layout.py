"""How a text table is laid out: its separator, its width, and where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

from quatstream.sources.tables.cells import Kind, kind_of
from quatstream.sources.tables.header import Header, find_header, trimmed
from quatstream.sources.tables.lines import COMMENT
from quatstream.sources.tables.names import find_groups

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
MONITOR_STAMP = re.compile(r"(\d\d:\d\d:\d\d\.\d{3}) -> ")
"""What the Arduino serial monitor puts before each line."""
_FEWEST_NUMBERS = 3
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_WRAPPED = re.compile(r"\s*[(\[<]([^()\[\]<>]*)[)\]>]\s*|([^;]*,[^;]*);\s*")


@dataclass(frozen=True)
class Splitter:
    separator: str
    decorated: bool
    """Lines have a serial monitor's stamp, brackets around them, or a closing semicolon."""

    def undecorated(self, line: str) -> str:
        stamp = ""
        if found := MONITOR_STAMP.match(line):
            stamp, line = found[1] + self.separator, line[found.end() :]
        wrapped = _WRAPPED.fullmatch(line)
        return stamp + (wrapped[wrapped.lastindex or 0] if wrapped else line)

    def __call__(self, line: str) -> list[str]:
        if self.decorated:
            line = self.undecorated(line)
        if self.separator == " ":
            if '"' not in line:
                return line.split()
            line = line.replace("\t", " ").strip()
        elif '"' not in line:
            return line.split(self.separator)
        try:
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        except csv.Error:  # A quoted cell beyond the csv module's limit of length.
            return [line]


@dataclass(frozen=True)
class Layout:
    split: Splitter
    start: int
    """Index of the first data row among the lines."""
    width: int
    """Cells in a usual row."""
    widths: frozenset[int]
    """Of all the rows that can be trusted."""
    ends_in_text: bool
    header: Header | None
    sample: list[list[str]]


def _is_index_row(rows: list[list[str]]) -> bool:
    """Whether the first row is 0, 1, 2, ..., as pandas names columns that have no names."""
    first = rows[0][1:] if not rows[0][0] else rows[0]
    fractions = len(rows) > 1 and all("." in row[-1] for row in rows[1:10])
    return fractions and first == [str(number) for number in range(len(first))]


def _is_unitless(row: list[str]) -> bool:
    """Whether this is a row of units in which "-" or "1" stands for a quantity that has none."""
    cells = {cell.strip() for cell in row} - {""}
    return cells == {"-"} or ("s" in cells and cells <= {"s", "-", "1"})


def _first_row(
    lines: Sequence[str], rows: list[list[str]], kinds: list[list[Kind]], usual: list[Kind]
) -> int | None:
    def tally(at: int) -> Counter[Kind]:
        return Counter(kind for kind, want in zip(kinds[at], usual, strict=False) if want == "number")

    def is_names(at: int) -> bool:
        new_words = tally(at)["text"] == usual.count("number") and lines[at] not in lines[:at]
        return new_words and bool(find_groups(rows[at]))

    for start in range(len(kinds)):
        if len(kinds[start]) == len(usual) and tally(start)["number"] and not tally(start)["text"]:
            # A row or two of settings may stand above the names.
            after = range(start + 1, min(start + 3, len(kinds) - 1))
            if not any(len(kinds[at]) == len(usual) and is_names(at) for at in after):
                break
    else:
        damaged = (at for at in range(len(kinds)) if tally(at)["number"] > tally(at)["text"])
        return next(damaged, None)
    # Damaged rows and rows of missing values just above it are data too, and must not pass for titles.
    for at in range(start - 1, -1, -1):
        found = tally(at)
        if not kinds[at]:
            continue
        stamped = len(kinds[at]) == len(usual) and lines[at].lstrip('" ')[:1].isdigit()
        stamped = stamped and not (MONITOR_STAMP.match(lines[at]) and not found["number"])
        if found["text"] and found["text"] >= found["number"] and not stamped:
            break
        if not stamped and len(kinds[at]) != len(usual) and kinds[at][0] == "text":
            break
        start = at
    return start


def find_layout(
    lines: Sequence[str], missing: frozenset[str], separators: Iterable[str] = SEPARATORS
) -> Layout | None:
    """The separator under which most lines are rows of equal width, with three numbers or more."""
    kind = cache(lambda cell: kind_of(cell, missing))
    declared = next((found[1] for line in lines[:3] if (found := _DECLARED.fullmatch(line))), None)
    content = [line if line.strip(" ") and not COMMENT.match(line) else "" for line in lines]
    decorated = sum(bool(MONITOR_STAMP.match(line) or _WRAPPED.fullmatch(line)) for line in content)
    best: tuple[Counter[int], Splitter, list[list[str]]] | None = None
    most = 0
    for separator in [declared] if declared else separators:
        split = Splitter(separator, 2 * decorated >= sum(map(bool, content)))
        rows = [split(line) if line else [] for line in content]
        widths = Counter(len(row) for row in rows if [*map(kind, row)].count("number") >= _FEWEST_NUMBERS)
        # Spaces also part dates and text, so they win only by a clear margin.
        if (count := max(widths.values(), default=0)) > most * (1.1 if separator == " " else 1):
            best, most = (widths, split, rows), count
    if best is None:
        return None
    widths, split, rows = best
    width = max(widths, key=lambda width: (widths[width], width))
    kinds = [[kind(cell) for cell in row] for row in rows]
    full = [row for row in kinds if len(row) == width and row.count("number") >= _FEWEST_NUMBERS]
    usual: list[Kind] = [
        "text" if cells.count("text") > cells.count("number") else "number" if "number" in cells else "empty"
        for cells in zip(*full, strict=True)
    ]
    if "number" not in usual:
        return None
    start = _first_row(lines, rows, kinds, usual)
    if start is None:
        return None
    start += _is_index_row([row for row in rows[start:] if row]) or (start > 0 and _is_unitless(rows[start]))
    sample = [row for row in rows[start:] if len(row) == width and "number" in map(kind, row)]
    if not sample:
        return None
    longest = max(map(trimmed, sample), key=len)
    by_position = split.separator != " "
    header = find_header(lines[:start], split, longest, loose=by_position)
    if split.separator == "\t" and not header and not declared and "empty" in usual:
        padded = find_layout(lines, missing, " ")  # Tabs may be doubled only to line the columns up.
        if padded and padded.header and len(padded.sample) == len(sample):
            return padded
    while start and not header and not trimmed(rows[start]):
        start += 1  # A spreadsheet's empty row under a title.
    trusted = {width}
    if by_position or usual[-1] == "text":
        trusted.update(range(len(usual) - usual[::-1].index("number"), width))
    if by_position and header:
        trusted.update(range(width, len(header.names) + 1))
        # Some loggers leave off the last cells whenever they have nothing to put there.
        trusted.update(
            other for other, count in widths.items() if other < width and count >= max(3, most / 10)
        )
    ends_in_text = usual[-1] == "text" or (
        usual[-1] == "empty" and bool(header and header.names[width - 1 :])
    )
    return Layout(split, start, width, frozenset(trusted), ends_in_text, header, sample)
