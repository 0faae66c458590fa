"""The embedded store: one SQLite file in WAL mode, used by one process through one thread."""

import asyncio
import itertools
import sqlite3
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from quatstream.protocol.errors import QuatstreamError
from quatstream.sessions.records import Record, corrupt
from quatstream.sessions.stores.base import EXPIRY_GRACE_S, Lease, Store, exists, full, unavailable

T = TypeVar("T")

FILE_NAME = "sessions.sqlite3"
MIGRATIONS = [
    """
    CREATE TABLE sessions (id TEXT PRIMARY KEY, expires_at REAL, summary BLOB NOT NULL, body BLOB NOT NULL);
    CREATE INDEX expiry ON sessions (expires_at) WHERE expires_at IS NOT NULL;
    CREATE TABLE health (id INTEGER PRIMARY KEY, probe BLOB);
    """,
]
"""Script n takes the schema from version n to n + 1. Add to the end, and never edit one."""


def _open(path: Path) -> sqlite3.Connection:
    if sqlite3.sqlite_version_info < (3, 35):
        detail = (
            f"this Python has SQLite {sqlite3.sqlite_version}, but 3.35 is needed; upgrade it, or use --redis"
        )
        raise QuatstreamError(detail, "store_unavailable")
    version = 0
    if path.exists():
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as reader:
            (version,) = reader.execute("PRAGMA user_version").fetchone()
    if version > len(MIGRATIONS):
        raise QuatstreamError(
            f"{path} has schema version {version}, but this quatstream reads up to {len(MIGRATIONS)}. It is "
            "untouched: upgrade quatstream, or choose another --data-dir",
            "store_unavailable",
        )
    database = sqlite3.connect(path, isolation_level=None, check_same_thread=False, timeout=1)
    database.executescript(
        "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA journal_size_limit=67108864"
    )
    for number, script in enumerate(MIGRATIONS[version:], version + 1):
        database.executescript(f"BEGIN; {script}; PRAGMA user_version={number}; COMMIT")
    return database


class SqliteStore(Store):
    """Leases live in memory: the lock on the folder already keeps other processes out."""

    name = "local"

    def __init__(self, folder: Path) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._lock = FileLock(folder / "lock", thread_local=False)
        try:
            self._lock.acquire(timeout=1)
        except Timeout:
            raise QuatstreamError(
                f"another quatstream server is using {folder}; stop it, or choose another --data-dir",
                "store_unavailable",
            ) from None
        path = folder.resolve() / FILE_NAME
        try:
            self._database = _open(path)
            self._count: int = self._database.execute("SELECT count(*) FROM sessions").fetchone()[0]
        except (sqlite3.Error, QuatstreamError) as error:
            self._lock.release()
            if isinstance(error, QuatstreamError):
                raise
            detail = f"{path} cannot be opened ({error}); restore it, or choose another --data-dir"
            raise QuatstreamError(detail, "store_unavailable") from None
        self._thread = ThreadPoolExecutor(1, "store")
        self._leases: dict[str, Lease] = {}
        self._epochs = itertools.count(1)

    async def _run(self, work: Callable[[], T]) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work)
        except sqlite3.Error as error:
            raise unavailable(error) from None

    def _query(self, sql: str, *values: Any) -> list[Any]:
        """Each statement is a transaction of its own."""
        return self._database.execute(sql, values).fetchall()

    def _lease(self, id: str) -> Lease:
        lease = self._leases[id] = Lease(self.name, next(self._epochs))
        return lease

    def _locate(self, id: str) -> Lease | None:
        if id in self._leases:
            return self._leases[id]
        return Lease("", 0) if self._query("SELECT 1 FROM sessions WHERE id = ?", id) else None

    def _delete(self, condition: str, value: Any) -> int:
        deleted = self._query(f"DELETE FROM sessions WHERE {condition} RETURNING id", value)
        for (id,) in deleted:
            self._leases.pop(id, None)
        self._count -= len(deleted)
        return len(deleted)

    async def create(self, record: Record, most_sessions: int) -> Lease:
        def work() -> Lease:
            if self._locate(record.id):
                raise exists(record.id)
            if self._count >= most_sessions:
                raise full(most_sessions)
            self._query("INSERT INTO sessions (id, summary, body, expires_at) VALUES (?, ?, ?, ?)", *record)
            self._count += 1
            return self._lease(record.id)

        return await self._run(work)

    async def locate(self, id: str) -> Lease | None:
        return await self._run(lambda: self._locate(id))

    async def claim(self, id: str, seen: Lease) -> tuple[Lease, bytes] | None:
        def work() -> tuple[Lease, bytes] | None:
            if self._locate(id) != seen:
                return None
            try:
                ((body,),) = self._query("SELECT CAST(body AS BLOB) FROM sessions WHERE id = ?", id)
            except sqlite3.DatabaseError as error:
                if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_CORRUPT:
                    raise corrupt(id, error) from None
                raise
            return self._lease(id), body

        return await self._run(work)

    async def save(self, writes: Sequence[tuple[Lease, Record]]) -> list[bool]:
        def work() -> list[bool]:
            allowed = [self._leases.get(record.id) == lease for lease, record in writes]
            records = [record for _, record in itertools.compress(writes, allowed)]
            if records:
                # One statement, since the thread must win the GIL back from a busy event loop after each.
                self._query(
                    "UPDATE sessions SET summary = new.column2, body = new.column3, expires_at = new.column4 "
                    f"FROM (VALUES {', '.join(['(?, ?, ?, ?)'] * len(records))}) AS new WHERE id = new.column1",
                    *itertools.chain.from_iterable(records),
                )
            return allowed

        return await self._run(work)

    async def release(self, leases: Sequence[tuple[str, Lease]]) -> None:
        def work() -> None:
            for id, lease in leases:
                if self._leases.get(id) == lease:
                    del self._leases[id]

        await self._run(work)

    async def delete(self, id: str) -> bool:
        return await self._run(lambda: self._delete("id = ?", id) > 0)

    async def page(self, after: str, count: int) -> list[tuple[str, bytes]]:
        sql = "SELECT id, CAST(summary AS BLOB) FROM sessions WHERE id > ? ORDER BY id LIMIT ?"
        return await self._run(lambda: self._query(sql, after, count))

    async def maintain(self, after_failure: bool) -> None:
        def work() -> None:
            overdue = time.time() - EXPIRY_GRACE_S
            if self._query("SELECT 1 FROM sessions WHERE expires_at < ? LIMIT 1", overdue):
                self._delete("expires_at < ?", overdue)
            if after_failure:
                self._query("REPLACE INTO health VALUES (1, randomblob(65536))")

        await self._run(work)

    async def close(self) -> None:
        await self._run(self._database.close)
        self._thread.shutdown()
        self._lock.release()
