"""Column names and units, from the lines above a table's first row."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import NamedTuple

from quatstream.sources.tables.cells import UNIT, kind_of, plain
from quatstream.sources.tables.names import find_groups, without_unit
from quatstream.sources.tables.text.lines import COMMENT
from quatstream.sources.tables.times import CLOCK, DATE, is_time_name

_REACH = 40
"""Names are looked for this many lines above the data."""
_INTRODUCTION = re.compile(r"^\s*(?:columns?|fields?|format|names|header)\s*[:=]\s*", re.IGNORECASE)
_WORD_WITH_UNIT = re.compile(r"[^\s(\[]+(?:\s*+(?:\([^()]*\)|\[[^\[\]]*\]))*|\([^()]*\)|\[[^\[\]]*\]")
_SETTING = re.compile(r"[^:=]+[:=] ?\S.*")
_BARE_AXIS = re.compile(r"[wxyz]\d+")
_SERIAL = re.compile(r"(?=.*\d)[\dA-Fa-f.-]+")
_MOST_TITLE_ROWS = 5


class Header(NamedTuple):
    at: int
    """Index of the line of names."""
    names: list[str]
    units: list[str]


def trimmed(cells: Sequence[str]) -> list[str]:
    """Without padding, and without the empty cells that trailing separators leave."""
    kept = [cell.strip() for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def _is_unit(cell: str) -> bool:
    text = plain(cell)
    return bool(UNIT.fullmatch(text)) or (text[:1] in ("(", "[") and text[-1] in ")]")


def _splits(line: str, split: Callable[[str], list[str]]) -> Iterator[list[str]]:
    """The table's own separator first; names are often set apart in another way than the rows."""
    if (marker := COMMENT.match(line)) and not re.match(r"\"?#\"?[,;\t]", line):
        line = '"' * marker[0].count('"') + line[marker.end() :].lstrip(" ")
    line = _INTRODUCTION.sub("", line).rstrip().removesuffix("|")
    own = trimmed(split(line))
    yield [name.rstrip(",;") for name in own]
    for separator in (r"[,;]", r"\t| {2,}"):
        yield trimmed(re.split(separator, line.strip()))
    yield _WORD_WITH_UNIT.findall(line)
    yield _WORD_WITH_UNIT.findall(re.sub(r"(?<=\w\w) ([wxyzWXYZ])\b", r"_\1", line))


def _fitted(line: str, split: Callable[[str], list[str]], row: list[str], loose: bool) -> list[str] | None:
    """The line's cells, if there is one for each of the row's."""
    for attempt, cells in enumerate(_splits(line, split)):
        if COMMENT.match(line) and 2 * sum(map(bool, map(_SETTING.fullmatch, cells))) > len(cells):
            return cells if len(cells) == len(row) and find_groups(cells) else None
        if loose and attempt == 0 and len(cells) < len(row) <= len(split(line)) and find_groups(cells):
            cells += [""] * (len(row) - len(cells))  # The last names are blank.
        if len(cells) == len(row) - 1 and DATE.fullmatch(row[0]) and CLOCK.fullmatch(row[1]) and not loose:
            cells = ["date", *cells]
        fits = len(cells) == len(row) or (loose and attempt == 0 and len(cells) > len(row))
        if fits and (attempt == 0 or not loose or find_groups(cells)):
            return ["time" if CLOCK.fullmatch(cell) else cell for cell in cells]
    return None


def _merit(cells: list[str]) -> tuple[int, int]:
    times = [cell for cell in cells if is_time_name(cell)]
    # One word over most of the columns describes them, and does not name them.
    names_a_time = 0 < len(times) <= max(len(set(times)), len(cells) / 2)
    telling = sum(len(group.indices) for group in find_groups(cells)) + names_a_time
    return telling, len({cell for cell in cells if kind_of(cell) == "text" and not _is_unit(cell)})


def _titles(cells: list[str], names: list[str]) -> list[str] | None:
    """A row's cells, each spread over the blank ones to its right, if no group of axes then has two."""
    cells = [cell.strip() for cell in cells[: len(names)]] + [""] * (len(names) - len(cells))
    title = ""
    titles = [title := cell or title for cell in cells]
    groups = [group.indices for group in find_groups(names) if group.certain]
    split_groups = sum(len({titles[at] for at in group}) > 1 for group in groups)
    return titles if any(cells[1:]) and 2 * split_groups < max(len(groups), 1) else None


def _qualified(names: list[str], above: Sequence[list[str]]) -> list[str]:
    """Names that say too little, such as X, Y, Z, X, Y, Z, each with the titles that span it in the rows above."""
    counts = Counter(map(without_unit, names))
    vague = [
        not bare or counts[bare] > 1 or bool(_BARE_AXIS.fullmatch(bare)) for bare in map(without_unit, names)
    ]
    if not any(is_vague and name for is_vague, name in zip(vague, names, strict=True)):
        return names
    for group in find_groups(names):
        if any(vague[at] for at in group.indices):
            for at in group.indices:
                vague[at] = True
    qualified = names
    for cells in reversed(above):
        if not (titles := _titles(cells, names)):
            break
        if not all(_SERIAL.fullmatch(title) for title in compress(titles, vague) if title):
            qualified = [
                f"{title} {name}".strip() if is_vague else name
                for title, name, is_vague in zip(titles, qualified, vague, strict=True)
            ]
    return qualified


def find_header(
    lines: Sequence[str], split: Callable[[str], list[str]], row: list[str], loose: bool
) -> Header | None:
    """`row` is a data row, to its last used column. `loose` lets names go on past that."""
    fitting = {
        at: cells
        for at in range(max(0, len(lines) - _REACH), len(lines))
        if (cells := _fitted(lines[at], split, row, loose))
    }
    if not fitting:
        return None
    merits = {at: _merit(cells) for at, cells in fitting.items()}
    at = max(fitting, key=lambda at: (merits[at], at))
    names = fitting[at]
    if not any(merits[at]):
        return None
    names = _qualified(names, [split(line) for line in lines[max(0, at - _MOST_TITLE_ROWS) : at]])
    below = (cells for other, cells in fitting.items() if other > at and any(map(_is_unit, cells)))
    return Header(at, names, [unit.strip("()[]") for unit in next(below, [])])
