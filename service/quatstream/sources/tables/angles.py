"""Which columns are angles that wrap, and in what unit."""

import math
import re
from collections.abc import Sequence

import numpy as np

from quatstream.sources.tables.names import bare_words, folded, words
from quatstream.sources.tables.table import Column

TURNS = {"degrees": 360.0, "radians": 2 * math.pi}
_ANGLE = re.compile(
    r"angles?|azimuth|bearing|course|dir(?:ection)?|euler|heading|lon(?:gitude)?|phi|pitch|psi|roll|theta|winkel|yaw"
)
_RATE = re.compile(r"acc\w*|dot|dps|gyr\w*|rates?|rpm|speed|vel\w*")
_PER_SECOND = re.compile(r"(?:deg\w*|rad|°)[ _/]+s(?:ec)?(?![a-z])")
_ROUNDING = 1.001
"""A file may spell pi as 3.142."""


def _fits(column: Column, turn: float) -> bool:
    """Whether the values lie within one turn, around zero or above it. A rare glitch may not."""
    if not len(column.known):
        return True
    low, high = np.quantile(column.known, [0.002, 0.998], method="nearest") / (turn * _ROUNDING)
    return bool(max(-low, high) <= 0.5 or (low >= 0 and high <= 1))


def _wraps(column: Column, turn: float) -> bool:
    """Whether it jumps by a whole turn, to land about one usual step from where it left."""
    sizes = np.abs(column.steps) / turn
    if not np.any(sizes > 0.75):
        return False
    jumps, usual = sizes[(sizes > 0.75) & (sizes <= _ROUNDING)], sizes[(sizes > 0) & (sizes < 0.25)]
    if not len(usual) or len(jumps) <= 2 * np.sum((sizes >= 0.25) & (sizes <= 0.75)):
        return False
    return bool(np.median(1 - jumps) <= 2 * np.quantile(usual, 0.95)) and _fits(column, turn)


def _stated_unit(column: Column) -> str | None:
    said = f"{column.name} {column.unit}"
    if "°" in said or {"deg", "degree", "degrees"}.intersection(words(said)):
        return "degrees"
    return "radians" if {"rad", "radian", "radians"}.intersection(words(said)) else None


def _is_rate(column: Column) -> bool:
    per_second = _PER_SECOND.search(folded(f"{column.name} {column.unit}"))
    return bool(per_second) or any(map(_RATE.fullmatch, bare_words(column.name)))


def wrapping_unit(columns: Sequence[Column]) -> str | None:
    """The unit, if any of these columns, which are one signal, jumps as an angle does."""
    found = next((unit for unit, turn in TURNS.items() if any(_wraps(c, turn) for c in columns)), None)
    return None if found and any(map(_is_rate, columns)) else found


def angle_unit(columns: Sequence[Column]) -> str | None:
    """The unit, if these columns, which are one signal, are angles: by their jumps or by their names."""
    if unit := wrapping_unit(columns):
        return unit
    if not all(any(map(_ANGLE.fullmatch, bare_words(c.name))) and not _is_rate(c) for c in columns):
        return None
    fitting = [unit for unit, turn in TURNS.items() if all(_fits(column, turn) for column in columns)]
    if not fitting:
        return None
    if stated := _stated_unit(columns[0]):
        return stated if stated in fitting else None
    # Small angles in degrees would be harmed as radians only if they took steps of about pi.
    calm = all(np.all(np.abs(column.steps) < 1) for column in columns)
    return "radians" if "radians" in fitting and calm else "degrees"
