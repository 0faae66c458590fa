"""Excel and OpenDocument workbooks, by calamine. A sheet is laid out as freely as text is, and is read as text."""

from collections.abc import Iterator
from typing import Any

from quatstream.sources.incoming import Incoming
from quatstream.sources.notes import counted, printable
from quatstream.sources.tables.binary.blocks import Bundle, library, rewound, spooled

OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_AS_ONE_CELL = str.maketrans('\t\r\n"', "   '")


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value).translate(_AS_ONE_CELL)


class Workbook(Bundle):
    noun = "sheet"

    def __init__(self, incoming: Incoming, is_xlsx: bool = False) -> None:
        from python_calamine import CalamineWorkbook

        self.name, self.incoming, self.is_xlsx = incoming.name, rewound(incoming), is_xlsx
        with library(self.name, "workbook"):
            book = CalamineWorkbook.from_filelike(self.incoming.whole())
            self._sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        self.sizes = {
            name: counted(sheet.height, "row") for name, sheet in self._sheets.items() if sheet.height
        }

    def open(self, topic: str) -> Incoming:
        """Line n holds row n, with a tab between cells."""
        name = f"{printable(topic)} in {self.name}" if len(self.sizes) > 1 else self.name
        with library(self.name, "workbook"):
            return spooled(self._lines(topic), name)

    def _lines(self, topic: str) -> Iterator[bytes]:
        for row in self._sheets[topic].to_python(skip_empty_area=False):
            yield "\t".join(map(_text, row)).encode(errors="replace") + b"\n"
