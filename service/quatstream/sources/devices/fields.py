"""The signals in a JSON record, however it is nested, each named by its path."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from quatstream.protocol.rows import MOST_PARTS, parts_of

KINDS = {1: "scalar", 2: "point", 3: "vector", 4: "quaternion"}
_DEEPEST = 6
_KEYS = (("w", "x", "y", "z"), ("qw", "qx", "qy", "qz"), ("x", "y", "z"), ("x", "y"))
_ROTATIONS = ("orientation", "rotation")
_TIMES = ("t", "time", "timestamp", "header")


class Field(NamedTuple):
    signal: str | list[str]
    axes: str
    """As a `Reading` has them."""
    values: list[Any]
    """Not checked yet."""


def _signal(name: str, width: int, is_rotation: bool = False) -> str | list[str]:
    """A long array is taken in threes, as an IMU's or a body's landmarks are, if it divides so."""
    if width == 4 and (is_rotation or name.lower().endswith(_ROTATIONS)):
        return "orientation"
    return KINDS.get(width) or (["scalar"] * width if width % 3 else ["vector"] * (width // 3))


def _find(value: Any, path: tuple[str, ...], is_rotation: bool) -> Iterator[tuple[str, Field]]:
    name = ".".join(path) or "."
    if isinstance(value, list):
        if 0 < len(value) <= 4 * MOST_PARTS and not any(
            isinstance(part, list | dict | str) for part in value
        ):
            yield name, Field(_signal(name, len(value)), " " * len(value), value)
    elif isinstance(value, dict) and len(path) < _DEEPEST:
        if keys := next((keys for keys in _KEYS if all(key in value for key in keys)), None):
            axes = "".join(key[-1] for key in keys)
            yield name, Field(_signal(name, len(keys), is_rotation), axes, [value[key] for key in keys])
        for key, part in value.items():
            yield from _find(part, (*path, key), is_rotation)
    elif (value is None or type(value) in (int, float, Decimal)) and not (path and path[0] in _TIMES):
        yield name, Field("scalar", " ", [value])


def _fields(record: Any) -> dict[str, Field]:
    return dict(_find(record, (), isinstance(record, dict) and "qw" in record))


def names_in(record: Any) -> list[str]:
    return list(_fields(record))


def offered(record: Any, field: str | None, width: int | None) -> dict[str, Field]:
    """The `field`, or several joined by commas. Else what has the `width`, or else the vectors and quaternions.

    >>> record = {"t": 5, "acc": [1, 2, 3], "heat": 20}
    >>> list(offered(record, None, None)), list(offered(record, None, 1))
    (['acc'], ['heat'])
    >>> offered(record, "heat,acc", None)["heat,acc"].signal
    ['scalar', 'vector']
    """
    fields = _fields(record)
    if field in fields:
        return {field: fields[field]}
    if field and all(name in fields for name in field.split(",")):
        parts = [fields[name] for name in field.split(",")]
        kinds = [kind for part in parts for kind in parts_of(part.signal)]
        values = [value for part in parts for value in part.values]
        return {field: Field(kinds, "".join(part.axes for part in parts), values)}
    fitting = {name: found for name, found in fields.items() if len(found.values) == width}
    return fitting or {name: found for name, found in fields.items() if len(found.values) in (3, 4)}
