"""A session as the stores keep it: a checksum, then MessagePack. Never pickle."""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
import numpy as np

from quatstream.filters import snapshot
from quatstream.protocol.errors import QuatstreamError
from quatstream.sessions.session import Session, SessionFilter

VERSION = 1
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}
"""For each old version, what turns its records into the next version's. The filter inside is a
snapshot, which has a version and migrations of its own."""

_PLAIN_FIELDS = (
    "id", "uid", "label", "ttl_s", "created_at", "active_at", "next_seq", "writer", "resumable", "marks"
)  # fmt: skip


class Record(NamedTuple):
    id: str
    summary: bytes
    """JSON, so that sessions can be listed without loading them."""
    body: bytes
    expires_at: float | None


def encode(session: Session) -> Record:
    summary = session.describe()
    fields = {name: getattr(session, name) for name in _PLAIN_FIELDS}
    fields |= {
        "version": VERSION,
        "snapshot": {"format": snapshot.FORMAT, "version": snapshot.VERSION, "config": summary["config"]},
        "places": {name: (place.start, place.stop) for name, place in session.filter.places.items()},
        "state": session.filter.state.astype("<f8", copy=False).data,
        "held": [(seq, rows.astype("<f8", copy=False).data) for seq, rows in session.held],
    }
    packed = msgspec.msgpack.encode(fields)
    body = zlib.crc32(packed).to_bytes(4, "little") + packed
    return Record(session.id, msgspec.json.encode(summary), body, session.expires_at)


def corrupt(id: str, cause: object) -> QuatstreamError:
    return QuatstreamError(
        f'the stored session "{id}" cannot be read ({cause}); restore it from a backup or delete it',
        "corrupt_session",
    )


def decode(id: str, body: bytes) -> Session:
    try:
        if zlib.crc32(body[4:]).to_bytes(4, "little") != body[:4]:
            raise ValueError("its checksum is wrong")
        fields = msgspec.msgpack.decode(body[4:])
        if fields["version"] > VERSION:
            raise ValueError(f"it has format {fields['version']}, which needs a newer quatstream")
        for old in range(fields["version"], VERSION):
            fields = MIGRATIONS[old](fields)
        state = np.frombuffer(fields["state"], "<f8")
        parts = {name: state[start:stop] for name, (start, stop) in fields["places"].items()}
        restored = SessionFilter.from_snapshot({**fields["snapshot"], "state": parts})
        width = restored.config.width
        held = [(seq, np.frombuffer(rows, "<f8").reshape(3, -1, width)) for seq, rows in fields["held"]]
        return Session(filter=restored, held=held, **{name: fields[name] for name in _PLAIN_FIELDS})
    except (KeyError, TypeError, ValueError, msgspec.DecodeError) as error:
        raise corrupt(id, error) from None


def read_summary(id: str, summary: bytes) -> dict[str, Any]:
    try:
        return msgspec.json.decode(summary, type=dict[str, Any])
    except (TypeError, ValueError, msgspec.DecodeError):
        return {"id": id, "error": "corrupt_session"}
