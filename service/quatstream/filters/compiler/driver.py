"""What Python calls: for each part of the signal, it takes its chain through the rows tile by tile.

The plan starts with a directory, in rows of three numbers: the count of parts, then for each part where its
chain's rows start, where its state starts, and its first column. A chain's rows are listed in `_chain_rows`.
"""

import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, cast

import numpy as np
from numba import typeof, types

from quatstream.filters.compiler import cache as kernel_cache
from quatstream.filters.compiler import internals, interpreter, pool
from quatstream.filters.compiler.binding import StageType, returns_stage
from quatstream.filters.compiler.cache import EntryPoint
from quatstream.filters.compiler.jit import CHECKED, INTERPRETED, kernel
from quatstream.filters.compiler.layout import Layout
from quatstream.filters.compiler.pasts import check_pasts
from quatstream.filters.compiler.plan import records_of
from quatstream.filters.compiler.spans import (
    Rows,
    Values,
    as_rows,
    flat,
    load8,
    load_whole,
    move,
    store,
    values_of,
)
from quatstream.filters.compiler.stage import whole_vectors
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.compiler.vectors import broadcast8, either_bits, within
from quatstream.protocol.rows import Array, Flags

_Given = tuple[Rows, Rows, Values]
"""Inputs, targets and times."""
_Results = tuple[Rows, Values, int]
"""A row for each field of the result; the flags; and the row of those at which to start."""
_SPARE_SIZE = 1 << 16
_WORTH_ALIGNING = 16
"""From this many rows on, the state is worked on in a copy whose vectors lie within cache lines."""


class OverflowedError(ArithmeticError):
    """A number in the state is no longer finite."""


def _stage_at(state: Values, memory: Values, record: Values) -> Stage:
    return cast(Stage, interpreter.stage_at(state, memory, record))


def _tile_at(state: Values, memory: Values, record: Values) -> Tile:
    return cast(Tile, interpreter.stage_at(state, memory, record))


returns_stage(_stage_at, Stage)
returns_stage(_tile_at, Tile)


def _chain_rows(layout: Layout, records: list[int]) -> list[tuple[int, int, int]]:
    """Its counts; its state's size; the tile and each stage; and two rows for each column that has a past."""
    tops = [(*layout.starts[top], at) for top, at in zip((layout.tile, *layout.stages), records, strict=True)]
    rooms = [room for room in layout.rooms.values() if room.past]
    pasts = [
        row
        for room in rooms
        for row in ((room.kept_until, room.offset, whole_vectors(room.past * room.pitch)), (room.pitch, 0, 0))
    ]
    return [
        (layout.items, len(layout.stages), len(rooms)),
        (layout.state_size, layout.memory_size, 0),
        *tops,
        *pasts,
    ]


def _linked_records(layouts: list[Layout], is_usual: Callable[[StageType], bool]) -> list[list[Array]]:
    """For each layout, those of its tile and its stages. This is what compiles them, all together."""
    for layout in layouts:
        for part in layout.parts:
            check_pasts(part)
    unlinked = [records_of(layout) for layout in layouts]
    if INTERPRETED:
        return [[interpreter.record(x, top) for top in (x.tile, *x.stages)] for x in layouts]
    methods = {record: record.methods(is_usual) for own in unlinked for record in own}
    pool.load_all([*entry_points(), *(entry for own in methods.values() for entry in own.values())])
    return [[record.linked(methods[record]) for record in own] for own in unlinked]


def make_plan(parts: Sequence[tuple[Layout, int, int]], is_usual: Callable[[StageType], bool]) -> Array:
    """`parts` has each one's layout, the start of its state, and its first column.

    A `specialised` stage gets a kernel of its own if its exact type `is_usual`.
    """
    layouts = dict.fromkeys(layout for layout, _, _ in parts)
    count = (
        1 + len(parts) + sum(len(_chain_rows(layout, [0] * (len(layout.stages) + 1))) for layout in layouts)
    )
    chains, rows, records = {}, list[tuple[int, int, int]](), list[Array]()
    for layout, own in zip(layouts, _linked_records(list(layouts), is_usual), strict=True):
        starts = []
        for record in own:
            starts.append(whole_vectors(3 * count) + sum(map(len, records)))
            records.append(record)
        chains[layout] = 1 + len(parts) + len(rows)
        rows += _chain_rows(layout, starts)
    directory = [
        (len(parts), 0, 0),
        *((chains[layout], state, column) for layout, state, column in parts),
        *rows,
    ]
    numbers = np.pad(np.array(directory, np.int64).ravel(), (0, -3 * count % 8))
    return aligned_copy(np.concatenate([numbers.view(np.float64), *records]))


@kernel
def _row(directory: Rows, index: int) -> tuple[int, int, int]:
    row = directory[index]
    return load_whole(row), load_whole(row + 1), load_whole(row + 2)


@kernel
def _copy(to: Values, source: Values, count: int) -> None:
    if count == 8:  # As most pasts are, for which the loop would be most of the work.
        store(to, load8(source))
        return
    for k in range(0, count, 8):
        store(to + k, load8(source + k))


@kernel
def _is_finite(values: Values, count: int) -> bool:
    a = b = c = d = broadcast8(0.0)
    for k in range(0, count, 8):
        a, b, c, d = b, c, d, either_bits(a, load8(values + k) * 0.0)
    return bool(within((a + b) + (c + d), 0.0))


