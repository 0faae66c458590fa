"""A session as the stores keep it: a checksum, then MessagePack. Never pickle."""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import msgspec
import numpy as np

from quatstream.filters import snapshot
from quatstream.filters.program import Program
from quatstream.protocol.errors import QuatstreamError
from quatstream.sessions.session import Session, SessionFilter


def _from_version_1(fields: dict[str, Any]) -> dict[str, Any]:
    """It had one part, and no whole numbers."""
    places = {name: (start, stop, False) for name, (start, stop) in fields["places"].items()}
    return fields | {"map": _packed_map([places], [(0, 0)])}


VERSION = 2
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: _from_version_1}
"""For each old version, what turns its records into the next version's. The filter inside is a
snapshot, which has a version and migrations of its own."""

_PLAIN_FIELDS = (
    "id", "uid", "label", "ttl_s", "created_at", "active_at", "next_seq", "writer", "resumable", "marks"
)  # fmt: skip
_maps: WeakKeyDictionary[Program, bytes] = WeakKeyDictionary()


class Record(NamedTuple):
    id: str
    summary: bytes
    """JSON, so that sessions can be listed without loading them."""
    body: bytes
    expires_at: float | None


def _packed_map(layouts: list[Any], parts: list[tuple[int, int]]) -> bytes:
    """Each layout gives (start, stop, is int64) by name. Each part of the signal has a layout's index, and a start."""
    return zlib.compress(msgspec.msgpack.encode([layouts, parts]), 9)


def _map_of(program: Program) -> bytes:
    """What lies where in the state, so that a later version can read it whatever its own layout is."""
    if program not in _maps:
        layouts = list(dict.fromkeys(section.layout for section in program.sections))
        _maps[program] = _packed_map(
            [{name: place[:3] for name, place in layout.places.items()} for layout in layouts],
            [(layouts.index(section.layout), section.place.start) for section in program.sections],
        )
    return _maps[program]


def _state_by_name(fields: dict[str, Any]) -> Any:
    views = np.frombuffer(fields["state"], "<f8"), np.frombuffer(fields["state"], "<i8")
    layouts, parts = msgspec.msgpack.decode(zlib.decompress(fields["map"]))
    state = [
        {name: views[whole][at + start : at + stop] for name, (start, stop, whole) in layouts[index].items()}
        for index, at in parts
    ]
    return state[0] if fields["snapshot"]["version"] == 1 else state


def summary_of(description: dict[str, Any]) -> dict[str, Any]:
    """For lists of sessions, which the metrics of each part could make a hundred times as long."""
    return description | {
        "metrics": {name: value for name, value in description["metrics"].items() if name != "parts"}
    }


def encode(session: Session) -> Record:
    summary = summary_of(session.describe())
    fields = {name: getattr(session, name) for name in _PLAIN_FIELDS}
    fields |= {
        "version": VERSION,
        "snapshot": {"format": snapshot.FORMAT, "version": snapshot.VERSION, "config": summary["config"]},
        "map": _map_of(session.filter.program),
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
        restored = SessionFilter.from_store({**fields["snapshot"], "state": _state_by_name(fields)})
        width = restored.config.width
        held = [(seq, np.frombuffer(rows, "<f8").reshape(3, -1, width)) for seq, rows in fields["held"]]
        return Session(filter=restored, held=held, **{name: fields[name] for name in _PLAIN_FIELDS})
    except (LookupError, TypeError, ValueError, zlib.error, msgspec.DecodeError) as error:
        raise corrupt(id, error) from None


def read_summary(id: str, summary: bytes) -> dict[str, Any]:
    try:
        return msgspec.json.decode(summary, type=dict[str, Any])
    except (TypeError, ValueError, msgspec.DecodeError):
        return {"id": id, "error": "corrupt_session"}
