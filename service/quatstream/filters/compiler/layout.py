"""Where the fields of a chain lie, in working memory and in the state. Nothing else knows an offset.

A filter's state is one flat array, all zero at the start, whose whole numbers are stored as int64. It holds each
part's state in turn, and then the past of each column. Working memory holds each part's scratch, and then the columns.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from quatstream.filters.compiler.diagnostics import StageError
from quatstream.filters.compiler.stage import Column, Field, Part, Role, resolved, whole_vectors
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.compiler.views import Place, view_class
from quatstream.protocol.rows import Array

_TILE_ITEMS = 512
_TILE_VALUES = 4096
"""In the widest column, unless more items are needed."""


class Room(NamedTuple):
    """A column's room in memory, in items on either side of `offset`. Its past ends at `kept_until` in the state."""

    offset: int
    past: int
    length: int
    pitch: int
    kept_until: int


def parts_of(part: Part) -> Iterator[tuple[Field, Part]]:
    return ((field, getattr(part, name)) for name, field in part.fields.items() if field.role is Role.PART)


def family(part: Part) -> Iterator[Part]:
    yield part
    for _, inner in parts_of(part):
        yield from family(inner)


def _check_keys(parts: list[Part]) -> None:
    keys, names = set(), set()
    for part in parts:
        title = type(part).__name__
        stored = [name for name, field in part.fields.items() if field.role in (Role.STATE, Role.COLUMN)]
        if stored and not part.name:
            raise StageError(
                f'{title} has state or columns, so snapshots need a key for it: `class {title}(..., key="...")`'
            )
        if part.name in names:
            raise StageError(f'two parts of the chain have the key "{part.name}"; give one `.named("...")`')
        if part.name:
            names.add(part.name)
        for key in map(part.key_of, stored):
            if key in keys:
                raise StageError(f'two fields of {title} have the key "{key}"; give one another')
            keys.add(key)


class Layout:
    """Making one allocates nothing large, and compiles nothing."""

    def __init__(self, stages: Sequence[Stage], least_items: int = 1) -> None:
        self.tile, self.stages = Tile(), stages
        self.parts = [part for top in (self.tile, *stages) for part in family(top)]
        _check_keys(self.parts)
        self._named = {part.name: part for part in self.parts if part.name}
        self.places: dict[str, Place] = {}
        self.starts: dict[Part, tuple[int, int]] = {}
        """Of each part, in the state and in working memory."""
        self.offsets: dict[tuple[Part, str], int] = {}
        """Of each field of state or scratch, from its part's start."""
        self.rooms: dict[tuple[Part, str], Room] = {}
        self.state_size = self.memory_size = 0
        for part in self.parts:
            self._place_part(part)
        self._place_columns(least_items)
        self._view_classes: dict[Part, Any] = {}

    def _place_part(self, part: Part) -> None:
        self.starts[part] = self.state_size, self.memory_size
        ends = {role: whole_vectors(size) for role, size in part.fixed_sizes.items()}
        for name, field in part.fields.items():
            if field.role not in ends:
                continue
            offset = self.offsets[part, name] = ends[field.role] if field.offset is None else field.offset
            start, size, whole = self.state_size + offset, field.size(part), field.kind in (int, bool)
            ends[field.role] += whole_vectors(size) * (field.offset is None)
            if field.role is Role.STATE and size:
                most = 1 if field.kind is bool else field.most and resolved(field.most, part)
                self.places[part.key_of(name)] = Place(
                    start, start + size, whole, field.signed and not whole, most
                )
        self.state_size += ends[Role.STATE]
        self.memory_size += ends[Role.SCRATCH]

    def _place_columns(self, least_items: int) -> None:
        pasts: dict[tuple[Part, str], int] = {}
        for part in self.parts:
            for name, field in part.fields.items():
                if isinstance(column := getattr(part, name), Column):
                    key = column.stage, column.field.name
                    needed = max(column.delay + column.reach, resolved(field.past, part))
                    pasts[key] = max(pasts.get(key, 0), needed)
        pitches = {(part, name): part.fields[name].pitch(part) for part, name in pasts}
        # Enough items to pay for moving each column's past along after every tile.
        self.items = max(
            min(_TILE_ITEMS, _TILE_VALUES // max(pitches.values())), least_items, max(pasts.values()) // 4
        )
        for (part, name), past in pasts.items():
            pitch = pitches[part, name]
            stop = self.state_size = self.state_size + whole_vectors(past * pitch)
            self.memory_size += whole_vectors(past * pitch)
            if past:
                self.places[part.key_of(name)] = Place(stop - past * pitch, stop, False, True, None, True)
            length = self.items + 1 + -(-8 // pitch)  # Whole vectors may reach past the last item.
            self.rooms[part, name] = Room(self.memory_size, past, length, pitch, stop)
            self.memory_size += whole_vectors(length * pitch)

    def nanoseconds(self) -> float:
        return sum(part.nanoseconds() for part in self.parts)

    def carry_over(self, state: Array, other: "Layout", other_state: Array) -> None:
        """Copy the fields that another chain has too. Of a column's past, that is as much as both keep."""
        for name, place in self.places.items():
            if source := other.places.get(name):
                count = min(place.stop - place.start, source.stop - source.start)
                state[place.stop - count : place.stop] = other_state[source.stop - count : source.stop]

    def view(self, part: Part | str, state: Array) -> Any:
        """Of a part, or of the one with this key."""
        part = self._named[part] if isinstance(part, str) else part
        if part not in self._view_classes:
            self._view_classes[part] = view_class(part, self.places)
        return self._view_classes[part](state, state.view(np.int64))

    @cached_property
    def _reporters(self) -> list[Any]:
        return [
            view_class(part, self.places) for part in self.parts if type(part).metrics is not Part.metrics
        ]

    def metrics(self, state: Array) -> dict[str, Any]:
        """Counts of one name add up. A part whose figures overflow, as after an edited snapshot, reports as if new."""
        found: dict[str, Any] = {}
        wholes = state.view(np.int64)
        for reporter in self._reporters:
            try:
                own = reporter(state, wholes).metrics()
            except (ArithmeticError, ValueError):
                zeros = np.zeros_like(state)
                own = reporter(zeros, zeros.view(np.int64)).metrics()
            if not found.keys().isdisjoint(own):
                own |= {name: found[name] + own[name] for name in own.keys() & found.keys()}
            found |= own
        return found
