"""Sessions in SQLite."""

import asyncio
import contextlib
import itertools
import os
import sqlite3
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from quatstream.protocol.errors import QuatstreamError
from quatstream.sessions.history import Chunk, HistoryWrite
from quatstream.sessions.records import Record
from quatstream.sessions.stores.base import (
    EXPIRY_GRACE_S,
    PAST_IDS,
    UNLIMITED,
    Lease,
    Store,
    StoredHistory,
    exists,
    full,
    no_space,
    unavailable,
)
from quatstream.sessions.stores.sqlite.reserve import Reserve
from quatstream.sessions.stores.sqlite.salvage import is_damage, salvage
from quatstream.sessions.stores.sqlite.schema import open_database

T = TypeVar("T")

FILE_NAME = "sessions.sqlite3"
_EXPIRED_A_ROUND = 10_000
_CHUNKS_A_STATEMENT = 2000
_SALVAGE_PAUSE_S = 60.0
"""After a salvage that failed, as for want of space."""
_NICENESS = 10
"""It leaves the store's thread a tenth of a contended core."""


def _yield_to_streams() -> None:
    """With no core idle, a commit would hold up the event loop for milliseconds. Only Linux can renice one thread."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.nice(_NICENESS)


def _values(rows: int, columns: int) -> str:
    return "VALUES " + ", ".join([f"({', '.join('?' * columns)})"] * rows)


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
        path = self._path = folder.resolve() / FILE_NAME
        self._reserve = Reserve(path)
        self._salvage_after = 0.0
        self._salvaged = False
        self._revocations_stamp = 0
        try:
            self._database = self._reserve.lend(lambda: open_database(path))
            self._mending(self._recount)
        except (sqlite3.Error, OSError, QuatstreamError) as error:
            self._lock.release()
            if isinstance(error, QuatstreamError):
                raise
            detail = f"{path} cannot be opened ({error}); restore it, or choose another --data-dir"
            raise QuatstreamError(detail, "store_unavailable") from None
        self._thread = ThreadPoolExecutor(1, "store", _yield_to_streams)
        self._leases: dict[str, Lease] = {}
        self._epochs = itertools.count(1)

    async def _run(self, work: Callable[[], T]) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, self._mending, work)
        except (sqlite3.Error, OSError) as error:
            raise unavailable(error) from None

    def _mending(self, work: Callable[[], T]) -> T:
        """A damaged page can be neither rewritten nor deleted, and fails every statement that crosses it."""
        try:
            return work()
        except sqlite3.Error as error:
            if not is_damage(error) or time.monotonic() < self._salvage_after:
                raise
        self._salvage_after = time.monotonic() + _SALVAGE_PAUSE_S
        salvage(self._database, self._path)
        self._salvage_after, self._salvaged = 0.0, True
        self._revocations_stamp += 1
        self._recount()
        return work()

    def _recount(self) -> None:
        self._count: int = self._query("SELECT count(*) FROM sessions")[0][0]

    def _measure(self) -> None:
        ((self.stored_bytes,),) = self._query(
            "SELECT (page_count - freelist_count) * page_size "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )

    def _query(self, sql: str, *values: Any) -> list[Any]:
        """Outside `_transaction`, each statement is one of its own."""
        return self._database.execute(sql, values).fetchall()

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        self._database.execute("BEGIN")
        with self._database:  # Commits, or rolls back.
            yield

    def _lease(self, id: str) -> Lease:
        lease = self._leases[id] = Lease(self.name, next(self._epochs))
        return lease

    def _locate(self, id: str) -> Lease | None:
        if id in self._leases:
            return self._leases[id]
        return Lease("", 0) if self._query("SELECT 1 FROM sessions WHERE id = ?", id) else None

    def _delete(self, ids: list[str]) -> int:
        sql = f"DELETE FROM sessions WHERE id IN ({', '.join('?' * len(ids))}) RETURNING id"
        deleted = self._reserve.lend(lambda: self._query(sql, *ids), self._database)
        for (id,) in deleted:
            self._leases.pop(id, None)
        self._count -= len(deleted)
        return len(deleted)

    async def create(self, record: Record, most_sessions: int, most_bytes: int = UNLIMITED) -> Lease:
        def work() -> Lease:
            if self._locate(record.id):
                raise exists(record.id)
            if self._count >= most_sessions:
                raise full(most_sessions)
            self._measure()
            if self.stored_bytes + len(record.summary) + len(record.body) > most_bytes:
                raise no_space()
            self._query(
                "INSERT INTO sessions (id, summary, body, expires_at) VALUES (?, ?, ?, ?)", *record[:4]
            )
            self._count += 1
            self._reserve.top_up()
            return self._lease(record.id)

        return await self._run(work)

    async def locate(self, id: str) -> Lease | None:
        return await self._run(lambda: self._locate(id))

    async def claim(self, id: str, seen: Lease) -> tuple[Lease, bytes] | None:
        def work() -> tuple[Lease, bytes] | None:
            if self._locate(id) != seen:
                return None
            ((body,),) = self._query("SELECT CAST(body AS BLOB) FROM sessions WHERE id = ?", id)
            return self._lease(id), body or b""

        return await self._run(work)

    async def save(self, writes: Sequence[tuple[Lease, Record]]) -> list[bool]:
        def work() -> list[bool]:
            allowed = [self._leases.get(record.id) == lease for lease, record in writes]
            records = [record for _, record in itertools.compress(writes, allowed)]
            histories = {record.id: record.history for record in records if record.history}
            with self._transaction() if histories else contextlib.nullcontext():
                if records:
                    # One statement, since the thread must win the GIL back from a busy event loop after each.
                    self._query(
                        "UPDATE sessions SET summary = new.column2, body = new.column3, expires_at = new.column4 "
                        f"FROM ({_values(len(records), 4)}) AS new WHERE id = new.column1",
                        *itertools.chain.from_iterable(record[:4] for record in records),
                    )
                if histories:
                    self._write_histories(histories)
            return allowed

        return await self._run(work)

    def _write_histories(self, writes: dict[str, HistoryWrite]) -> None:
        spans = [
            (id, after, until)
            for id, write in writes.items()
            for after, until in ((0, write.keep_from), (write.since, UNLIMITED))
        ]
        self._query(
            f"DELETE FROM history WHERE rowid IN (SELECT history.rowid FROM ({_values(len(spans), 3)}) AS span "
            "CROSS JOIN history ON id = span.column1 AND stop > span.column2 AND stop <= span.column3)",
            *itertools.chain.from_iterable(spans),
        )
        chunks = [(id, *chunk) for id, write in writes.items() for chunk in write.chunks]
        for at in range(0, len(chunks), _CHUNKS_A_STATEMENT):
            some = chunks[at : at + _CHUNKS_A_STATEMENT]
            self._query(f"INSERT INTO history {_values(len(some), 4)}", *itertools.chain.from_iterable(some))

    async def history(self, id: str, start: int, stop: int, enough_bytes: int) -> StoredHistory | None:
        def work() -> StoredHistory | None:
            first = "SELECT start FROM history WHERE id = ?1 ORDER BY stop LIMIT 1"
            found = self._query(f"SELECT CAST(summary AS BLOB), ({first}) FROM sessions WHERE id = ?1", id)
            if not found:
                return None
            stored, size = StoredHistory(found[0][0], found[0][1], []), 0
            sql = (
                "SELECT start, stop, CAST(data AS BLOB) FROM history WHERE id = ? AND stop > ? ORDER BY stop"
            )
            if start < stop:
                with contextlib.closing(self._database.execute(sql, (id, start))) as rows:
                    for chunk in itertools.starmap(Chunk, rows):
                        stored.chunks.append(chunk)
                        if chunk.stop >= stop or (size := size + len(chunk.data)) >= enough_bytes:
                            break
            return stored

        return await self._run(work)

    async def history_ends(self, ids: Sequence[str]) -> dict[str, int | None]:
        sql = (
            "SELECT id, (SELECT coalesce(max(stop), 0) FROM history WHERE history.id = sessions.id) "
            f"FROM sessions WHERE id IN ({', '.join('?' * len(ids))})"
        )
        return dict.fromkeys(ids) | dict(await self._run(lambda: self._query(sql, *ids)))

    async def release(self, leases: Sequence[tuple[str, Lease]]) -> None:
        def work() -> None:
            for id, lease in leases:
                if self._leases.get(id) == lease:
                    del self._leases[id]

        await self._run(work)

    async def delete(self, id: str) -> bool:
        return await self._run(lambda: self._delete([id]) > 0)

    async def page(self, after: str, count: int, prefix: str = "") -> list[tuple[str, bytes]]:
        sql = "SELECT id, CAST(summary AS BLOB) FROM sessions WHERE id {} ? AND id < ? ORDER BY id LIMIT ?"
        sql = sql.format(">=" if prefix > after else ">")
        return await self._run(lambda: self._query(sql, max(after, prefix), prefix + PAST_IDS, count))

    async def revoke(self, expiries: Mapping[str, float]) -> None:
        def work() -> None:
            with self._transaction():
                self._query("DELETE FROM revocations WHERE expires_at < ?", time.time())
                self._database.executemany("REPLACE INTO revocations VALUES (?, ?)", expiries.items())
            self._revocations_stamp += 1

        await self._run(lambda: self._reserve.lend(work, self._database))

    async def revocations(self, seen: bytes | None) -> tuple[bytes, dict[str, float]] | None:
        if (stamp := b"%d" % self._revocations_stamp) == seen:
            return None
        sql = "SELECT id, expires_at FROM revocations WHERE expires_at >= ?"
        return stamp, dict(await self._run(lambda: self._query(sql, time.time())))

    async def maintain(self, after_failure: bool) -> None:
        def work() -> None:
            overdue = self._query(
                "SELECT id FROM sessions WHERE expires_at < ?", time.time() - EXPIRY_GRACE_S
            )
            if expired := [id for (id,) in overdue if not self.is_held(id)][:_EXPIRED_A_ROUND]:
                self._delete(expired)
            self._measure()
            if after_failure:
                self._query("REPLACE INTO health VALUES (1, randomblob(65536))")
            self._reserve.top_up()

        await self._run(work)

    async def repair(self, held: Iterable[str]) -> bool:
        salvaged, self._salvaged = self._salvaged, False
        return salvaged

    async def close(self) -> None:
        await self._run(self._database.close)
        self._thread.shutdown()
        self._lock.release()
