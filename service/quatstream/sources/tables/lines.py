"""Bytes as numbered lines, whatever the encoding and the line ends."""

import codecs
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from quatstream.protocol.errors import InputError
from quatstream.sources.incoming import Incoming
from quatstream.sources.notes import Notes

_LONGEST_LINE = 1 << 20
_MOST_LINES_IN_A_CELL = 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_NOT_UTF_8 = re.compile("[\udc80-\udcff]")
_PADDING = "\0\x1a\ufeff"
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')

COMMENT = re.compile(r"[ \t]*\"?(?:#(?!N/A|NV\b|[A-Z/0]+[!?])+|%+|//+|```)")
"""Spreadsheets' errors, such as #N/A and #DIV/0!, are cells."""


class Lines(NamedTuple):
    numbers: Sequence[int]
    text: list[str]
    unfinished: bool = False
    """This is the file's last line, and it has no line end."""


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0:400:2], head[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return name
    return "utf-8"


def _decoded(incoming: Incoming, notes: Notes) -> Iterator[str]:
    encoding = _encoding(incoming.head)
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "replace")
    while True:
        data = incoming.read_some()
        text = decoder.decode(data, final=not data)
        if not text.isascii() and _NOT_UTF_8.search(text):
            notes.say(f"Text in {incoming.name} that is not UTF-8 was read as Windows-1252.")
            text = text.translate(_WINDOWS_1252)
        for letter in _PADDING:
            text = text.replace(letter, "")
        if text:
            yield text
        if not data:
            return


def read_lines(incoming: Incoming, notes: Notes) -> Iterator[Lines]:
    """Each batch holds the lines that have arrived; a line ended by CR does not wait for an LF."""
    rest, number, after_return = "", 1, False
    for text in _decoded(incoming, notes):
        whole = rest + (text.removeprefix("\n") if after_return else text)
        after_return = text.endswith("\r")
        if "\r" in whole:
            whole = whole.replace("\r\n", "\n").replace("\r", "\n")
        *lines, rest = (_COLOUR.sub("", whole) if "\x1b" in whole else whole).split("\n")
        if lines:
            yield Lines(range(number, number + len(lines)), lines)
            number += len(lines)
        if len(rest) > _LONGEST_LINE:
            raise InputError(
                f"line {number} of {incoming.name} is over a million characters long; "
                "save the data as CSV or JSON Lines, with one sample a line"
            )
    if rest:
        yield Lines([number], [rest], unfinished=True)


def join_quoted(batches: Iterator[Lines]) -> Iterator[Lines]:
    """Make one line of a row whose quoted cell holds line breaks. A quote that never closes joins nothing."""
    held: list[tuple[int, str]] = []
    for batch in batches:
        if not held and not any('"' in line and line.count('"') % 2 for line in batch.text):
            yield batch
            continue
        ready: list[tuple[int, str]] = []
        for number, line in zip(batch.numbers, batch.text, strict=True):
            odd = line.count('"') % 2
            opens = odd and _OPEN_QUOTE.search(line) and not COMMENT.match(line) and line[0] != "{"
            if held and odd and not (opens and line[1:2].isalnum() and line[0] == '"'):
                ready.append((held[0][0], "\n".join([*(text for _, text in held), line])))
                held = []
            elif opens or len(held) >= _MOST_LINES_IN_A_CELL:
                ready += held
                held = []
                (held if opens else ready).append((number, line))
            else:
                (held or ready).append((number, line))
        if ready:
            yield Lines([number for number, _ in ready], [text for _, text in ready], batch.unfinished)
    if held:
        yield Lines([number for number, _ in held], [text for _, text in held])
