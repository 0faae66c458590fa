"""Which columns hold the signal: the ones that were asked for, or the only ones that can."""

import difflib
import re
from collections.abc import Sequence

import numpy as np

from quatstream.protocol.errors import InputError
from quatstream.sources.notes import Notes, counted, quoted
from quatstream.sources.tables.names import Group, find_groups, folded, key, without_unit
from quatstream.sources.tables.table import Column
from quatstream.sources.tables.times import counts_up, is_time_name

_MOST_LISTED = 24
_COUNTER = re.compile(
    r"(?:packet|sample|frame|row)?(?:counter|count|index|number|no|id)?|record|seq|idx|[in]"
)
_MAGNITUDE = re.compile(r"(?<![a-z])(?:abs|absolute|magnitude|norm|total|resultant|betrag)(?![a-z])")


def is_counter(column: Column) -> bool:
    return bool(_COUNTER.fullmatch(key(column.name))) and (column.index == 0 or counts_up(column))


def _listed(columns: Sequence[Column]) -> str:
    shown = [f"{c.index + 1} {c.label}" if c.name else f"{c.index + 1}" for c in columns[:_MOST_LISTED]]
    return ", ".join(shown) + (", ..." if len(columns) > _MOST_LISTED else "")


def _groups(columns: Sequence[Column]) -> list[tuple[Group, list[Column]]]:
    groups = find_groups([column.name for column in columns])
    return [(group, [columns[index] for index in group.indices]) for group in groups]


def _named(word: str, columns: Sequence[Column], file: str, flag: str) -> list[Column]:
    if word.isdecimal():
        if not 1 <= int(word) <= len(columns):
            raise InputError(f"{flag} names column {word}, but {file} has columns 1 to {len(columns)}")
        return [columns[int(word) - 1]]
    for spelling in (str, folded, without_unit, lambda name: key(without_unit(name))):
        found = [column for column in columns if column.name and spelling(column.name) == spelling(word)]
        if len(found) == 1:
            return found
        if found:
            raise InputError(
                f"{quoted(word)} fits several columns of {file}: {_listed(found)}; give its number"
            )
    if found := [c for c in columns if c.unit and key(c.name + c.unit) == key(word)]:
        return found[:1]
    whole = [members for group, members in _groups(columns) if group.stem and group.stem == key(word)]
    if len(whole) == 1:
        return whole[0]
    names = {without_unit(column.name): column for column in columns if column.name}
    if not names:
        raise InputError(f"{file} has no column names; give {flag} numbers from 1 to {len(columns)}")
    close = difflib.get_close_matches(without_unit(word), names, n=1)
    hint = f"did you mean {names[close[0]].label}? It has" if close else "it has"
    raise InputError(f"{file} has no column {quoted(word)}; {hint} {_listed(columns)}")


def asked_for(request: str, columns: Sequence[Column], file: str, flag: str) -> list[Column]:
    """Columns by number, by name in any case and with or without the unit, or by their group's name."""
    words = [word.strip() for word in re.split(r",(?![^(\[]*[)\]])", request) if word.strip()]
    chosen = [column for word in words for column in _named(word, columns, file, flag)]
    if not chosen:
        raise InputError(f"{flag} names no column; {file} has {_listed(columns)}")
    return chosen


def _is_unit_norm(columns: Sequence[Column]) -> bool:
    norms = np.linalg.norm([column.glimpse for column in columns], axis=0)
    norms = norms[norms > 0]
    return len(norms) > 0 and bool(np.all(np.abs(norms - 1) < 0.01))


def looks_like_orientation(columns: Sequence[Column]) -> bool:
    return len(columns) == 4 and _is_unit_norm(columns)


def magnitude_among(four: Sequence[Column]) -> Column | None:
    if len(four) != 4 or _is_unit_norm(four):
        return None
    for column in reversed(four):
        others = np.linalg.norm([other.glimpse for other in four if other is not column], axis=0)
        known = (others > 0) & ~np.isnan(column.glimpse)
        close = np.abs(column.glimpse - others)[known] <= 0.02 * others[known]
        # One large axis, as gravity is, comes close to the magnitude too, but stays below it.
        if known.any() and close.mean() >= 0.95 and np.median(column.glimpse[known] / others[known]) > 0.995:
            largest = max(four, key=lambda other: float(np.abs(np.nan_to_num(other.glimpse)).sum()))
            return largest if largest.glimpse[known].min() >= 0 else column
    return next((column for column in four if _MAGNITUDE.search(folded(column.name))), None)


def only_signal(
    columns: Sequence[Column], taken: Sequence[Column], file: str, flag: str, notes: Notes
) -> list[Column]:
    """The one group of three or four columns that a table holds, beside those already `taken`."""
    free = [column for column in columns if column not in taken and column.kind != "text"]
    groups = _groups(free)
    groups = [found for found in groups if any(column.kind == "number" for column in found[1])] or groups
    candidates = [members for group, members in groups if group.certain] or [members for _, members in groups]
    options = [(f"{flag} {','.join(str(c.index + 1) for c in members)}", members) for _, members in groups]
    if len(candidates) > 1:
        pad = max(len(text) for text, _ in options)
        lines = [f"\n  {text:<{pad}}  {', '.join(c.label for c in members)}" for text, members in options]
        raise InputError(f"{file} holds {len(lines)} signals; choose one:{''.join(lines[:_MOST_LISTED])}")
    for text, members in options:
        if members not in candidates:
            notes.say(f"{file} also holds {', '.join(c.label for c in members)}; for those, use {text}.")
    named = any(column.name for column in columns)
    numeric = [
        column
        for column in free
        if column.kind == "number" and not (named and (is_counter(column) or is_time_name(column.name)))
    ]
    chosen = candidates[0] if candidates else numeric
    if magnitude := magnitude_among(chosen):
        notes.say(f"Left out {magnitude.label} of {file}: it is the magnitude of the other three.")
        chosen = [column for column in chosen if column is not magnitude]
    lone_axes = [column for column in chosen if re.search(r"(?<![a-z])[xyz]$", without_unit(column.name))]
    if len(chosen) not in (3, 4) or (not candidates and len(lone_axes) == 2):
        raise InputError(
            f"found no x, y, z group in {file}, which has {counted(len(numeric), 'column')} of values"
            f"{': ' + _listed(numeric) if numeric else ''}; a signal needs 3 or 4, named with {flag} A,B,C"
        )
    if not candidates:
        notes.say(f"No names mark the axes in {file}, so its values go in order; {flag} chooses others.")
    if empty := [column.label for column in chosen if column.kind == "empty"]:
        notes.say(f"In the first rows of {file}, {', '.join(empty)} holds no values.")
    return chosen


def arranged(columns: Sequence[Column], order: str) -> tuple[list[Column], bool]:
    """One signal's columns as (w,) x, y, z, and whether their names settled that. If not, `order` does."""
    for group, members in _groups(columns):
        if group.certain:
            scalar = [column for at, column in enumerate(columns) if at not in group.indices]
            return [*scalar, *members], True
    scalar_last = len(columns) == 4 and order == "xyzw"
    return [columns[3], *columns[:3]] if scalar_last else list(columns), False
