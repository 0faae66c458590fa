"""Many regular lines, split by polars. The layout is known by then, and odd lines are left to the caller."""

from typing import cast

import numpy as np
import polars as pl

from quatstream.sources.tables.text.lines import Lines


def count_in(data: bytes, mark: bytes) -> int:
    """As `data.count`. NumPy counts one byte several times faster, and without the GIL."""
    return (
        data.count(mark) if len(mark) > 1 else int(np.count_nonzero(np.frombuffer(data, np.uint8) == mark[0]))
    )


def split(data: bytes, separator: str, rows: int, width: int) -> pl.DataFrame | None:
    """The cells as text, with their quotes; null where empty. None unless each line has `width` of them."""
    mark = separator.encode()
    if count_in(data, mark) != rows * (width - 1):
        return None
    try:  # With the count right, a short line goes with a long one, which is refused.
        cells = pl.read_csv(
            mark.join([b"_"] * width) + b"\n" + data,
            has_header=False,
            separator=separator,
            quote_char=None,
            infer_schema=False,
        )[1:]
    except (pl.exceptions.PolarsError, ValueError):
        return None
    if cells.height != rows or (separator == " " and any(column.has_nulls() for column in cells)):
        return None
    # A quoted separator would have moved the cells after it.
    if (
        b'"' in data
        and cells.select(pl.any_horizontal(~pl.all().str.contains(r'^(?: *"[^"]*"|[^"]*)$')).any()).item()
    ):
        return None
    return cells


class Bulk:
    def __init__(self, lines: Lines, separator: str, width: int) -> None:
        self._lines, data = lines, lines.joined.encode(errors="replace")
        if separator == " " and (b"  " in data or b"\t" in data or b" \n" in data or b"\n " in data):
            data = "\n".join(" ".join(line.split()) for line in lines.text).encode(errors="replace") + b"\n"
        self._rows = split(data, separator, len(lines.numbers), width)
        self._has_quotes = b'"' in data

    def wordy_lines(self) -> list[str] | None:
        """Those that do not begin with a number. None unless all lines are regular."""
        if self._rows is None:
            return None
        first = self._rows.to_series(0)
        if not first.has_nulls() and "0" <= cast(str, first.min()) <= cast(str, first.max()) < ":":
            return []
        wordy = ~first.str.contains(r'^[ \t"]*[-+.]?[0-9]').fill_null(False)
        return [self._lines.text[row] for row in wordy.arg_true()]

    def cells(self, index: int) -> pl.Series:
        assert self._rows is not None
        cells = self._rows.to_series(index)
        cells = cells.fill_null("") if cells.has_nulls() else cells
        return cells.str.replace(r'^ *"(.*)"$', "$1") if self._has_quotes else cells
