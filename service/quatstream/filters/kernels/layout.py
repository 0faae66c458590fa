"""Where the fields of a chain lie, in working memory and in the state. Nothing else knows an offset.

A filter's state is one flat array, all zero at the start, whose whole numbers are stored as int64. A call copies
it into working memory, where each part's state is followed by its scratch and its own parts; columns come last.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from quatstream.filters.kernels.stage import SPANS, Column, Field, Part, Role, resolved, whole_vectors
from quatstream.filters.kernels.tile import Stage, Tile
from quatstream.filters.kernels.views import Place, view_class
from quatstream.protocol.rows import Array

_TILE_ITEMS = 256
_TILE_VALUES = 4096
"""In the widest column, unless more items are needed."""
_SPAN_SIZE = 8


class Room(NamedTuple):
    """A column's room in memory, in items on either side of `offset`."""

    offset: int
    past: int
    length: int
    pitch: int


def parts_of(part: Part) -> Iterator[tuple[Field, Part]]:
    return ((field, getattr(part, name)) for name, field in part.fields.items() if field.role is Role.PART)


def family(part: Part) -> Iterator[Part]:
    yield part
    for _, inner in parts_of(part):
        yield from family(inner)


def _size(part: Part, field: Field) -> int:
    if field.length is None:
        return _SPAN_SIZE if field.kind in SPANS else field.pitch(part)
    return resolved(field.length, part) * field.pitch(part)


class Layout:
    """Making one allocates nothing large, and compiles nothing."""

    def __init__(self, stages: Sequence[Stage], least_items: int = 1) -> None:
        self.tile, self.stages = Tile(), stages
        self.parts = {part.name: part for top in (self.tile, *stages) for part in family(top)}
        if len(self.parts) != sum(1 for top in (self.tile, *stages) for _ in family(top)):
            raise TypeError("two parts of the chain have one name")
        self.places: dict[str, Place] = {}
        self.offsets: dict[tuple[Part, str], int] = {}
        """In memory, of each part (under the name "") and of each of its own fields."""
        self.rooms: dict[tuple[Part, str], Room] = {}
        self.kept: list[tuple[int, int, int]] = []
        """The stretches of memory that make up the state: offset in memory, offset in the state, length."""
        self.state_size = self.memory_size = 0
        for part in self.parts.values():
            self._place_part(part)
        self._place_columns(least_items)
        self._view_classes: dict[str, Any] = {}

    def _keep(self, length: int) -> int:
        """Make the next `length` values of memory state. Returns where they lie in it."""
        start, length = self.state_size, whole_vectors(length)
        if length:
            self.kept.append((self.memory_size, start, length))
        self.state_size += length
        self.memory_size += length
        return start

    def _place_part(self, part: Part) -> None:
        base = self.offsets[part, ""] = self.memory_size
        end = whole_vectors(part.fixed_size)
        for name, field in part.fields.items():
            if field.role is Role.STATE:
                size, offset = _size(part, field), end if field.offset is None else field.offset
                end += whole_vectors(size) * (field.offset is None)
                self.offsets[part, name] = base + offset
                most = 1 if field.kind is bool else field.most and resolved(field.most, part)
                start, whole = self.state_size + offset, field.kind in (int, bool)
                if size:
                    place = Place(start, start + size, whole, field.signed and not whole, most)
                    self.places[f"{part.name}.{name}"] = place
        self._keep(end)
        for name, field in part.fields.items():
            if field.role is Role.SCRATCH:
                self.offsets[part, name] = self.memory_size
                self.memory_size += whole_vectors(_size(part, field))

    def _place_columns(self, least_items: int) -> None:
        pasts: dict[tuple[Part, str], int] = {}
        for part in self.parts.values():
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
            stop = self._keep(past * pitch) + whole_vectors(past * pitch)
            if past:
                self.places[f"{part.name}.{name}"] = Place(stop - past * pitch, stop, False, True, None)
            length = self.items + 1 + -(-8 // pitch)  # Whole vectors may reach past the last item.
            self.rooms[part, name] = Room(self.memory_size, past, length, pitch)
            self.memory_size += whole_vectors(length * pitch)

    def nanoseconds(self) -> float:
        return sum(part.nanoseconds() for part in self.parts.values())

    def carry_over(self, state: Array, other: "Layout", other_state: Array) -> None:
        """Copy the fields that another chain has too. Of a column's past, that is as much as both keep."""
        for name, place in self.places.items():
            if source := other.places.get(name):
                count = min(place.stop - place.start, source.stop - source.start)
                state[place.stop - count : place.stop] = other_state[source.stop - count : source.stop]

    def view(self, name: str, state: Array) -> Any:
        return self._view_class(name)(state, state.view(np.int64))

    def _view_class(self, name: str) -> Any:
        if name not in self._view_classes:
            self._view_classes[name] = view_class(self.parts[name], self.places)
        return self._view_classes[name]

    @cached_property
    def _reporters(self) -> list[Any]:
        return [
            self._view_class(name)
            for name, part in self.parts.items()
            if type(part).metrics is not Part.metrics
        ]

    def metrics(self, state: Array) -> dict[str, Any]:
        """Counts of one name add up."""
        found: dict[str, Any] = {}
        wholes = state.view(np.int64)
        for reporter in self._reporters:
            own = reporter(state, wholes).metrics()
            if not found.keys().isdisjoint(own):
                own |= {name: found[name] + own[name] for name in own.keys() & found.keys()}
            found |= own
        return found