@kernel
def _run_tile(
    directory: Rows, chain: int, state: Values, memory: Values, records: Values, tile: Tile
) -> None:
    _, stages, columns = _row(directory, chain)
    first_past = chain + 3 + stages
    for k in range(first_past, first_past + 2 * columns, 2):
        kept_until, offset, count = _row(directory, k)
        _copy(memory + (offset - count), state + (kept_until - count), count)
    for k in range(chain + 3, first_past):
        state_at, memory_at, record = _row(directory, k)
        _stage_at(state + state_at, memory + memory_at, records + record).run(tile)
    for k in range(first_past, first_past + 2 * columns, 2):
        kept_until, offset, count = _row(directory, k)
        end = offset + tile.count * _row(directory, k + 1)[0]
        _copy(state + (kept_until - count), memory + (end - count), count)
    tile.start += tile.count
    tile.samples += tile.taken


@kernel
def _run_parts(
    records: Values, old: Values, new: Values, given: _Given, results: _Results, room: Array, checks: bool
) -> None:
    """An empty `old` means in place.

    With `checks`, the new state is searched for numbers that have overflowed.
    """
    directory, (inputs, targets, times) = as_rows(records, len(records) // 3, 3), given
    memory = values_of(room) + (-(room.ctypes.data // 8) & 7)  # Whole vectors must not straddle cache lines.
    count, width, parts = len(targets), len(targets[0]), _row(directory, 0)[0]
    fields, flags, first_row = results
    for part in range(parts):
        chain, state_at, column = _row(directory, 1 + part)
        items, (state_size, memory_size, _) = _row(directory, chain)[0], _row(directory, chain + 1)
        state = memory + memory_size if count >= _WORTH_ALIGNING else new + state_at
        if len(old):
            move(state, old[state_at : state_at + state_size])
        tile, done = _tile_at(state, memory, records + _row(directory, chain + 2)[2]), 0
        while done < count:
            tile.is_first, tile.room, tile.taken = done == 0, items, min(items, count - done)
            tile.count, at = tile.taken, done * width + column
            tile.inputs, tile.times = inputs + done, times + done
            tile.targets = as_rows(flat(targets) + at, count - done, width)
            tile.estimates = as_rows(fields[0] + at, count - done, width)
            tile.errors = as_rows(fields[1] + at, count - done, width)
            tile.outputs = as_rows(fields[2] + at, count - done, width)
            tile.results = as_rows(flat(fields) + at, len(fields), len(fields[0]))
            tile.flags, tile.first_flag, tile.flag_pitch = flags, (first_row + done) * parts + part, parts
            _run_tile(directory, chain, state, memory, records, tile)
            done += tile.taken
        if checks and not _is_finite(state, state_size):
            raise OverflowedError
        if count >= _WORTH_ALIGNING:
            move(new + state_at, state[0:state_size])


def _process_block(
    plan: Array,
    old: Array,
    new: Array,
    inputs: Array,
    targets: Array,
    times: Array,
    rows: Array,
    flags: Flags,
    room: Array,
) -> None:
    fields, count, width = rows.shape
    given = (
        as_rows(values_of(inputs), count, inputs.shape[1]),
        as_rows(values_of(targets), count, width),
        values_of(times),
    )
    results = as_rows(values_of(rows), fields, count * width), values_of(flags), 0
    _run_parts(values_of(plan), values_of(old), values_of(new), given, results, room, True)


def _process_sample(
    plan: Array, state: Array, sample: bytes, rows: Array, flags: Flags, row: int, room: Array, checks: bool
) -> None:
    """In place. `sample` holds the target, any input beside it, and any time. It is answered in one of `rows`."""
    values, new, (fields, count, width) = values_of(sample), values_of(state), rows.shape
    given = (
        as_rows(values + width, 1, len(values) - width),
        as_rows(values, 1, width),
        values + (len(values) - 1),
    )
    results = as_rows(values_of(rows) + row * width, fields, count * width), values_of(flags), row
    _run_parts(values_of(plan), new[0:0], new, given, results, room, checks)


def aligned_copy(state: Array) -> Array:
    room = np.empty(len(state) + 8)
    copy = room[-(room.ctypes.data // 8) & 7 :][: len(state)]
    copy[:] = state
    return copy


class _Spare(threading.local):
    def __init__(self) -> None:
        self.memory = np.empty(_SPARE_SIZE + 8)


spare = _Spare()
"""Working memory that a thread's filters share. The same stays in cache, whichever of them runs next."""


def own_memory(size: int) -> Array | None:
    """Working memory, or None if the spare will do. When bounds are checked, reading it before writing shows."""
    if CHECKED:
        return np.full(size + 8, np.nan)
    return np.empty(size + 8) if size > _SPARE_SIZE else None


class Kernels(NamedTuple):
    """They skip Numba's check of their arguments' types. `block` runs without the GIL."""

    block: Callable[..., None]
    sample: Callable[..., None]


@cache
def entry_points() -> tuple[EntryPoint, EntryPoint]:
    line, table, tables = types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]
    flags = types.uint8[:, ::1]
    block = types.none(line, line, line, table, table, line, tables, flags, line)
    sample = types.none(line, line, typeof(b""), tables, flags, types.int64, line, types.boolean)
    return (
        EntryPoint("block", _process_block, block, for_python=True, nogil=True),
        EntryPoint("sample", _process_sample, sample, for_python=True),
    )


@cache
def load() -> Kernels:
    if INTERPRETED:
        quietly = np.errstate(all="ignore")  # Machine code gives infinity and NaN with no warning.
        return Kernels(quietly(_process_block), quietly(_process_sample))
    return Kernels(*(internals.python_function(kernel_cache.load(entry)) for entry in entry_points()))
