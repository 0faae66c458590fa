"""The embedded store: one SQLite file in WAL mode, used by one process through one thread."""

from quatstream.sessions.stores.sqlite.store import SqliteStore

__all__ = ["SqliteStore"]
