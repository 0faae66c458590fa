"""Many regular lines, split by polars. The layout is known by then, and odd lines are left to the caller."""

import polars as pl


class Bulk:
    def __init__(self, lines: list[str], separator: str, width: int) -> None:
        self._lines = pl.Series(lines, dtype=pl.String)
        self._has_quotes = bool(self._lines.str.contains('"', literal=True).any())
        spaces = separator == " "
        self._rows = self._lines.str.extract_all(r"\S+") if spaces else self._lines.str.split(separator)
        self.is_regular = bool((self._rows.list.len() == width).all())
        """Every line has `width` cells, and quotes only ever stand around a whole cell."""
        if self.is_regular and self._has_quotes:
            between = r"\s" if spaces else rf"\x{{{ord(separator):x}}}"
            cell = rf'(?: *"[^"\n{between}]*"|[^"{between}]*)'
            self.is_regular = bool(self._lines.str.contains(rf"^{cell}(?:{between}{cell})*\r?\n?$").all())

    @property
    def wordy_lines(self) -> list[str]:
        """Those that do not begin with a number."""
        return self._lines.filter(~self._lines.str.contains(r'^[ \t"]*[-+.]?[0-9]')).to_list()

    def cells(self, index: int) -> pl.Series:
        cells = self._rows.list.get(index)
        return cells.str.replace(r'^ *"(.*)"$', "$1") if self._has_quotes else cells
