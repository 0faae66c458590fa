"""Many regular rows with new values, by polars."""

import io

import numpy as np
import polars as pl

from quatstream.cleaning.files.writers.edits import Changes, Patch, Spelling
from quatstream.protocol.rows import Array
from quatstream.sources.tables.text.bulk import count_in, split

_OF_NUMBERS = b"0123456789-.,eE\r\n"


def _spelled(values: Array, spelling: Spelling) -> pl.Series:
    """Text, or decimals that are written as such; null for NaN."""
    series = pl.Series(values, nan_to_null=True)
    if spelling.style != "f" or np.fmax.reduce(np.abs(values), initial=1) * 10.0**spelling.decimals > 1e15:
        return pl.Series(spelling.of(values)).set(series.is_null(), None)
    decimals = series.cast(pl.Decimal(38, spelling.decimals))
    return decimals.cast(pl.String).str.replace(".", ",", literal=True) if spelling.comma else decimals


def edited(lines: str, separator: str, width: int, changes: Changes, patch: Patch) -> str | None:
    """None unless every line has `width` cells and the same end, and those that change are bare numbers."""
    data, end = lines.encode(errors="surrogatepass"), "\r\n" if lines.endswith("\r\n") else "\n"
    count = len(patch.places)
    needs_quotes = separator == "," and any(spelling.comma for spelling in changes.spellings)
    same_ends = count_in(data, end.encode()) == count and (end == "\r\n" or b"\r" not in data)
    has_floats = any(own.dtype.kind == "f" for own in patch.added)
    if needs_quotes or has_floats or not same_ends or max(changes.indices) >= width:
        return None
    if (rows := split(data, separator, count, width)) is None:
        return None
    new = {
        rows.columns[index]: _spelled(values, spelling)
        for index, spelling, values in zip(changes.indices, changes.spellings, patch.values.T, strict=True)
    }
    if data.translate(None, _OF_NUMBERS + separator.encode()):
        dressed = (
            pl.col(name).str.contains(r"^\+|[^-+0-9.,eE]") & pl.lit(cells.is_not_null())
            for name, cells in new.items()
        )
        if rows.select(pl.any_horizontal(dressed).any()).item():
            return None
    columns = rows.to_dict()
    for name, cells in new.items():
        columns[name] = (
            cells.cast(pl.String).zip_with(cells.is_not_null(), rows[name]) if cells.has_nulls() else cells
        )
    added = [pl.Series(*own) for own in zip(changes.added_names, patch.added, strict=True)]
    rows = pl.DataFrame(columns).hstack(added)
    file = io.BytesIO()
    rows.write_csv(file, include_header=False, separator=separator, line_terminator=end, quote_style="never")
    return file.getvalue().decode()
