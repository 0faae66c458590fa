"""The lines of the file that is being copied, each with its own end."""

import io
from collections.abc import Iterator
from itertools import islice
from typing import TextIO

_LETTERS_A_READ = 1 << 16


def lines_in(text: str) -> TextIO:
    return io.StringIO(text, newline="")


class Source(Iterator[str]):
    """
    >>> source = Source(lines_in("a\\nb\\rc\\r\\nd"))
    >>> next(source), source.take(2), list(source)
    ('a\\n', 'b\\rc\\r\\n', ['d'])
    """

    def __init__(self, file: TextIO) -> None:
        self._file, self._ahead = file, lines_in("")

    def __next__(self) -> str:
        return self._ahead.readline() or next(self._file)

    def take(self, count: int) -> str:
        """The next lines as one string, which is far quicker than making a string of each."""
        taken: list[str] = []
        while text := self._ahead.read() or self._file.read(_LETTERS_A_READ) + self._file.readline():
            ends = text.count("\n") + (text.count("\r") - text.count("\r\n") if "\r" in text else 0)
            if ends >= count:
                self._ahead = lines_in(text)
                taken += islice(self._ahead, count)
                break
            taken.append(text)
            count -= ends
        return "".join(taken)
