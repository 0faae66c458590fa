"""The one kernel that Python calls: for each part of the signal, it takes its chain through the rows tile by tile.

The plan starts with a directory, in rows of three numbers: the count of parts, then for each part where its
chain's rows start, where its state starts, and its first column. A chain's rows are listed in `_chain_rows`.
"""

from collections.abc import Callable, Container, Sequence
from functools import cache

import numpy as np
from numba import types

from quatstream.filters.kernels.binding import StageType, stage_at
from quatstream.filters.kernels.cache import entry_point
from quatstream.filters.kernels.compiler import CHECKED, kernel
from quatstream.filters.kernels.layout import Layout
from quatstream.filters.kernels.plan import Records
from quatstream.filters.kernels.spans import Rows, Values, as_rows, load8, move, store, values_of
from quatstream.filters.kernels.tile import Stage, Tile
from quatstream.filters.kernels.vectors import spread8, within
from quatstream.protocol.rows import Array

_stage_at, _tile_at = stage_at(Stage), stage_at(Tile)


class OverflowedError(ArithmeticError):
    """A number in the state is no longer finite."""


def _chain_rows(layout: Layout, starts: list[int]) -> list[tuple[int, int, int]]:
    carried = [(room.offset, room.pitch, room.past) for room in layout.rooms.values() if room.past]
    stages = [(layout.offsets[stage, ""], at, 0) for stage, at in zip(layout.stages, starts[1:], strict=True)]
    return [
        (len(layout.kept), len(stages), len(carried)),
        (layout.items, starts[0], 0),
        *layout.kept,
        *stages,
        *carried,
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
def _copy(to: Values, source: Values, count: int) -> bool:
    """Returns whether the values are finite."""
    nothing = spread8(0.0)
    for k in range(0, count, 8):
        values = load8(source + k)
        nothing += values - values
        store(to + k, values)
    return bool(within(nothing, 0.0))


def _process(
    plan: Array,
    state: Array,
    inputs: Array,
    targets: Array,
    times: Array,
    rows: Array,
    new_state: Array,
    room: Array,
) -> None:
    records, old, new = values_of(plan), values_of(state), values_of(new_state)
    directory = as_rows(records, len(records) // 3, 3)
    memory = values_of(room) + (-(room.ctypes.data // 8) & 7)  # Whole vectors must not straddle cache lines.
    total, width = targets.shape
    for part in range(_row(directory, 0)[0]):
        chain, state_at, column = _row(directory, 1 + part)
        kept, stages, carried = _row(directory, chain)
        items, tile_at, _ = _row(directory, chain + 1)
        first_stage = chain + 2 + kept
        for k in range(chain + 2, first_stage):
            here, there, count = _row(directory, k)
            _copy(memory + here, old + (state_at + there), count)
        tile, done = _tile_at(memory, records + tile_at), 0
        while done < total:
            tile.is_first, tile.room, tile.taken = done == 0, items, min(items, total - done)
            tile.count, at = tile.taken, done * width + column
            tile.inputs = as_rows(values_of(inputs), total, inputs.shape[1]) + done
            tile.targets = as_rows(values_of(targets) + at, total - done, width)
            tile.times = values_of(times) + done
            tile.estimates = as_rows(values_of(rows) + at, total - done, width)
            tile.errors, tile.outputs = tile.estimates + total, tile.estimates + 2 * total
            for k in range(first_stage, first_stage + stages):
                here, record, _ = _row(directory, k)
                _stage_at(memory + here, records + record).run(tile)
            for k in range(first_stage + stages, first_stage + stages + carried):
                here, pitch, past = _row(directory, k)
                start, end = here - past * pitch, here + tile.count * pitch
                move(memory + start, memory[end - past * pitch : end])
            tile.start += tile.count
            tile.samples += tile.taken
            done += tile.taken
        for k in range(chain + 2, first_stage):
            here, there, count = _row(directory, k)
            if not _copy(new + (state_at + there), memory + here, count):
                raise OverflowedError


def working_memory(size: int) -> Array:
    """For a call whose largest layout has this size. When bounds are checked, reading it before writing shows."""
    return np.full(size + 8, np.nan) if CHECKED else np.empty(max(size, SPARE_SIZE) + 8)


SPARE_SIZE = 0 if CHECKED else 1 << 15
spare_memory: list[Array] = []
"""Working memory of SPARE_SIZE that no call is using. The same stays in cache, whichever filter runs next."""


@cache
def load() -> Callable[..., None]:
    """The compiled `_process`, which runs without the GIL. It skips Numba's check of its arguments' types."""
    flat, table = types.float64[::1], types.float64[:, ::1]
    signature = types.none(flat, flat, table, table, flat, types.float64[:, :, ::1], flat, flat)
    kernel: Callable[..., None] = entry_point(_process, signature, (), nogil=True).entry_point
    return kernel
