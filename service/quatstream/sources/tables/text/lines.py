"""Bytes as numbered lines, whatever the encoding and the line ends."""

import codecs
import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

from quatstream.protocol.errors import InputError
from quatstream.sources.incoming import Incoming
from quatstream.sources.notes import Notes
from quatstream.sources.options import Option
from quatstream.sources.tables.table import Table
from quatstream.sources.tables.text.encodings import checked_encoding, legacy_encoding, wide_encoding

_LONGEST_LINE = _BYTES_A_BATCH = 1 << 20
MOST_LINES_IN_A_CELL = 20
_PADDING = "\0\x1a\ufeff"
COLOUR = re.compile(r"\x1b\[[0-9;]*m")
NOT_UTF_8 = re.compile("[\udc80-\udcff]")
_CONTROLS = bytes([*range(1, 8), *range(14, 26), *range(28, 32)])
_INNER_ZEROS = re.compile(rb"(?<![\r\n\0])\0++(?![\r\n])")
_FEWEST_BYTES_TO_JUDGE = 64
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *+"(?:[^"]++|"")*+$')

COMMENT = re.compile(r"[ \t]*\"?(?:#(?!N/A|NV\b|[A-Z/0]+[!?])+|%+|//+|```)")
"""Spreadsheets' errors, such as #N/A and #DIV/0!, are cells."""


class Lines:
    """A batch, in either of two forms. Each is made from the other when it is asked for."""

    def __init__(self, numbers: Sequence[int], text: list[str] | str, unfinished: bool = False) -> None:
        """`text` is a list of lines, or one string with a line feed after each."""
        self.numbers, self._given = numbers, text
        self.unfinished = unfinished
        """This is the file's last line, and it has no line end."""

    @cached_property
    def text(self) -> list[str]:
        return self._given.split("\n")[:-1] if isinstance(self._given, str) else self._given

    @property
    def joined(self) -> str:
        return self._given if isinstance(self._given, str) else "\n".join(self._given) + "\n"


def is_binary(head: bytes) -> bool:
    """Text has few control bytes, even after a serial port's noise. Zeros between lines are a logger's padding."""
    if wide_encoding(head) or len(head) < _FEWEST_BYTES_TO_JUDGE:
        return False
    controls = len(head) - len(head.translate(None, _CONTROLS)) + len(_INNER_ZEROS.findall(head))
    return controls > max(_FEWEST_BYTES_TO_JUDGE / 8, (len(head) - head.count(0)) / 25)


class Text:
    """A file of text, and how it is encoded."""

    def __init__(self, incoming: Incoming, notes: Notes, encoding: str | None, sheet: bool) -> None:
        self.incoming, self.sheet, self._notes = incoming, sheet, notes
        self.encoding = wide_encoding(incoming.head) or "utf-8"
        self.legacy = checked_encoding(encoding) if encoding else None
        """The code page of the lines that are not in `encoding`, once there has been one."""

    def batches(self) -> Iterator[Lines]:
        """Each holds the lines that have arrived; a line ended by CR does not wait for an LF."""
        return join_quoted(self._lines())

    def _pieces(self) -> Iterator[str]:
        errors = "surrogateescape" if self.encoding == "utf-8" else "replace"
        decoder, padded, started = codecs.getincrementaldecoder(self.encoding)(errors), 0, False
        while True:
            data = self.incoming.read_some(_BYTES_A_BATCH)
            text = decoder.decode(data, final=not data)
            for letter in _PADDING:
                text = text.replace(letter, "") if letter in text else text  # Looking is far quicker.
            padded, started = 0 if text else padded + len(data), started or bool(text)
            # A logger's file may end in any amount of padding.
            if padded > _LONGEST_LINE and (self.incoming.live or not started):
                raise InputError(
                    f"{self.incoming.name} gives only zero bytes; check that it is the recording"
                )
            if text:
                yield text
            if not data:
                return

    def _lines(self) -> Iterator[Lines]:
        rest, number, after_return = "", 1, False
        for text in self._pieces():
            whole = rest + (text.removeprefix("\n") if after_return else text)
            after_return = text.endswith("\r")
            if "\r" in whole:
                whole = whole.replace("\r\n", "\n").replace("\r", "\n")
            whole = COLOUR.sub("", whole) if "\x1b" in whole else whole
            end = whole.rfind("\n") + 1
            ended, rest = whole[:end], whole[end:]
            if ended:
                lines = Lines(range(number, number := number + ended.count("\n")), ended)
                yield lines if ended.isascii() else Lines(lines.numbers, self._recoded(lines.text))
            if len(rest) > _LONGEST_LINE:
                raise InputError(
                    f"line {number} of {self.incoming.name} is over a million characters long; "
                    "save the data as CSV or JSON Lines, with one sample a line"
                )
        if rest:
            yield Lines([number], self._recoded([rest]), unfinished=True)

    def _recoded(self, lines: list[str]) -> list[str]:
        foreign = {
            at: line.encode(errors="surrogateescape")
            for at, line in enumerate(lines)
            if NOT_UTF_8.search(line)
        }
        if foreign and not self.legacy:
            self.legacy = legacy_encoding(foreign.values())
            self._notes.say(
                f"Text in {self.incoming.name} that is not UTF-8 was read as {self.legacy}; "
                f"{Option('encoding')} names another."
            )
        for at, data in foreign.items():
            lines[at] = data.decode(self.legacy or "", "replace")
        return lines


Spans = dict[int, tuple[int, int]]
"""Where each column's cell starts and ends in a line."""


class TextTable(Table):
    text: Text

    @abstractmethod
    def spans(self, line: str) -> Spans:
        """Of a row as the file has it, without its line end. Empty if its cells cannot be placed."""


def _has_open_quote(lines: Lines) -> bool:
    return '"' in lines.joined and any(line.count('"') % 2 for line in lines.text)


def join_quoted(batches: Iterator[Lines]) -> Iterator[Lines]:
    """Make one line of a row whose quoted cell holds line breaks. A quote that never closes joins nothing."""
    held: list[tuple[int, str]] = []
    for batch in batches:
        if not held and not _has_open_quote(batch):
            yield batch
            continue
        ready: list[tuple[int, str]] = []
        for number, line in zip(batch.numbers, batch.text, strict=True):
            odd = line.count('"') % 2
            opens = odd and _OPEN_QUOTE.search(line) and not COMMENT.match(line) and line[0] != "{"
            if held and odd and not (opens and line[1:2].isalnum() and line[0] == '"'):
                ready.append((held[0][0], "\n".join([*(text for _, text in held), line])))
                held = []
            elif opens or len(held) >= MOST_LINES_IN_A_CELL:
                ready += held
                held = []
                (held if opens else ready).append((number, line))
            else:
                (held or ready).append((number, line))
        if ready:
            yield Lines([number for number, _ in ready], [text for _, text in ready], batch.unfinished)
    if held:
        yield Lines([number for number, _ in held], [text for _, text in held])
