"""JSON frames, for the stream and for POST /samples."""

from typing import Any, NamedTuple

import msgspec
import numpy as np

from quatstream.filters.config import Config
from quatstream.protocol.errors import InputError, unknown_name
from quatstream.protocol.frames import Frame, too_many_samples
from quatstream.protocol.rows import Array, Result

_ABSENT = msgspec.Raw()
_PIECE = 2048
"""Rows converted in one go. A conversion holds the GIL, so a thread must do a large frame in pieces."""
_MOST_VALUES = 1 << 22
"""A null stands for a row of any width. The rows may come to this many values, or to one for each byte."""


class Envelope(msgspec.Struct, forbid_unknown_fields=True):
    input: msgspec.Raw = _ABSENT
    desired: msgspec.Raw = _ABSENT
    t: msgspec.Raw = _ABSENT
    seq: int | None = None
    ack: int | None = None
    type: str = "samples"
    key: str | None = None


_envelope = msgspec.json.Decoder(Envelope).decode
_plain_rows = msgspec.json.Decoder(list[list[float | None]]).decode
_Values = list[float | None] | dict[str, float | None] | float | None
_any_rows = msgspec.json.Decoder(list[_Values] | dict[str, float | None]).decode
_pieces = msgspec.json.Decoder(list[msgspec.Raw] | dict[str, float | None]).decode
_stamps = msgspec.json.Decoder(list[int | float | str | None] | int | float | str).decode
encode = msgspec.json.Encoder().encode


class Message(NamedTuple):
    type: str
    frame: Frame
    t: msgspec.Raw | None
    """The timestamps as they were written, so that no digit is lost."""


def read_envelope(text: str | bytes) -> Envelope:
    try:
        envelope = _envelope(text)
    except msgspec.ValidationError as error:
        if name := str(error).partition("unknown field `")[2]:
            raise InputError(
                unknown_name("field", name[:-1], Envelope.__struct_fields__[:5]), "bad_field"
            ) from None
        raise InputError(f'{error}; a frame is an object such as {{"input": [[1, 2, 3]]}}') from None
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(
            f"the frame is not JSON ({error}). JSON has no NaN or Infinity: write null for a missing sample",
            "bad_json",
        ) from None
    for index in (envelope.seq, envelope.ack):
        if index is not None and not 0 <= index < 2**63:
            raise InputError("seq and ack are indices of samples, from 0 up")
    return envelope


def _is_absent(raw: msgspec.Raw) -> bool:
    return not raw or (len(raw) == 4 and bytes(raw) == b"null")


def _ragged(name: str, config: Config) -> InputError:
    return InputError(f"{name} rows differ in length; each sample has {config.width} values", "bad_shape")


def _row_values(name: str, config: Config) -> int:
    return config.width * (config.inputs if name == "input" else 1)


def _row(name: str, row: Any, config: Config) -> Any:
    if not isinstance(row, dict):
        return row
    axes = config.order if config.width == 4 else "rgb" if config.signal == "rgb" and "r" in row else "xyz"
    if set(row) != set(axes):
        raise InputError(
            f'a row of {name} has the keys {ascii(sorted(row))[:80]}, but signal "{config.signal}" needs '
            + ", ".join(axes),
            "bad_shape",
        )
    return [row[axis] for axis in axes]


def _check_count(name: str, count: int, size: int, config: Config, most: int) -> None:
    """Before any null is made into a row. `size` is the bytes that the rows were written in."""
    if count > most:
        raise too_many_samples(count, most)
    if (values := count * _row_values(name, config)) > max(size, _MOST_VALUES):
        raise InputError(f"{name} comes to {values} values; split it into smaller frames", "too_large")


def _array(name: str, rows: Any, config: Config) -> Array:
    try:
        return np.array(rows, np.float64)
    except (TypeError, ValueError):
        raise _ragged(name, config) from None


