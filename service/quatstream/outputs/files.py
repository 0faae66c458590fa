"""Output files that appear whole or not at all, and never in an input's place."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from quatstream.protocol.errors import InputError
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


@contextmanager
def open_outgoing(path: str) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place on success. Pipes and devices are written directly."""
    if is_standard_output(path):
        yield sys.stdout.buffer
        return
    if Path(path).is_dir():
        raise InputError(f"{printable(path)} is a folder; name a file to write")
    if Path(path).exists() and not Path(path).is_file():
        with Path(path).open("wb") as device:
            yield device
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        file = draft.open("xb")
    except OSError as error:
        raise InputError(f"cannot write {printable(path)}: {error.strerror}; check its folder") from None
    try:
        with file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def keep_partial(file: BinaryIO, path: str) -> Path | None:
    """Save what `open_outgoing(path)` holds so far under a new name, for rows that cannot be had again."""
    if is_standard_output(path) or Path(file.name) == Path(path):
        return None
    wanted = Path(path)
    names = (wanted.with_stem(f"{wanted.stem}.partial{number if number > 1 else ''}") for number in count(1))
    kept = next(name for name in names if not name.exists())
    file.close()
    shutil.move(file.name, kept)
    return kept
