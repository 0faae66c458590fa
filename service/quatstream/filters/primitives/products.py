"""Products of weights and regressors, whose lengths are multiples of eight.

A real weight matrix W has a column for each lane of a sample, and is stored as eight values of each column in
turn. Quaternion weights are stored like their regressor.
"""

from quatstream.filters.compiler.jit import kernel
from quatstream.filters.compiler.spans import Values, load4, load8, store
from quatstream.filters.compiler.vectors import (
    Vector,
    broadcast8,
    fma,
    lane,
    lane_sums,
    pack,
    twice,
    wzyx,
    yxwz,
    zwxy,
)

Four = tuple[Vector, Vector, Vector, Vector]


@kernel
def zeros() -> Four:
    zero = broadcast8(0.0)
    return zero, zero, zero, zero


@kernel
def broadcast_lanes(e: Vector) -> Four:
    return broadcast8(lane(e, 0)), broadcast8(lane(e, 1)), broadcast8(lane(e, 2)), broadcast8(lane(e, 3))


@kernel
def gather(sums: Four) -> Vector:
    return lane_sums(sums[0], sums[1], sums[2], sums[3])


@kernel
def real_load(w: Values, lanes: int) -> Four:
    """Eight rows of W."""
    zero = broadcast8(0.0)
    second = load8(w + 8) if lanes > 1 else zero
    return load8(w), second, load8(w + 16) if lanes > 2 else zero, load8(w + 24) if lanes > 3 else zero


@kernel
def real_store(to: Values, w: Four, lanes: int) -> None:
    store(to, w[0])
    if lanes > 1:
        store(to + 8, w[1])
    if lanes > 2:
        store(to + 16, w[2])
    if lanes > 3:
        store(to + 24, w[3])


@kernel
def multiply_add(a: Four, x: Vector, b: Four, lanes: int) -> Four:
    """a * x + b, in the columns that are in use."""
    return (
        fma(a[0], x, b[0]),
        fma(a[1], x, b[1]) if lanes > 1 else b[1],
        fma(a[2], x, b[2]) if lanes > 2 else b[2],
        fma(a[3], x, b[3]) if lanes > 3 else b[3],
    )


@kernel
def real_sums(w: Values, x: Values, sums: Four, lanes: int) -> Four:
    for k in range(0, len(x), 8):
        sums = multiply_add(real_load(w + k * lanes, lanes), load8(x + k), sums, lanes)
    return sums


@kernel
def real_product(w: Values, x: Values, lanes: int) -> Vector:
    """W^T x."""
    return gather(real_sums(w, x, zeros(), lanes))


@kernel
def add_outer(w: Values, x: Values, factor: float, e: Vector, lanes: int) -> None:
    """W <- W + factor * x e^T."""
    factors = broadcast_lanes(e)
    for k in range(0, len(x), 8):
        at = w + k * lanes
        real_store(at, multiply_add(factors, load8(x + k) * factor, real_load(at, lanes), lanes), lanes)


@kernel
def signed(terms: Four) -> Four:
    """The signs of Hamilton's product w* u, for u in the lane orders of `quaternion_sums`."""
    return (
        terms[0] * twice(pack(-1.0, -1.0, 1.0, 1.0)),
        terms[1] * twice(pack(1.0, -1.0, -1.0, 1.0)),
        terms[2] * twice(pack(-1.0, 1.0, -1.0, 1.0)),
        terms[3],
    )


@kernel
def quaternion_sums(w: Vector, u: Vector, sums: Four) -> Four:
    return fma(w, wzyx(u), sums[0]), fma(w, zwxy(u), sums[1]), fma(w, yxwz(u), sums[2]), fma(w, u, sums[3])


@kernel
def quaternion_factors(e: Vector, gains: Vector) -> Four:
    a, b, c, d = signed(broadcast_lanes(e))
    both = twice(gains)
    return a * both, b * both, c * both, d * both


@kernel
def quaternion_step(w: Values, u: Vector, e: Four) -> Vector:
    updated = fma(wzyx(u), e[0], fma(zwxy(u), e[1], fma(yxwz(u), e[2], fma(u, e[3], load8(w)))))
    store(w, updated)
    return updated


@kernel
def quaternion_product(w: Values, u: Values) -> Vector:
    """w^H u."""
    sums = zeros()
    for k in range(0, len(u), 8):
        sums = quaternion_sums(load8(w + k), load8(u + k), sums)
    return gather(signed(sums))


@kernel
def add_quaternion_outer(w: Values, u: Values, e: Vector, gains: Vector) -> None:
    """w <- w + u e*, with each component of that product times its gain."""
    factors = quaternion_factors(e, gains)
    for k in range(0, len(u), 8):
        quaternion_step(w + k, load8(u + k), factors)


@kernel
def involutions(to: Values, source: Values) -> None:
    """Each of the quaternions in `source`, as q, q^i, q^j, q^k."""
    for k in range(0, len(source), 4):
        q, at = load4(source + k), to + 4 * k
        store(at, q)
        store(at + 4, q * pack(1.0, -1.0, -1.0, 1.0))
        store(at + 8, q * pack(-1.0, 1.0, -1.0, 1.0))
        store(at + 12, q * pack(-1.0, -1.0, 1.0, 1.0))
