"""The one kernel that Python calls: for each part of the signal, it takes its chain through the rows tile by tile.

The plan starts with a directory, in rows of three numbers: the count of parts, then for each part where its
chain's rows start, where its state starts, and its first column. A chain's rows are listed in `_chain_rows`.
"""

from collections.abc import Callable, Container, Sequence
from functools import cache
from typing import Any

import numpy as np
from numba import types

from quatstream.filters.kernels.binding import StageType, stage_at
from quatstream.filters.kernels.cache import entry_point
from quatstream.filters.kernels.compiler import CHECKED, kernel
from quatstream.filters.kernels.layout import Layout
from quatstream.filters.kernels.plan import Records
from quatstream.filters.kernels.spans import Rows, Values, as_rows, load8, move, store, values_of
from quatstream.filters.kernels.stage import whole_vectors
from quatstream.filters.kernels.tile import Stage, Tile
from quatstream.filters.kernels.vectors import either_bits, spread8, within
from quatstream.protocol.rows import Array

_stage_at, _tile_at = stage_at(Stage), stage_at(Tile)
_WORTH_ALIGNING = 16
"""From this many rows on, the state is worked on in a copy whose vectors lie within cache lines."""


class OverflowedError(ArithmeticError):
    """A number in the state is no longer finite."""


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


def make_plan(parts: Sequence[tuple[Layout, int, int]], usual: Container[StageType]) -> Array:
    """`parts` has each one's layout, the start of its state, and its first column."""
    layouts = dict.fromkeys(layout for layout, _, _ in parts)
    count = (
        1 + len(parts) + sum(len(_chain_rows(layout, [0] * (len(layout.stages) + 1))) for layout in layouts)
    )
    chains, rows, records = {}, list[tuple[int, int, int]](), list[Array]()
    for layout in layouts:
        starts = []
        for top in (layout.tile, *layout.stages):
            starts.append(3 * count + sum(map(len, records)))
            records.append(Records(layout, top).linked(usual))
        chains[layout] = 1 + len(parts) + len(rows)
        rows += _chain_rows(layout, starts)
    directory = [
        (len(parts), 0, 0),
        *((chains[layout], state, column) for layout, state, column in parts),
        *rows,
    ]
    return np.concatenate([np.ravel(directory).astype(np.float64), *records])


@kernel
def _row(directory: Rows, index: int) -> tuple[int, int, int]:
    row = directory[index]
    return int(row[0]), int(row[1]), int(row[2])


@kernel
def _copy(to: Values, source: Values, count: int) -> None:
    for k in range(0, count, 8):
        store(to + k, load8(source + k))


@kernel
def _is_finite(values: Values, count: int) -> bool:
    nothing = spread8(0.0)
    for k in range(0, count, 8):
        nothing = either_bits(nothing, load8(values + k) * 0.0)
    return bool(within(nothing, 0.0))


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


def _process(
    plan: Array,
    old_state: Array,
    inputs: Array,
    targets: Array,
    times: Array,
    rows: Array,
    new_state: Array,
    room: Array,
) -> None:
    """If the two states are one array, it is not searched for numbers that have overflowed."""
    records, old, new = values_of(plan), values_of(old_state), values_of(new_state)
    directory = as_rows(records, len(records) // 3, 3)
    memory = values_of(room) + (-(room.ctypes.data // 8) & 7)  # Whole vectors must not straddle cache lines.
    (total, width), in_place = targets.shape, new_state.ctypes.data == old_state.ctypes.data
    for part in range(_row(directory, 0)[0]):
        chain, state_at, column = _row(directory, 1 + part)
        items, (state_size, memory_size, _) = _row(directory, chain)[0], _row(directory, chain + 1)
        state = memory + memory_size if total >= _WORTH_ALIGNING else new + state_at
        if not in_place or total >= _WORTH_ALIGNING:
            move(state, old[state_at : state_at + state_size])
        tile, done = _tile_at(state, memory, records + _row(directory, chain + 2)[2]), 0
        while done < total:
            tile.is_first, tile.room, tile.taken = done == 0, items, min(items, total - done)
            tile.count, at = tile.taken, done * width + column
            tile.inputs = as_rows(values_of(inputs), total, inputs.shape[1]) + done
            tile.targets = as_rows(values_of(targets) + at, total - done, width)
            tile.times = values_of(times) + done
            tile.estimates = as_rows(values_of(rows) + at, total - done, width)
            tile.errors, tile.outputs = tile.estimates + total, tile.estimates + 2 * total
            _run_tile(directory, chain, state, memory, records, tile)
            done += tile.taken
        if not in_place and not _is_finite(state, state_size):
            raise OverflowedError
        if total >= _WORTH_ALIGNING:
            move(new + state_at, state[0:state_size])


def working_memory(size: int) -> Array:
    """When bounds are checked, reading it before writing shows."""
    return np.full(size + 8, np.nan) if CHECKED else np.empty(max(size, SPARE_SIZE) + 8)


SPARE_SIZE = 0 if CHECKED else 1 << 16
spare_memory: list[Array] = []
"""Working memory of SPARE_SIZE that no call is using. The same stays in cache, whichever filter runs next."""


@cache
def _compiled() -> Any:
    flat, table = types.float64[::1], types.float64[:, ::1]
    signature = types.none(flat, flat, table, table, flat, types.float64[:, :, ::1], flat, flat)
    return entry_point(_process, signature, (), nogil=True)


def load() -> Callable[..., None]:
    """The compiled `_process`, which runs without the GIL. It skips Numba's check of its arguments' types."""
    kernel: Callable[..., None] = _compiled().entry_point
    return kernel
