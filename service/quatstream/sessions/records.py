"""A session as the stores keep it: a checksum, then MessagePack. Never pickle."""

import zlib
from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import msgspec
import numpy as np

from quatstream.filters import snapshot
from quatstream.filters.config import Config
from quatstream.filters.program import Program
from quatstream.protocol.errors import QuatstreamError
from quatstream.protocol.results import Layout, arrays_of, layout_of, result_of
from quatstream.protocol.rows import MISSING, WIDTHS, Array, Result, parts_of
from quatstream.sessions.alarms import AlarmLog
from quatstream.sessions.history import HistoryWrite
from quatstream.sessions.session import Session, SessionFilter


def _from_version_1(fields: dict[str, Any]) -> dict[str, Any]:
    """It had one part, no whole numbers, and all of its zeros."""
    places = {name: (start, stop, False) for name, (start, stop) in fields["places"].items()}
    return fields | {"map": _packed_map([places], [(0, 0)]), "kept": None}


def _from_version_2(fields: dict[str, Any]) -> dict[str, Any]:
    """A held result was estimate, error and output in one array. Of the flags, only MISSING can be told from those."""
    signal = fields["snapshot"]["config"].get("signal", _DEFAULTS["signal"])
    *starts, width = accumulate((WIDTHS[kind] for kind in parts_of(signal)), initial=0)

    def by_name(packed: bytes) -> dict[str, bytes]:
        estimate, error, output = np.frombuffer(packed, "<f8").reshape(3, -1, width)
        flags = np.where(np.isnan(error[:, starts]), MISSING, 0).astype(np.uint8)
        arrays = {"estimate": estimate, "error": error, "output": output, "flags": flags}
        return {name: rows.tobytes() for name, rows in arrays.items()}

    return fields | {"history": 0, "held": [(seq, by_name(packed)) for seq, packed in fields["held"]]}


VERSION = 3
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: _from_version_1, 2: _from_version_2}
"""For each old version, what turns its records into the next version's. The filter inside is a
snapshot, which has a version and migrations of its own."""

_PLAIN_FIELDS = (
    "id", "uid", "label", "ttl_s", "created_at", "active_at", "next_seq", "writer", "resumable", "marks", "history"
)  # fmt: skip
_DEFAULTS = Config().model_dump()
"""Fields with these values are left out, so a change to a default is a new version of the record."""
_LEAST_KEPT = 1 / 2
"""A state with more zeros than this allows has yet to fill, and is stored whole. Or else new sessions would take
next to none of `max_stored_bytes`, and then grow far beyond it."""


class Record(NamedTuple):
    id: str
    summary: bytes
    """JSON, so that sessions can be listed without loading them."""
    body: bytes
    expires_at: float | None
    history: HistoryWrite | None = None
    """For a session that keeps one."""

    @property
    def nbytes(self) -> int:
        chunks = self.history.chunks if self.history else ()
        return len(self.summary) + len(self.body) + sum(len(chunk.data) for chunk in chunks)


class _Constants(NamedTuple):
    """What is the same in every record of one configuration, ready encoded."""

    config_json: msgspec.Raw
    snapshot: msgspec.Raw
    map: bytes


_constants: WeakKeyDictionary[Program, _Constants] = WeakKeyDictionary()


def _packed_map(layouts: list[Any], parts: list[tuple[int, int]]) -> bytes:
    """Each layout gives (start, stop, is int64) by name. Each part of the signal has a layout's index, and a start."""
    return zlib.compress(msgspec.msgpack.encode([layouts, parts]), 9)


def _map_of(program: Program) -> bytes:
    """What lies where in the state, so that a later version can read it whatever its own layout is."""
    layouts = list(dict.fromkeys(section.layout for section in program.sections))
    return _packed_map(
        [{name: place[:3] for name, place in layout.places.items()} for layout in layouts],
        [(layouts.index(section.layout), section.place.start) for section in program.sections],
    )


def _constants_of(filter: SessionFilter) -> _Constants:
    if (found := _constants.get(filter.program)) is None:
        config = filter.config.given
        outline = {**snapshot.header(filter.config, filter.program), "config": config}
        found = _constants[filter.program] = _Constants(
            msgspec.Raw(msgspec.json.encode(config)),
            msgspec.Raw(msgspec.msgpack.encode(outline)),
            _map_of(filter.program),
        )
    return found


