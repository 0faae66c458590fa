"""Many regular rows with new values, by polars."""

import io

import numpy as np
import polars as pl

from quatstream.protocol.rows import Array
from quatstream.rewriting.copies.edits import Changes, Edit, Spelling


def _spelled(values: Array, spelling: Spelling) -> pl.Series:
    """Null for NaN."""
    series = pl.Series(values, nan_to_null=True)
    if spelling.style != "f" or np.fmax.reduce(np.abs(values), initial=1) * 10.0**spelling.decimals > 1e15:
        return pl.Series(spelling.of(values)).set(series.is_null(), None)
    text = series.cast(pl.Decimal(38, spelling.decimals)).cast(pl.String)
    return text.str.replace(".", ",", literal=True) if spelling.comma else text


def edited(lines: list[str], separator: str, width: int, changes: Changes, edit: Edit) -> str | None:
    """None unless every line has `width` cells and the same end, and those that change are bare numbers."""
    whole, end = "".join(lines), "\r\n" if lines[0].endswith("\r\n") else "\n"
    counts = (whole.count(separator), whole.count("\n"), whole.count("\r"))
    if (
        counts != (len(lines) * (width - 1), len(lines), len(lines) * (len(end) - 1))
        or max(changes.indices) >= width
    ):
        return None
    try:
        rows = pl.read_csv(
            f"{separator.join('_' * width)}\n{whole}".encode(),
            has_header=False,
            separator=separator,
            quote_char=None,
            infer_schema=False,
        )[1:]
    except (pl.exceptions.PolarsError, ValueError):
        return None
    if rows.height != len(lines) or (separator == " " and any(rows.null_count().row(0))):
        return None
    for index, spelling, values in zip(changes.indices, changes.spellings, edit.values.T, strict=True):
        old, new = rows.to_series(index), _spelled(values, spelling)
        if (spelling.comma and separator == ",") or (
            old.str.contains(r"^\+|[^-+0-9.,eE]") & new.is_not_null()
        ).any():
            return None
        rows.replace_column(index, new.fill_null(old).alias(old.name))
    # A quoted separator would have moved the cells after it.
    if '"' in whole and any((cells.str.count_matches('"', literal=True) % 2).sum() for cells in rows):
        return None
    rows.write_csv(
        file := io.BytesIO(),
        include_header=False,
        separator=separator,
        line_terminator=end,
        quote_style="never",
    )
    return file.getvalue().decode()
