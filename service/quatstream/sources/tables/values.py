"""A batch of one column's cells, in whichever form its format has them at least cost."""

import math
from itertools import compress
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from quatstream.protocol.rows import Array

if TYPE_CHECKING:
    import polars as pl

Values: TypeAlias = "list[str] | NDArray[Any] | pl.Series"
"""Text, an array of any type, or the text of many regular rows as polars holds it."""


def is_numeric(values: Values) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind in "fiu"


def as_text(values: Values) -> list[str]:
    if isinstance(values, list):
        return values
    if not isinstance(values, np.ndarray):
        return values.to_list()
    if values.dtype.kind == "O":
        return ["" if value is None else str(value) for value in values]
    text = np.char.decode(values, "utf-8", "replace") if values.dtype.kind == "S" else values.astype(str)
    return list(text.tolist())


def taken(values: Values, kept: NDArray[np.bool_]) -> Values:
    if isinstance(values, list):
        return list(compress(values, kept.tolist()))
    return values[kept] if isinstance(values, np.ndarray) else values.filter(kept)


def holds(values: Values, letter: str) -> bool:
    if isinstance(values, list | np.ndarray):
        return letter in "".join(as_text(values))
    return bool(values.str.contains(letter, literal=True).any())


def _float(cell: str) -> float:
    try:
        return float(cell) if cell and "_" not in cell else math.nan
    except ValueError:
        return math.nan


def plain_floats(values: Values, comma: bool = False) -> Array:
    """NaN for each cell that is not simply digits, with the given decimal mark and perhaps an exponent.

    >>> plain_floats(["1,5", " -2e1", "1.5", "1_0", ""], comma=True).tolist()
    [1.5, -20.0, nan, nan, nan]
    """
    if isinstance(values, np.ndarray) and is_numeric(values):
        return values.astype(np.float64)
    if isinstance(values, list | np.ndarray):
        cells = as_text(values)
        if comma:
            cells = [cell.replace(".", "_").replace(",", ".") for cell in cells]
        try:
            return np.fromiter(map(_float if holds(cells, "_") else float, cells), np.float64, len(cells))
        except ValueError:
            return np.fromiter(map(_float, cells), np.float64, len(cells))
    if comma:
        values = values.str.replace(".", "_", literal=True).str.replace(",", ".", literal=True)
    floats = values.cast(float, strict=False)
    if floats.has_nulls():
        floats = values.str.strip_chars().cast(float, strict=False)
    return floats.to_numpy(writable=True)


def categories(values: Values) -> tuple[list[str], NDArray[np.intp]]:
    """The different cells in the order of their first rows, without padding, and which of them each row has."""
    seen: dict[str, int] = {}
    codes = [seen.setdefault(cell.strip(), len(seen)) for cell in as_text(values)]
    return list(seen), np.array(codes, np.intp)
