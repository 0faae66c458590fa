"""A table as CSV: for the formats that cannot be written, and for rows that were resampled."""

import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from quatstream.cleaning.files.writers.edits import Batches, Changes, Patch, added_text, merged
from quatstream.cleaning.files.writers.text import copied_text
from quatstream.outputs.tables import as_cell
from quatstream.sources.tables.reading import Reading
from quatstream.sources.tables.table import Table
from quatstream.sources.tables.text.lines import TextTable
from quatstream.sources.tables.values import Values, as_text, is_numeric


def _lines(rows: Iterable[Iterable[str]]) -> Iterator[bytes]:
    return (",".join(row).encode(errors="replace") + b"\n" for row in rows)


def sheet_as_csv(table: TextTable, changes: Changes, file: IO[bytes]) -> None:
    """`table` has a tab between cells."""
    with tempfile.TemporaryFile() as lines:
        lines.writelines(copied_text(table, changes))
        lines.seek(0)
        file.writelines(_lines(map(as_cell, line.decode().rstrip("\n").split("\t")) for line in lines))


def _cells(column: Values) -> list[str]:
    return as_text(column) if is_numeric(column) else list(map(as_cell, as_text(column)))


def _resampled(
    columns: list[NDArray[Any]], patch: Patch, reading: Reading, changes: Changes
) -> list[list[str]]:
    """`columns` hold the cells of each new row's latest old one."""
    for column in reading.columns:
        if column.kind == "number" and (own := columns[column.index]).dtype.kind == "U":
            own = np.char.strip(own)
            columns[column.index] = (
                np.char.replace(own, ",", ".") if reading.numbers.has_decimal_comma else own
            )
    cells = list(map(_cells, columns))
    for index, spelling, values in zip(changes.indices, changes.spellings, patch.values.T, strict=True):
        numbers = spelling._replace(comma=False).of(values)
        cells[index] = ["" if number.lower() == "nan" else number for number in numbers]
    assert patch.seconds is not None
    if not reading.clock:
        return [[f"{second:.15g}" for second in patch.seconds.tolist()], *cells]
    first, *clock = (column.index for column in reading.time)
    stamps = reading.clock.stamps(patch.seconds, reading.time[0].cells)
    if stamps.dtype.kind == "f":
        cells[first] = [
            np.format_float_positional(stamp, 16, fractional=False, trim="-") for stamp in stamps.round(12)
        ]
    else:
        cells[first] = as_text(stamps)
    for index in clock:
        cells[first], cells[index] = (
            list(own) for own in zip(*(c.split("T") for c in cells[first]), strict=True)
        )
    return cells


def copy_as_csv(table: Table, reading: Reading, changes: Changes, file: IO[bytes]) -> None:
    """`table` is that of `reading`, opened again. Resampled rows that had no times get them in a first column."""
    batches = Batches(changes)
    if any(column.name for column in table.columns):
        time = ["time"] * (batches.is_resampled and not reading.clock)
        file.writelines(
            _lines([map(as_cell, [*time, *(c.name for c in table.columns), *changes.added_names])])
        )
    for places, found in table.read(range(len(table.columns)), bool(reading.time)):
        columns = [own if isinstance(own, np.ndarray) else np.array(as_text(own)) for own in found]
        if batches.is_resampled:
            for patch in batches.until(places[-1]):
                rows = np.searchsorted(places, patch.places)
                cells = _resampled([own[rows] for own in columns], patch, reading, changes)
                file.writelines(_lines(zip(*cells, *map(added_text, patch.added), strict=True)))
            continue
        patch = batches.every_row(len(places))
        for index, values in zip(changes.indices, patch.values.T, strict=True):
            columns[index] = merged(columns[index], values)
        file.writelines(_lines(zip(*map(_cells, columns), *map(added_text, patch.added), strict=True)))