def _small(name: str, raw: Any, config: Config, most: int, maybe_lone: bool = True) -> Array:
    try:
        return _array(name, _plain_rows(raw), config)
    except msgspec.ValidationError:
        rows: Any = _any_rows(raw)
    need = _row_values(name, config)
    # [null, null, null] is one missing sample, not three.
    if maybe_lone and (isinstance(rows, dict) or rows == [None] * need or float in map(type, rows)):
        return _array(name, _row(name, rows, config), config)
    places = [at for at, row in enumerate(rows) if row is not None]
    known = _array(name, [_row(name, rows[at], config) for at in places], config)
    if len(places) == len(rows):
        return known
    if places and known.shape[1:] != (need,):
        raise _ragged(name, config)
    _check_count(name, len(rows), len(raw), config, most)
    filled = np.full((len(rows), need), np.nan)
    filled[places] = known.reshape(-1, need)
    return filled


def _rows(name: str, raw: msgspec.Raw, config: Config, most: int) -> Any:
    if _is_absent(raw):
        return None
    need = _row_values(name, config)
    try:
        if len(raw) < 64 * _PIECE:
            return _small(name, raw, config, most)
        # Counting commas bounds the rows before any is made.
        if (commas := bytes(raw).count(b",")) > most * need:
            raise too_many_samples(commas // need + 1, most)
        if (lists := bytes(raw).count(b"[") - 1) > most:
            raise too_many_samples(lists, most)
        rows = _pieces(raw)
        if isinstance(rows, dict) or len(rows) <= max(_PIECE, need):
            return _small(name, raw, config, most)
        _check_count(name, len(rows), len(raw), config, most)
        parts = [
            _small(name, b"[" + b",".join(rows[at : at + _PIECE]) + b"]", config, most, False)
            for at in range(0, len(rows), _PIECE)
        ]
    except msgspec.ValidationError as error:
        code = "not_finite" if "out of range" in str(error) else "bad_value"
        raise InputError(
            f"{name} must be rows of finite numbers, or null for a missing sample: {error}", code
        ) from None
    except (RecursionError, UnicodeError):
        raise InputError(f"{name} must be rows of numbers") from None
    if len({part.shape[1:] for part in parts}) > 1:
        raise _ragged(name, config)
    return np.concatenate(parts)


def _checked_stamps(raw: msgspec.Raw, count: int) -> msgspec.Raw | None:
    if _is_absent(raw):
        return None
    try:
        stamps = _stamps(raw)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"t must be a number or text, or a list of them: {error}") from None
    if isinstance(stamps, list) and len(stamps) != count:
        raise InputError(
            f"t has {len(stamps)} timestamps for {count} samples; send one for each", "bad_shape"
        )
    return raw


def decode(text: str | bytes, config: Config, most_samples: int) -> Message:
    envelope = read_envelope(text)
    if envelope.type != "samples":
        if envelope.type not in ("flush", "auth"):
            raise InputError(unknown_name("type", envelope.type, ("samples", "flush", "auth")), "bad_field")
        return Message(envelope.type, Frame(np.empty(0), np.empty(0), None, envelope.ack), None)
    inputs = _rows("input", envelope.input, config, most_samples)
    if inputs is None:
        raise InputError('the frame has no input; send {"input": [[...], ...]}', "bad_shape")
    inputs, targets = config.row_format.arrays(
        inputs, _rows("desired", envelope.desired, config, most_samples)
    )
    frame = Frame(inputs, targets, envelope.seq, envelope.ack)
    return Message("samples", frame, _checked_stamps(envelope.t, len(inputs)))


def _listed(rows: Array) -> Any:
    if len(rows) <= _PIECE:
        return rows.tolist()
    pieces = (encode(rows[at : at + _PIECE].tolist())[1:-1] for at in range(0, len(rows), _PIECE))
    return msgspec.Raw(b"[" + b",".join(pieces) + b"]")


def encode_result(
    seq: int,
    durable: int,
    rows: Array,
    fields: tuple[int, ...],
    metrics: dict[str, Any],
    t: msgspec.Raw | None,
) -> bytes:
    """NaN becomes null."""
    result: dict[str, Any] = {"type": "result", "seq": seq, "count": rows.shape[1], "durable": durable}
    for field in fields:
        result[Result._fields[field]] = _listed(rows[field])
    if t is not None:
        result["t"] = t
    result["metrics"] = metrics
    return encode(result)