def _without_zeros(state: Array) -> tuple[memoryview, memoryview | None]:
    """The values that are kept, and a bit for each place to say which. Read as integers, -0.0 is no zero."""
    words = state.astype("<f8", copy=False).view("<i8")
    kept = words.astype(bool)
    values = words[kept]
    if len(values) < _LEAST_KEPT * len(words):
        return words.data, None
    return values.data, np.packbits(kept).data


def _with_zeros(values: bytes, kept: bytes | None) -> Any:
    if kept is None:
        return np.frombuffer(values, "<i8")
    words = np.zeros(8 * len(kept), "<i8")
    words[np.unpackbits(np.frombuffer(kept, np.uint8)).view(bool)] = np.frombuffer(values, "<i8")
    return words


def _state_by_name(fields: dict[str, Any]) -> Any:
    words = _with_zeros(fields["state"], fields["kept"])
    views = words.view("<f8"), words
    layouts, parts = msgspec.msgpack.decode(zlib.decompress(fields["map"]))
    state = [
        {name: views[whole][at + start : at + stop] for name, (start, stop, whole) in layouts[index].items()}
        for index, at in parts
    ]
    return state[0] if fields["snapshot"]["version"] == 1 else state


def _packed_result(result: Result) -> dict[str, memoryview]:
    """By name, so that a new field needs no new version of the record."""
    return {
        name: rows.astype(rows.dtype.newbyteorder("<"), copy=False).data
        for name, rows in arrays_of(result).items()
    }


def _unpacked_result(packed: dict[str, bytes], layout: Layout) -> Result:
    """A field that is newer than the record is NaN."""
    arrays = {
        field.name: np.frombuffer(packed[field.name], field.dtype).reshape(-1, width)
        for field, width in layout.items()
        if field.name in packed
    }
    count = len(arrays["output"])
    newer = {
        field.name: np.full((count, width), np.nan)
        for field, width in layout.items()
        if field.name not in packed
    }
    return result_of(arrays | newer)


def summary_of(description: dict[str, Any]) -> dict[str, Any]:
    """For lists of sessions, which the metrics of each part could make a hundred times as long."""
    metrics = description["metrics"]
    if "parts" not in metrics:
        return description
    return description | {"metrics": {name: value for name, value in metrics.items() if name != "parts"}}


def encode(session: Session) -> Record:
    constants = _constants_of(session.filter)
    summary = summary_of(session.describe(constants.config_json))
    state, kept = _without_zeros(session.filter.state)
    fields = {name: getattr(session, name) for name in _PLAIN_FIELDS}
    fields |= {
        "version": VERSION,
        "snapshot": constants.snapshot,
        "map": constants.map,
        "state": state,
        "kept": kept,
        "held": [(seq, _packed_result(result)) for seq, result in session.held],
    }
    if session.alarms is not None:
        fields["alarms"] = session.alarms.packed()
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
        layout = layout_of(restored.config.row_format)
        held = [(seq, _unpacked_result(packed, layout)) for seq, packed in fields["held"]]
        alarms = AlarmLog.unpacked(fields.get("alarms"))
        return Session(
            filter=restored, held=held, alarms=alarms, **{name: fields[name] for name in _PLAIN_FIELDS}
        )
    except (LookupError, TypeError, ValueError, zlib.error, msgspec.DecodeError) as error:
        raise corrupt(id, error) from None


class _Labelled(msgspec.Struct):
    label: str


def label_of(summary: bytes) -> str | None:
    try:
        return msgspec.json.decode(summary, type=_Labelled).label
    except (ValueError, msgspec.DecodeError):
        return None


def read_summary(id: str, summary: bytes) -> dict[str, Any]:
    try:
        entry = msgspec.json.decode(summary, type=dict[str, Any])
        return {"history": 0} | entry | {"config": _DEFAULTS | entry["config"]}
    except (KeyError, TypeError, ValueError, msgspec.DecodeError):
        return {"id": id, "error": "corrupt_session"}
