"""Column names and units, from the lines above a table's first row."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from quatstream.sources.tables.cells import UNIT, kind_of, plain
from quatstream.sources.tables.lines import COMMENT
from quatstream.sources.tables.names import find_groups, without_unit
from quatstream.sources.tables.times import CLOCK, DATE, is_time_name

_REACH = 40
"""Names are looked for this many lines above the data."""
_INTRODUCTION = re.compile(r"^\s*(?:columns?|fields?|format|names|header)\s*[:=]\s*", re.IGNORECASE)
_WORD_WITH_UNIT = re.compile(r"[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))*|\([^)]*\)|\[[^\]]*\]")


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
        if len(cells) == len(row) - 1 and DATE.fullmatch(row[0]) and CLOCK.fullmatch(row[1]) and not loose:
            cells = ["date", *cells]
        fits = len(cells) == len(row) or (loose and attempt == 0 and len(cells) > len(row))
        if fits and (attempt == 0 or not loose or find_groups(cells)):
            return ["time" if CLOCK.fullmatch(cell) else cell for cell in cells]
    return None


def _merit(cells: list[str]) -> tuple[int, int]:
    telling = sum(len(group.indices) for group in find_groups(cells)) + any(map(is_time_name, cells))
    return telling, len({cell for cell in cells if kind_of(cell) == "text" and not _is_unit(cell)})


def _qualified(names: list[str], above: list[str]) -> list[str]:
    """Repeated names, such as X, Y, Z, X, Y, Z, each with the title that spans it in the row above."""
    bare = [without_unit(name) for name in names]
    title, qualified = "", []
    for index, name in enumerate(names):
        title = (above[index].strip() if index < len(above) else "") or title
        qualified.append(f"{title} {name}".strip() if name and bare.count(bare[index]) > 1 else name or title)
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
    bare = [without_unit(name) for name in names if name]
    if at and len(set(bare)) < len(bare) and len(above := split(lines[at - 1])) > 1:
        names = _qualified(names, above)
    below = (cells for other, cells in fitting.items() if other > at and any(map(_is_unit, cells)))
    return Header(at, names, [unit.strip("()[]") for unit in next(below, [])])
