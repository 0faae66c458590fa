"""An .xlsx workbook again. Cells are patched in its sheets' XML, and every other byte of every part is copied."""

import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from html import escape
from typing import IO

from quatstream.cleaning.files.writers.edits import Changes, added_text
from quatstream.sources.tables.binary.xlsx import Package, Sheet, cells_in, letters_of, rows_in
from quatstream.sources.tables.table import Table
from quatstream.sources.tables.text.delimited import DelimitedTable

_OF_THE_OLD_VALUE = re.compile(rb"""\s(?:t|vm)=["'][^"']*["']""")
_SPANS = re.compile(rb"""\sspans=["'][^"']*["']""")
_DIMENSION = re.compile(rb"""(<(?:\w+:)?dimension\s+ref=["'][A-Z]+\d+:)[A-Z]+""")
_CALCULATION = re.compile(
    rb"""(<(?:\w+:)?calcPr)\b((?:\s+(?!fullCalcOnLoad)[\w:]+=["'][^"']*["'])*)(?:\s+fullCalcOnLoad=["'][^"']*["'])?"""
)
_BEFORE_CALCULATION = re.compile(
    rb"(?s).*</(\w+:|)(?:sheets|functionGroups|externalReferences|definedNames)>"
)

Row = dict[int, str | float]
"""New numbers, or for a name its text, by the index of their column."""


def _new_rows(table: Table, changes: Changes, first_free: int) -> Iterator[tuple[int, Row]]:
    if isinstance(table, DelimitedTable) and table.names_line and changes.added_names:
        yield table.names_line, dict(enumerate(changes.added_names, first_free))
    for patch in changes.patches:
        spelled = zip(changes.spellings, patch.values.T, strict=True)
        columns = [
            *(own._replace(comma=False).of(values) for own, values in spelled),
            *map(added_text, patch.added),
        ]
        indices = [*changes.indices, *range(first_free, first_free + len(patch.added))]
        for place, *cells in zip(patch.places.tolist(), *columns, strict=True):
            numbers = zip(indices, (float(cell or "nan") for cell in cells), strict=True)
            yield place, {index: number for index, number in numbers if not math.isnan(number)}


def _cell(prefix: bytes, attributes: bytes, value: str | float) -> bytes:
    if isinstance(value, str):
        kind, content = b' t="inlineStr"', f"<:is><:t>{escape(value, quote=False)}</:t></:is>"
    else:
        kind, content = b"", f"<:v>{repr(value).removesuffix('.0')}</:v>"
    body = re.sub(rb"(</?):", rb"\1" + prefix, content.encode())
    return b"<%sc%s%s>%s</%sc>" % (prefix, attributes, kind, body, prefix)


def _row(prefix: bytes, attributes: bytes, old: bytes, number: int, new: Row) -> bytes:
    """A formula is never replaced."""
    cells, end = {}, 0
    for index, cell in cells_in(old):
        cells[index], end = cell[0], cell.end()
        if index in new and not cell["formula"]:
            cells[index] = _cell(prefix, _OF_THE_OLD_VALUE.sub(b"", cell["attributes"]), new[index])
    for index in new.keys() - cells.keys():
        cells[index] = _cell(prefix, f' r="{letters_of(index)}{number}"'.encode(), new[index])
        attributes = _SPANS.sub(b"", attributes)
    body = b"".join(cells[index] for index in sorted(cells)) + old[end:]
    return b"<%srow%s>%s</%srow>" % (prefix, attributes, body, prefix)


def _patched(xml: bytes, sheet: Sheet, table: Table, changes: Changes) -> Iterator[bytes]:
    if changes.added_names:
        last = letters_of(sheet.width + len(changes.added_names) - 1).encode()
        xml = _DIMENSION.sub(rb"\g<1>" + last, xml, count=1)
    new_rows, done = (row for row in _new_rows(table, changes, sheet.width) if row[1]), 0
    place, new = next(new_rows, (math.inf, {}))
    for number, row in rows_in(xml):
        while place <= number:
            yield xml[done : row.start()]
            if place < number:  # An empty row has no element.
                yield _row(row["prefix"], b' r="%d"' % place, b"", int(place), new)
            else:
                yield _row(row["prefix"], row["attributes"], row["body"] or b"", number, new)
            done = row.start() if place < number else row.end()
            place, new = next(new_rows, (math.inf, {}))
    yield xml[done:]


def _recalculating(xml: bytes) -> bytes:
    """The workbook's own part, asking that its formulas be worked out when it is opened."""
    if _CALCULATION.search(xml):
        return _CALCULATION.sub(rb'\1 fullCalcOnLoad="1"\2', xml, count=1)
    return _BEFORE_CALCULATION.sub(rb'\g<0><\1calcPr fullCalcOnLoad="1"/>', xml, count=1)


def copy_workbook(package: Package, sheets: Mapping[str, tuple[Table, Changes]], file: IO[bytes]) -> None:
    name_of = {package.parts[name]: name for name in sheets}
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as copy:
        for entry in package.zip.infolist():
            data = package.zip.read(entry)
            if name := name_of.get(entry.filename):
                data = b"".join(_patched(data, package.sheet(name), *sheets[name]))
            elif entry.filename == package.MAIN and package.has_formulas:
                data = _recalculating(data)
            copy.writestr(zipfile.ZipInfo(entry.filename, entry.date_time), data, entry.compress_type)
