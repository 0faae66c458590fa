"""Arrays, Parquet and workbooks again, and CSV for the formats that cannot be written."""

import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from quatstream.outputs.tables import as_cell
from quatstream.protocol.rows import Array
from quatstream.rewriting.copies.edits import Changes
from quatstream.sources.tables.binary.arrays import ArrayTable
from quatstream.sources.tables.binary.blocks import Stored, library
from quatstream.sources.tables.table import Table
from quatstream.sources.tables.values import as_text, is_numeric

if TYPE_CHECKING:
    from quatstream.sources.tables.binary.parquet import ParquetTable


def _merged(old: NDArray[Any], new: Array) -> NDArray[Any]:
    """In the type of `old`, and its own where `new` is NaN."""
    merged, changed = np.array(old, None if is_numeric(old) else object), ~np.isnan(new)
    values = new[changed]
    if old.dtype.kind in "iu":
        limits = np.iinfo(old.dtype)
        values = np.clip(np.rint(values), limits.min, np.nextafter(limits.max + 0.5, 0))
    merged[changed] = values
    return merged


class _Values:
    """The new values of a table whose places are its row numbers, as many rows at a time as are asked for."""

    def __init__(self, changes: Changes) -> None:
        self._edits, self._done = iter(changes.edits), 0
        self._places, self._values = np.empty(0, np.int64), np.empty((0, len(changes.indices)))

    def take(self, count: int) -> Array:
        """A row for each column that changes."""
        first, self._done = self._done + 1, self._done + count
        while (not len(self._places) or self._places[-1] < self._done) and (edit := next(self._edits, None)):
            self._places = np.concatenate([self._places, edit.places])
            self._values = np.concatenate([self._values, edit.values])
        ready = np.searchsorted(self._places, self._done, "right")
        values = np.full((count, self._values.shape[1]), np.nan)
        values[self._places[:ready] - first] = self._values[:ready]
        self._places, self._values = self._places[ready:], self._values[ready:]
        return values.T


def copy_array(table: ArrayTable, changes: Changes, file: IO[bytes]) -> None:
    table.incoming.file.seek(0)
    shutil.copyfileobj(table.incoming.file, file)
    file.flush()
    for edit in changes.edits:
        columns, rows = table.mapped(file), edit.places - 1  # Mapped anew, so that memory stays flat.
        for index, values in zip(changes.indices, edit.values.T, strict=True):
            columns[index][rows] = _merged(columns[index][rows], values)


def copy_parquet(table: "ParquetTable", changes: Changes, file: IO[bytes]) -> None:
    """The columns that change must not be parts of structs or lists."""
    import polars as pl

    new = _Values(changes)
    metadata = pl.read_parquet_metadata(table.incoming.whole())
    with tempfile.TemporaryDirectory() as folder:
        parts: list[Path] = []
        for batch in table.frame.collect_batches(chunk_size=1 << 16):
            for index, values in zip(changes.indices, new.take(batch.height), strict=True):
                old = batch[table.columns[index].name]
                if old.dtype.is_integer():
                    values = np.rint(values)
                own = pl.Series(old.name, values, nan_to_null=True).cast(old.dtype, strict=False)
                batch = batch.with_columns(own.fill_null(old))
            parts.append(Path(folder, str(len(parts))))
            batch.write_parquet(parts[-1], compression="lz4")
        pl.scan_parquet(parts, glob=False).sink_parquet(file, metadata=metadata or None)


def copy_workbook(source: Stored, sheets: Mapping[str, Changes], file: IO[bytes]) -> bool:
    """Whether it holds formulas, which have no values until a spreadsheet opens it."""
    import openpyxl

    with library(source.name, "workbook"), warnings.catch_warnings(action="ignore"):
        has_macros = b"xl/vbaProject.bin" in source.whole().read()
        book = openpyxl.load_workbook(source.whole(), rich_text=True, keep_vba=has_macros)
    for name, changes in sheets.items():
        for edit in changes.edits:
            for index, spelling, values in zip(
                changes.indices, changes.spellings, edit.values.T, strict=True
            ):
                changed = ~np.isnan(values)
                numbers = spelling._replace(comma=False).of(values[changed])
                for row, number in zip(edit.places[changed].tolist(), numbers, strict=False):
                    book[name].cell(row, index + 1, float(number))
    book.save(file)
    return any(cell.data_type == "f" for sheet in book for row in sheet.iter_rows() for cell in row)


def _csv_lines(rows: Iterable[Iterable[str]]) -> Iterator[bytes]:
    return (",".join(row).encode(errors="replace") + b"\n" for row in rows)


def sheet_as_csv(lines: IO[bytes], file: IO[bytes]) -> None:
    """`lines` have a tab between cells."""
    file.writelines(_csv_lines(map(as_cell, line.decode().rstrip("\n").split("\t")) for line in lines))


def copy_as_csv(table: Table, changes: Changes, file: IO[bytes]) -> None:
    """`table` holds arrays, and has not been read from."""
    if any(column.name for column in table.columns):
        file.writelines(_csv_lines([[as_cell(column.name) for column in table.columns]]))
    new = _Values(changes)
    for cells in table.read(range(len(table.columns)), timed=True):
        columns = [np.asarray(column) for column in cells.columns]
        for index, values in zip(changes.indices, new.take(len(cells.places)), strict=True):
            columns[index] = _merged(columns[index], values)
        texts = (as_text(own) if is_numeric(own) else map(as_cell, as_text(own)) for own in columns)
        file.writelines(_csv_lines(zip(*texts, strict=True)))
