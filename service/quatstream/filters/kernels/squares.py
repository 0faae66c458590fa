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

_FADE = (1 - 1 / 5000) ** BATCH
_LONGEST_WAIT = 256
"""Rows between solutions. Early on it is about an eighth of the rows seen."""
_RIDGE = 0.05
"""The prior, in rows' worth of each entry's own energy."""
_SHARED_RIDGE = 0.02
"""More of it from the mean energy, so that a nearly still axis is not given huge weights."""


@kernel
def _accumulate(p: Record, m: Pointer) -> None:
    size, pitch = p.size, p.size + 8
    tile, rows = m + p.moments, m + p.pending
    leaky_fade = _FADE * p.keep**BATCH
    for top in range(0, size, 4):
        for left in range(top & ~7, pitch, 8):
            fade = _FADE if left < size else leaky_fade
            a, b = load8(tile) * fade, load8(tile + 8) * fade
            c, d = load8(tile + 16) * fade, load8(tile + 24) * fade
            for t in range(BATCH):
                across, down = load8(rows + (t * pitch + left)), rows + (t * pitch + top)
                a, b = fma(across, down[0], a), fma(across, down[1], b)
                c, d = fma(across, down[2], c), fma(across, down[3], d)
            store(tile, a)
            store(tile + 8, b)
            store(tile + 16, c)
            store(tile + 24, d)
            tile = tile + 32


@kernel
def _keep_strictly_linear(system: Pointer, size: int) -> None:
    """Add the moments of each row times i, j and k, which confines the solution to the form w^H q."""
    pitch = size + 8
    for top in range(0, size, 4):
        for left in range(top & ~7, size + 4, 4):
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
        for left in range(top & ~7, pitch, 8):
            for row in range(4):
                store(system + ((top + row) * pitch + left), load8(tile + 8 * row))
            tile = tile + 32
    if p.kind == STRICTLY_LINEAR:
        _keep_strictly_linear(system, size)
    mean = 0.0
    for k in range(size):
        mean += system[k * (pitch + 1)] / size
    ridge = _RIDGE / max(scalars_at(m).solved_rows, 1.0)
    for k in range(size):
        system[k * (pitch + 1)] += ridge * (system[k * (pitch + 1)] + _SHARED_RIDGE * mean) + TINY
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
        solution = load4(system + (k * pitch + size)) / system[k * (pitch + 1)]
        for row in range(k):
            at = system + (row * pitch + size)
            store(at, fma(solution, -system[row * pitch + k], load4(at)))
        for channel in range(lanes):
            m[p.steady + (k & ~7) * lanes + 8 * channel + (k & 7)] = lane(solution, channel)


@kernel
def _end_batch(p: Record, m: Pointer) -> None:
    s = scalars_at(m)
    _accumulate(p, m)
    s.solved_rows = s.solved_rows * _FADE + BATCH
    wait = 2 * BATCH
    while wait < _LONGEST_WAIT and 8 * wait <= s.solved_rows:
        wait *= 2
    if int(s.rows) % wait == 0:
        steady, fast = m[p.scores + 1], m[p.scores + 2]
        if steady > 4.0 * fast:  # The past misleads, as when the system has changed: let go of it faster.
            chunks = p.size // 8
            scale(m + p.moments, 32 * chunks * (chunks + 3), 0.5)
            s.solved_rows *= 0.5
        _solve(p, m)


@inline
def add_row(p: Record, m: Pointer, target: Vector, weight: float) -> None:
    """Take in x and its target, as `weight` of a sample."""
    s = scalars_at(m)
    size = p.size
    slot = int(s.rows) & (BATCH - 1)
    row = m + (p.pending + slot * (size + 8))
    factor = 1.0 if weight == 1.0 else math.sqrt(weight)
    for k in range(0, size, 8):
        store(row + k, load8(m + (p.x + k)) * factor)
    store(row + size, target * factor)
    store(row + (size + 4), spread4(0.0))
    s.rows += 1.0
    if slot == BATCH - 1:
        _end_batch(p, m)
