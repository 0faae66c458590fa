"""The steady member of "auto": least squares over a long, fading past, solved now and then.

Real signals are so correlated that a gradient step never finds their weak directions. Summing x x^T in
batches and solving every few hundred samples finds them, at a fraction of the cost of RLS.

A row is x followed by a vector that starts with the target. `moments` holds the upper triangle of the
sum of x row^T, as tiles of four rows by eight columns in the order that `_accumulate` visits them.
"""

import math

from quatstream.filters.kernels.compiler import inline, kernel
from quatstream.filters.kernels.layout import BATCH, STRICTLY_LINEAR, TINY
from quatstream.filters.kernels.memory import scalars_at, scale
from quatstream.filters.kernels.products import real_load, real_step, real_store, spread_lanes
from quatstream.filters.kernels.vectors import (
    Pointer,
    Record,
    Vector,
    fma,
    lane,
    load4,
    load8,
    pack,
    spread4,
    store,
    wzyx,
    yxwz,
    zwxy,
)

_FADE = 1 - 1 / 5000
_LONGEST_WAIT = 256
"""Rows between solutions; early on, about an eighth of the rows seen. A system between two signals changes
less than a signal's own motion does, and waits twice as long."""
_RIDGE = 0.05
"""The prior, in rows' worth of each entry's own energy."""
_SHARED_RIDGE = 0.02
"""More of it from the mean energy, so that a nearly still axis is not given huge weights."""


@inline
def _add_batch(tile: Pointer, across: Pointer, down: Pointer, pitch: int, tiles: int) -> Pointer:
    """Add the pending rows to one tile or to two, which then share their loads. Returns the next tile."""
    first, second = real_load(tile, 4), real_load(tile + 32 * (tiles - 1), 4)
    for t in range(BATCH):
        factors = spread_lanes(load4(down + t * pitch))
        first = real_step(first, load8(across + t * pitch), factors, 4)
        if tiles == 2:
            second = real_step(second, load8(across + (t * pitch + 8)), factors, 4)
    real_store(tile, first, 4)
    if tiles == 2:
        real_store(tile + 32, second, 4)
    return tile + 32 * tiles


@kernel
def _accumulate(p: Record, m: Pointer) -> None:
    size, pitch = p.size, p.size + 8
    tile, rows = m + p.moments, m + p.pending
    leak = p.keep**BATCH
    for top in range(0, size, 4):
        left = top
        while left + 8 < size + 4:
            tile = _add_batch(tile, rows + left, rows + top, pitch, 2)
            left += 16
        if left < size + 4:
            tile = _add_batch(tile, rows + left, rows + top, pitch, 1)
        if leak < 1.0:  # Only the sums with the target fade, which shrinks the solution.
            for row in range(4):
                at = tile + (8 * row - 32 + (size - top) % 8)
                store(at, load4(at) * leak)


@kernel
def _keep_strictly_linear(system: Pointer, size: int) -> None:
    """Add the moments of each row times i, j and k, which confines the solution to the form w^H q."""
    pitch = size + 8
    for top in range(0, size, 4):
        for left in range(top, size + 4, 4):
            at = system + (top * pitch + left)
            x, y, z, w = load4(at), load4(at + pitch), load4(at + 2 * pitch), load4(at + 3 * pitch)
            i, j, k = pack(1.0, 1.0, -1.0, -1.0), pack(-1.0, 1.0, 1.0, -1.0), pack(1.0, -1.0, 1.0, -1.0)
            real = w - wzyx(x) * i - zwxy(y) * j - yxwz(z) * k
            store(at, wzyx(real) * i)
            store(at + pitch, zwxy(real) * j)
            store(at + 2 * pitch, yxwz(real) * k)
            store(at + 3 * pitch, real)


@kernel
def _solve(p: Record, m: Pointer) -> None:
    size, pitch = p.size, p.size + 8
    system, tile = m + p.system, m + p.moments
    for top in range(0, size, 4):
        for row in range(top, top + 4):  # The elimination works on whole vectors, which reach past the tiles.
            store(system + (row * pitch + (top & ~7)), spread4(0.0))
            store(system + (row * pitch + size + 4), spread4(0.0))
        for left in range(top, size + 4, 8):
            for row in range(4):
                store(system + ((top + row) * pitch + left), load8(tile + 8 * row))
            tile = tile + 32
    if p.kind == STRICTLY_LINEAR:
        _keep_strictly_linear(system, size)
    trace = 0.0
    for k in range(size):
        trace += system[k * (pitch + 1)]
    ridge = _RIDGE / max(scalars_at(m).solved_rows, 1.0)
    for k in range(size):
        system[k * (pitch + 1)] += ridge * (system[k * (pitch + 1)] + _SHARED_RIDGE / size * trace) + TINY
    # Gaussian elimination on the upper triangle: the matrix is positive definite, so needs no pivoting.
    for k in range(size):
        pivot_row = system + k * pitch
        if not pivot_row[k] > 0.0:
            return
        inverse = -1.0 / pivot_row[k]
        for left in range((k + 1) & ~7, pitch, 8):
            part = load8(pivot_row + left) * inverse
            for row in range(k + 1, min(left + 8, size)):
                at = system + (row * pitch + left)
                store(at, fma(part, pivot_row[row], load8(at)))
    lanes = p.lanes
    for k in range(size - 1, -1, -1):
        equation = system + k * pitch
        known = other = spread4(0.0)
        for column in range(size - 1, k, -1):
            known, other = fma(load4(system + (column * pitch + size)), equation[column], other), known
        solution = (load4(equation + size) - (known + other)) / equation[k]
        store(equation + size, solution)
        for channel in range(lanes):
            m[p.steady + (k & ~7) * lanes + 8 * channel + (k & 7)] = lane(solution, channel)


@kernel
def end_batch(p: Record, m: Pointer) -> None:
    s = scalars_at(m)
    _accumulate(p, m)
    s.solved_rows += BATCH
    wait = 2 * BATCH
    while wait < _LONGEST_WAIT * (1 if p.lag else 2) and 8 * wait <= s.solved_rows:
        wait *= 2
    if int(s.rows) & (wait - 1) == 0:
        # When fast does much better the past misleads, as after a change of system: let go of it sooner.
        fade = _FADE ** float(wait) * (0.5 if m[p.scores + 1] > 4.0 * m[p.scores + 2] else 1.0)
        scale(m + p.moments, p.moment_count, fade)
        s.solved_rows *= fade
        _solve(p, m)


@inline
def add_row(p: Record, m: Pointer, target: Vector, weight: float) -> bool:
    """Take in x and its target, as `weight` of a sample. Returns whether the batch is full."""
    s = scalars_at(m)
    size = p.size
    slot = int(s.rows) & (BATCH - 1)
    row = m + (p.pending + slot * (size + 8))
    for k in range(0, size, 8):
        store(row + k, load8(m + (p.x + k)))
    store(row + size, target)
    if weight < 1.0:
        scale(row, size + 8, math.sqrt(weight))
    s.rows += 1.0
    return slot == BATCH - 1
