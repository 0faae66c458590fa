"""Output files that take their name only when they are whole, and never an input's place."""

import os
import secrets
import select
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from quatstream.protocol.errors import InputError, QuatstreamError
from quatstream.sources.notes import printable


def _status(path: str, standard: int) -> os.stat_result | None:
    try:
        return os.fstat(standard) if path == "-" else Path(path).stat()
    except OSError:
        return None


def is_standard_output(path: str) -> bool:
    return path in ("-", "/dev/stdout", "/dev/fd/1")


def check_apart(outputs: Sequence[str], inputs: Sequence[str]) -> None:
    """Refuse an output that is an input or another output, under whatever name or link."""
    if len({Path(path).resolve() for path in outputs}) < len(outputs):
        raise InputError(f"two outputs would go to {printable(outputs[0])}; give each a name of its own")
    read = [status for path in inputs if (status := _status(path, 0)) and status.st_size]
    for path in outputs:
        written = _status(path, 1)
        if written and any(os.path.samestat(written, status) for status in read):
            raise InputError(f"the output {printable(path)} would overwrite the input; choose another name")


class Outgoing:
    """A file with no buffer, so that after a failure it is known just what it holds."""

    def __init__(self, file: BinaryIO, name: str, direct: bool) -> None:
        self._file, self._name = file, name
        self.direct = direct
        """It is standard output, a pipe or a device, so it may end on a terminal."""
        self.seekable = file.seekable()
        self.size = 0
        self.rows = 0
        """The whole rows in it, as its writer counts them."""

    def write(self, data: bytes) -> None:
        with _naming(self._name):
            rest = memoryview(data)
            while rest:
                if not (written := self._file.write(rest) or 0):  # A full pipe that was set not to block.
                    select.select([], [self._file], [])
                self.size, rest = self.size + written, rest[written:]

    def rewrite_start(self, data: bytes) -> None:
        with _naming(self._name):
            self._file.seek(-self.size, os.SEEK_CUR)
            self._file.write(data)
            self._file.seek(self.size - len(data), os.SEEK_CUR)

    def cut(self, size: int) -> None:
        """Take back what lies beyond `size`, unless it has gone to a pipe or others' bytes follow it."""
        with suppress(OSError):
            if self._file.tell() == os.fstat(self._file.fileno()).st_size:
                self._file.truncate(self._file.seek(size - self.size, os.SEEK_CUR))
                self.size = size


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise QuatstreamError(f"cannot write {printable(path)}: {error.strerror}") from None


def _create_draft(target: Path, live: bool) -> BinaryIO:
    if not live:
        return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp").open("xb", buffering=0)
    number = 1
    while True:
        with suppress(FileExistsError):
            return target.with_stem(f"{target.stem}.partial{number if number > 1 else ''}").open(
                "xb", buffering=0
            )
        number += 1


@contextmanager
def open_outgoing(path: str, live: bool = False) -> Iterator[Outgoing]:
    """Write a draft beside `path`, which takes its place on success. Pipes and devices are written directly.

    `live` rows cannot be had again. Their draft is NAME.partial.EXT, which stays however the process ends.
    """
    if is_standard_output(path):
        yield Outgoing(getattr(sys.stdout.buffer, "raw", sys.stdout.buffer), "standard output", direct=True)
        return
    if Path(path).is_dir():
        raise InputError(f"{printable(path)} is a folder; name a file to write")
    if Path(path).exists() and not Path(path).is_file():
        with Path(path).open("wb", buffering=0) as device:
            yield Outgoing(device, path, direct=True)
        return
    target = Path(path).resolve() if Path(path).is_symlink() else Path(path)
    try:
        file = _create_draft(target, live)
    except OSError as error:
        raise InputError(f"cannot write {printable(path)}: {error.strerror}; check its folder") from None
    draft, outgoing = Path(file.name), Outgoing(file, path, direct=False)
    try:
        with file:
            if target.exists():
                shutil.copymode(target, draft)
            yield outgoing
            with _naming(path):
                os.fsync(file.fileno())
        draft.replace(target)
    except BaseException as error:
        if live and outgoing.rows:
            error.add_note(f"The {outgoing.rows:,} rows before the failure are in {draft}.")
        else:
            draft.unlink(missing_ok=True)
        raise
