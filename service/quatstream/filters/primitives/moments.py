"""Sums of x x^T and x d^T for least squares, added to in batches so that each sum is loaded once for many rows.

A row is x followed by eight values that start with its target d. The sums are the upper triangle of x row^T,
stored as tiles of four rows by eight columns in the order that `add_batch` visits them.
"""

from quatstream.filters.compiler.jit import kernel
from quatstream.filters.compiler.spans import Rows, Values, load4, load8, store
from quatstream.filters.compiler.vectors import broadcast4, lane, pack, wzyx, yxwz, zwxy
from quatstream.filters.primitives.products import broadcast_lanes, multiply_add, real_load, real_store

BATCH = 8
"""Rows that are added together."""


def moment_count(size: int) -> int:
    return size * (size + 16) // 2


@kernel
def _add_to_tiles(tile: Values, rows: Rows, top: int, left: int, tiles: int) -> Values:
    """Add to one, two or three tiles, which share their loads. Returns the next tile."""
    last = tile + 32 * (tiles - 1)
    first, second, third = real_load(tile, 4), real_load(tile + 32 * (tiles > 1), 4), real_load(last, 4)
    for t in range(BATCH):
        factors = broadcast_lanes(load4(rows[t] + top))
        first = multiply_add(factors, load8(rows[t] + left), first, 4)
        if tiles > 1:
            second = multiply_add(factors, load8(rows[t] + (left + 8)), second, 4)
        if tiles > 2:
            third = multiply_add(factors, load8(rows[t] + (left + 16)), third, 4)
    real_store(tile, first, 4)
    if tiles > 1:
        real_store(tile + 32, second, 4)
    if tiles > 2:
        real_store(last, third, 4)
    return tile + 32 * tiles


@kernel
def add_batch(moments: Values, rows: Rows, leak: float) -> None:
    """The sums with the target are then multiplied by `leak`, which shrinks the solution."""
    size, tile = len(rows[0]) - 8, moments
    for top in range(0, size, 4):
        left, count = top, (size + 11 - top) // 8
        if count & 1 and count > 1:
            tile, left = _add_to_tiles(tile, rows, top, left, 3), left + 24
        elif count == 1:
            tile, left = _add_to_tiles(tile, rows, top, left, 1), left + 8
        while left < size + 4:
            tile, left = _add_to_tiles(tile, rows, top, left, 2), left + 16
        if leak < 1.0:
            for row in range(4):
                at = tile + (8 * row - 32 + (size - top) % 8)
                store(at, load4(at) * leak)


@kernel
def unpack(system: Rows, moments: Values) -> None:
    """Lay the sums out as `matrices.solve` takes them."""
    size, tile = len(system), moments
    for top in range(0, size, 4):
        for row in range(top, top + 4):  # The elimination works on whole vectors, which reach past the tiles.
            store(system[row] + (top & ~7), broadcast4(0.0))
            store(system[row] + (size + 4), broadcast4(0.0))
        for left in range(top, size + 4, 8):
            for row in range(4):
                store(system[top + row] + left, load8(tile + 8 * row))
            tile = tile + 32


@kernel
def keep_strictly_linear(system: Rows) -> None:
    """Add the moments of each row times i, j and k, which confines the solution to the form w^H q."""
    i, j, k = pack(1.0, 1.0, -1.0, -1.0), pack(-1.0, 1.0, 1.0, -1.0), pack(1.0, -1.0, 1.0, -1.0)
    for top in range(0, len(system), 4):
        for left in range(top, len(system) + 4, 4):
            x, y, z, w = (
                system[top] + left,
                system[top + 1] + left,
                system[top + 2] + left,
                system[top + 3] + left,
            )
            real = load4(w) - wzyx(load4(x)) * i - zwxy(load4(y)) * j - yxwz(load4(z)) * k
            store(x, wzyx(real) * i)
            store(y, zwxy(real) * j)
            store(z, yxwz(real) * k)
            store(w, real)


@kernel
def take_solution(weights: Values, system: Rows, lanes: int) -> None:
    """From a solved system, as a real weight matrix."""
    for k in range(len(system)):
        solution = load4(system[k] + len(system))
        for channel in range(lanes):
            weights[(k & ~7) * lanes + 8 * channel + (k & 7)] = lane(solution, channel)
