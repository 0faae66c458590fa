"""A file, a pipe or a serial port, read as its bytes arrive."""

import os
import select
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import cast

from quatstream.protocol.errors import InputError
from quatstream.sources.notes import printable

CHUNK = 1 << 18
_SIGNATURE_LENGTH = 6


class Incoming:
    def __init__(self, file: BufferedReader, name: str) -> None:
        self.file, self.name = file, name
        self.status = os.fstat(file.fileno())
        self.live = not stat.S_ISREG(self.status.st_mode)
        self.head = b""
        """The first bytes, which tell the format. `read` gives them again."""
        while len(self.head) < _SIGNATURE_LENGTH and (more := file.read1(CHUNK)):
            self.head += more
        self._unread = self.head
        self.consumed = 0

    def read_some(self, most: int = CHUNK) -> bytes:
        """Whatever has arrived; it waits only if nothing has. Empty at the end."""
        data, self._unread = self._unread[:most], self._unread[most:]
        data = data or self.file.read1(most)
        self.consumed += len(data)
        return data

    def read(self, size: int = CHUNK, /) -> bytes:
        data = b""
        while len(data) < size and (more := self.read_some(size - len(data))):
            data += more
        return data

    def arrives_within(self, seconds: float) -> bool:
        try:
            return seconds > 0 and bool(select.select([self.file], [], [], seconds)[0])
        except OSError:  # Windows can only watch sockets.
            return False

    @property
    def progress(self) -> float | None:
        """The share that has been read, where there is an end to measure it by."""
        return None if self.live else self.file.tell() / max(self.status.st_size, 1)


@contextmanager
def open_incoming(path: str) -> Iterator[Incoming]:
    """`-` is standard input."""
    if path == "-":
        yield Incoming(cast(BufferedReader, sys.stdin.buffer), "standard input")
        return
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {printable(path)}: {error.strerror}; check the path") from None
    with file:
        yield Incoming(file, printable(Path(path).name))
