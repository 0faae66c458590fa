"""The plan: all that kernels read and never write, as one array. It has a record for each part of a chain.

A record has `SLOTS` numbers for each field. Offsets count from the part's own state, working memory or record:

    setting          its value
    state, scratch   offset, length, pitch
    column, table    offset, length, pitch, items before the first, whether it is a table
    part             offsets of its state, its working memory and its record
    virtual method   the address of its machine code
"""

import struct
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from quatstream.filters.compiler import internals
from quatstream.filters.compiler.binding import StageType, method_signature, with_constant_sizes
from quatstream.filters.compiler.cache import EntryPoint, load
from quatstream.filters.compiler.diagnostics import StageError
from quatstream.filters.compiler.layout import Layout, family, parts_of
from quatstream.filters.compiler.spans import Rows
from quatstream.filters.compiler.stage import SLOTS, Column, Declared, Field, Part, Role, resolved
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.protocol.rows import Array


def _run_specialised(stage: Stage, tile: Tile) -> None:
    with_constant_sizes(stage).run(tile)


@cache
def entry_point(stage: StageType, method: str) -> EntryPoint:
    function = _run_specialised if stage.sizes else getattr(stage.cls, method)
    return EntryPoint(f"{stage.cls.__name__}.{method}", function, method_signature(stage, method))


@cache
def method_entry_point(cls: type[Declared], method: str) -> EntryPoint:
    """Classes that inherit a method share its code, unless they narrow the class of a part."""
    owner = next(base for base in cls.__mro__ if method in vars(base))
    shares = issubclass(owner, Declared) and all(
        cls.fields[n].kind is f.kind for n, f in owner.fields.items()
    )
    return entry_point(StageType(owner if shares else cls), method)


@cache
def _address(entry: EntryPoint) -> int:
    return internals.address_of(load(entry))


def _exact_type(part: Part, sizes: tuple[int, ...] = ()) -> StageType:
    parts = tuple((field.name, _exact_type(inner)) for field, inner in parts_of(part))
    return StageType(type(part), parts, sizes)


def _bits(values: Any) -> list[int]:
    numbers = np.ravel(values).tolist()
    return list(struct.unpack(f"{len(numbers)}q", struct.pack(f"{len(numbers)}d", *numbers)))


class Records:
    """The records of a part and of all in it, and after them their tables."""

    def __init__(self, layout: Layout, top: Part) -> None:
        self._layout, self._top = layout, top
        self._starts, count = {}, 0
        for part in family(top):
            self._starts[part], count = count, count + SLOTS * len(part.fields)
        self._numbers, self._sizes = [0] * count, [0] * count
        for part in self._starts:
            for field in part.fields.values():
                self._write(part, field)

    def _put(self, part: Part, slot: int, *numbers: int, is_size: bool = False) -> None:
        start = self._starts[part] + slot
        for record in (self._numbers, self._sizes)[: 1 + is_size]:
            record[start : start + len(numbers)] = numbers

    def _write(self, part: Part, field: Field) -> None:
        layout, value, slot = self._layout, getattr(part, field.name), field.slot
        if field.role is Role.PART:
            starts = np.subtract(layout.starts[value], layout.starts[part]).tolist()
            self._put(part, slot, *starts, self._starts[value] - self._starts[part], is_size=True)
        elif field.role in (Role.STATE, Role.SCRATCH):
            offset, length = layout.offsets[part, field.name], resolved(field.length or 0, part)
            self._put(part, slot, offset, length, field.pitch(part), is_size=True)
        elif field.role is Role.SETTING:
            is_size = field.kind in (int, bool)
            self._put(part, slot, *([int(value)] if is_size else _bits(value)), is_size=is_size)
        elif isinstance(value, Column):
            room = layout.rooms[value.stage, value.field.name]
            if field.kind is not Rows and room.pitch != field.pitch(part):
                raise StageError(
                    f"{type(part).__name__}.{field.name} is declared as {field.kind.__name__}, but is given a "
                    f"column of {room.pitch} values an item; declare it as that column is declared"
                )
            past = room.past if field.role is Role.COLUMN else value.reach
            offset = room.offset - value.delay * room.pitch - layout.starts[part][1]
            self._put(part, slot, offset, room.length, 0, past)
            self._put(part, slot + 2, room.pitch, is_size=True)
        elif field.role is Role.INPUT and value is not None:
            pitch = np.shape(value)[1] if field.kind is Rows else field.pitch(part)
            self._numbers += [0] * (-len(self._numbers) % 8)  # Whole vectors must not straddle cache lines.
            self._put(part, slot, len(self._numbers) - self._starts[part], np.size(value) // pitch)
            self._put(part, slot + 2, pitch, 0, 1, is_size=True)
            self._numbers += _bits(value)

    @property
    def specialised_type(self) -> StageType:
        return _exact_type(self._top, tuple(self._sizes))

    def methods(self, is_usual: Callable[[StageType], bool]) -> dict[int, EntryPoint]:
        """The machine code that these records point to, by the place of its address."""
        top = self._top
        if isinstance(top, Stage) and top.specialised and is_usual(exact := self.specialised_type):
            return {top.fields["run"].slot: entry_point(exact, "run")}
        merged = [
            inner for part in self._starts for f, inner in parts_of(part) if hasattr(f.kind, "__final__")
        ]
        return {
            start + field.slot: method_entry_point(type(part), name)
            for part, start in self._starts.items()
            for name, field in part.fields.items()
            if field.role is Role.METHOD and part not in merged
        }

    def linked(self, methods: dict[int, EntryPoint]) -> Array:
        numbers = np.array(self._numbers + [0] * (-len(self._numbers) % 8), np.int64)
        numbers[list(methods)] = list(map(_address, methods.values()))
        return numbers.view(np.float64)


def records_of(layout: Layout) -> list[Records]:
    return [Records(layout, top) for top in (layout.tile, *layout.stages)]
