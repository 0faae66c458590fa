"""Messages of the Sensor Logger app: readings of several sensors, mixed, with times in nanoseconds."""

from collections import Counter
from decimal import Decimal
from operator import attrgetter, itemgetter
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from quatstream.protocol.errors import InputError
from quatstream.protocol.rows import Array
from quatstream.sources.devices.readings import numbers, suits

MOST_SENSORS = 32
"""In one message, which bounds the sessions that it can make."""
_LATEST = 2**63 - 1

_SHAPES = {
    ("", "vector"): ("x", "y", "z"),
    ("", "orientation"): ("qw", "qx", "qy", "qz"),
    # A watch and headphones send these side by side.
    (".acceleration", "vector"): ("accelerationX", "accelerationY", "accelerationZ"),
    (".gravity", "vector"): ("gravityX", "gravityY", "gravityZ"),
    (".rotationRate", "vector"): ("rotationRateX", "rotationRateY", "rotationRateZ"),
    (".quaternion", "orientation"): ("quaternionW", "quaternionX", "quaternionY", "quaternionZ"),
}
_Values = msgspec.defstruct(
    "_Values", [(key, float | None, msgspec.UNSET) for keys in _SHAPES.values() for key in keys]
)
_GETTERS = [(suffix, signal, attrgetter(*keys)) for (suffix, signal), keys in _SHAPES.items()]


class _Entry(msgspec.Struct, gc=False):
    name: str
    time: msgspec.Raw = msgspec.Raw(b"null")
    values: msgspec.Raw = msgspec.Raw(b"null")


class _Envelope(msgspec.Struct, rename="camel"):
    message_id: Annotated[int, msgspec.Meta(ge=0, le=2**53)]
    session_id: str
    payload: list[_Entry]
    device_id: str = ""


_envelope = msgspec.json.Decoder(_Envelope).decode
_values = msgspec.json.Decoder(_Values | None).decode


class Track(NamedTuple):
    """One sensor's samples in one message, oldest first, and no two at the same time."""

    signal: str
    times: NDArray[np.int64]
    rows: Array


class Message(NamedTuple):
    number: int
    device: str
    recording: str
    tracks: dict[str, Track]
    left_out: Counter[str]
    """Readings in no track: `unsupported` (no vector or quaternion), `invalid`, `repeated` or `refused`."""


def _nanoseconds(raw: msgspec.Raw) -> int:
    """From the digits themselves, as a float would lose the last three."""
    text = bytes(raw).strip(b'"')
    if len(text) <= 40 and 0 <= (time := int(text) if text.isdigit() else Decimal(text.decode())) <= _LATEST:
        return int(time)
    raise ValueError("not a time")


def _read_envelope(body: bytes) -> _Envelope:
    try:
        return _envelope(body)
    except msgspec.ValidationError as error:
        raise InputError(
            f"this is not a Sensor Logger message ({error}); send messageId, sessionId, deviceId, and a payload "
            "of readings that each have a name, a time and values",
            "bad_field",
        ) from None
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"the message is not JSON ({error}); send it as the app does", "bad_json") from None


def _track(signal: str, samples: dict[int, tuple[float, ...]]) -> Track:
    """Filled row by row: one large conversion would hold the GIL against the server's event loop."""
    ordered = sorted(samples.items(), key=itemgetter(0))
    times, rows = np.empty(len(ordered), np.int64), np.empty((len(ordered), len(ordered[0][1])))
    for index, (time, row) in enumerate(ordered):
        times[index], rows[index] = time, row
    return Track(signal, times, rows)


def parse(body: bytes) -> Message:
    """A reading that cannot be used is counted, and does not spoil the rest."""
    envelope = _read_envelope(body)
    found: dict[str, tuple[str, dict[int, tuple[float, ...]]]] = {}
    left_out: Counter[str] = Counter()
    for entry in envelope.payload:
        groups: list[tuple[str, str, Any]] = []
        try:
            if (values := _values(entry.values)) is not None:
                for suffix, signal, get in _GETTERS:
                    if (row := get(values)).count(msgspec.UNSET) < len(row):
                        groups.append((entry.name + suffix, signal, numbers(row)))
            time = _nanoseconds(entry.time) if groups else 0
        except (ValueError, ArithmeticError, RecursionError, msgspec.DecodeError):
            left_out["invalid" if bytes(entry.values).startswith(b"{") else "unsupported"] += 1
            continue
        if not groups:
            left_out["unsupported"] += 1
        for sensor, signal, row in groups:
            if not suits(signal, row):
                left_out["invalid"] += 1
            elif sensor not in found and len(found) == MOST_SENSORS:
                left_out["refused"] += 1
            elif (known := found.setdefault(sensor, (signal, {})))[0] != signal:
                left_out["invalid"] += 1
            elif time in known[1]:
                left_out["repeated"] += 1
            else:
                known[1][time] = row
    tracks = {sensor: _track(*known) for sensor, known in found.items()}
    return Message(envelope.message_id, envelope.device_id, envelope.session_id, tracks, left_out)
