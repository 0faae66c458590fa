"""Disk space put by for deleting, which in SQLite takes space before it frees any."""

import contextlib
import os
import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from quatstream.sessions.stores.sqlite.schema import LOG_BYTES

T = TypeVar("T")

_STEP = 1 << 20
_NO_SPACE = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)


class Reserve:
    """A file that outweighs the log, so that in its place the log can be moved into the database and used again."""

    def __init__(self, database: Path) -> None:
        self._path, self._log = database.with_name("reserve"), database.with_name(f"{database.name}-wal")
        self._size = 0

    def top_up(self) -> None:
        with contextlib.suppress(OSError):
            if (wanted := min(self._log.stat().st_size, LOG_BYTES) + _STEP // 2) > self._size:
                with self._path.open("ab", buffering=0) as file:
                    while file.tell() < wanted:
                        file.write(os.urandom(_STEP))  # Zeros take no space on a disk that compresses.
                    self._size = file.tell()

    def lend(self, work: Callable[[], T], database: sqlite3.Connection | None = None) -> T:
        """Do `work`, with the reserve's space if it fails for want of any."""
        try:
            return work()
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF not in _NO_SPACE:
                raise
        self._path.unlink(missing_ok=True)
        self._size = 0
        if database is None:
            return work()
        # Some builds overwrite whatever is deleted, which takes as much log as the session is long.
        _try(database, "PRAGMA secure_delete=FAST; PRAGMA wal_checkpoint(RESTART)")
        result = work()
        _try(database, "PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(RESTART)")
        return result


def _try(database: sqlite3.Connection, script: str) -> None:
    with contextlib.suppress(sqlite3.OperationalError):
        database.executescript(script)
