"""The snapshot format: a configuration, and the state's scalars and sections by name."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from quatstream.filters.config import Config
from quatstream.filters.kernels.layout import COUNTS, SCALARS, Shape
from quatstream.protocol.errors import InputError
from quatstream.protocol.rows import Array

FORMAT = "quatstream-snapshot"
VERSION = 1
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}
"""For each old version, what turns its snapshots into the next version's."""


@lru_cache(maxsize=256)
def state_places(shape: Shape) -> dict[str, slice]:
    """Where each named part lies in the flat state."""
    sections = {name: place for name, place in shape.sections.items() if place.stop > place.start}
    return {"scalars": slice(0, len(SCALARS)), **sections}


def write_snapshot(config: Config, shape: Shape, state: Array) -> dict[str, Any]:
    parts = {name: state[place].tolist() for name, place in state_places(shape).items()}
    return {"format": FORMAT, "version": VERSION, "config": config.model_dump(), "state": parts}


def _bad(problem: str) -> InputError:
    return InputError(f"{problem}; pass a snapshot just as it was exported", "bad_snapshot")


def upgraded(snapshot: Any) -> dict[str, Any]:
    """The snapshot in today's version, with its outline checked."""
    if not isinstance(snapshot, dict) or snapshot.get("format") != FORMAT:
        raise _bad(f'a snapshot is an object whose "format" is "{FORMAT}"')
    version = snapshot.get("version")
    if type(version) is not int or version < 1:
        raise _bad('the snapshot\'s "version" must be a whole number from 1 up')
    if version > VERSION:
        raise InputError(
            f"the snapshot has format version {version}, but this quatstream reads up to {VERSION}; upgrade it",
            "bad_snapshot",
        )
    if not isinstance(snapshot.get("config"), dict) or not isinstance(snapshot.get("state"), dict):
        raise _bad('the snapshot needs the objects "config" and "state"')
    for old in range(version, VERSION):
        snapshot = MIGRATIONS[old](snapshot)
    return dict(snapshot)


def read_state(shape: Shape, parts: dict[str, Any]) -> Array:
    """The flat state. Kernels index memory by the counts, so a snapshot is trusted in nothing."""
    places = state_places(shape)
    if odd := set(parts) ^ set(places):
        raise _bad(f"the snapshot's state does not fit its config at {ascii(min(map(str, odd)))[:60]}")
    arrays = {}
    for name, place in places.items():
        size = place.stop - place.start
        try:
            values = arrays[name] = np.asarray(parts[name])
        except ValueError:
            raise _bad(f'the snapshot\'s "{name}" is not a flat list') from None
        if values.shape != (size,) or values.dtype.kind not in "fi" or not np.isfinite(values).all():
            raise _bad(f'the snapshot\'s "{name}" must be {size} finite numbers')
    state = np.zeros(shape.state_size)
    for name, place in places.items():
        state[place] = arrays[name]
    counts = state[: len(COUNTS)]
    if (counts != np.floor(counts)).any() or counts.max() > 2**52 or state[: len(SCALARS)].min() < 0:
        raise _bad('the snapshot\'s "scalars" must not be negative, and its counts must be whole')
    return state
