"""The paper's two equations, on vectors:

    estimate = w^H u        w <- w + mu (g p + h p*),  p = u e*

The second scales the real part of u e* by g + h and its imaginary parts by g - h: `gains` holds those
factors, times mu.

With a real regressor the four output channels are independent, and the weights are stored as eight
values of each channel in turn. With a quaternion regressor they are stored like the regressor.
"""

from quatstream.filters.kernels.compiler import inline
from quatstream.filters.kernels.layout import REAL
from quatstream.filters.kernels.vectors import (
    Pointer,
    Record,
    Vector,
    fma,
    lane,
    load8,
    pack,
    spread8,
    store,
    totals,
    twice,
    wzyx,
    yxwz,
    zwxy,
)

Four = tuple[Vector, Vector, Vector, Vector]


@inline
def gains_of(p: Record, step: float) -> Vector:
    return pack(p.imaginary_gain, p.imaginary_gain, p.imaginary_gain, p.real_gain) * step


@inline
def zeros() -> Four:
    zero = spread8(0.0)
    return zero, zero, zero, zero


@inline
def spread_lanes(e: Vector) -> Four:
    return spread8(lane(e, 0)), spread8(lane(e, 1)), spread8(lane(e, 2)), spread8(lane(e, 3))


@inline
def real_load(w: Pointer, lanes: int) -> Four:
    return load8(w), load8(w + 8), load8(w + 16), load8(w + 24) if lanes == 4 else spread8(0.0)


@inline
def real_step(w: Four, x: Vector, e: Four, lanes: int) -> Four:
    return (
        fma(x, e[0], w[0]),
        fma(x, e[1], w[1]),
        fma(x, e[2], w[2]),
        fma(x, e[3], w[3]) if lanes == 4 else w[3],
    )


@inline
def real_store(to: Pointer, w: Four, lanes: int) -> None:
    store(to, w[0])
    store(to + 8, w[1])
    store(to + 16, w[2])
    if lanes == 4:
        store(to + 24, w[3])


@inline
def real_sums(w: Four, x: Vector, sums: Four, lanes: int) -> Four:
    last = fma(w[3], x, sums[3]) if lanes == 4 else sums[3]
    return fma(w[0], x, sums[0]), fma(w[1], x, sums[1]), fma(w[2], x, sums[2]), last


@inline
def _signed(terms: Four) -> Four:
    """The signs of Hamilton's product w* u, for u in the lane orders of `_quaternion_sums`."""
    return (
        terms[0] * twice(pack(-1.0, -1.0, 1.0, 1.0)),
        terms[1] * twice(pack(1.0, -1.0, -1.0, 1.0)),
        terms[2] * twice(pack(-1.0, 1.0, -1.0, 1.0)),
        terms[3],
    )


@inline
def _quaternion_sums(w: Vector, u: Vector, sums: Four) -> Four:
    return fma(w, wzyx(u), sums[0]), fma(w, zwxy(u), sums[1]), fma(w, yxwz(u), sums[2]), fma(w, u, sums[3])


@inline
def _quaternion_factors(e: Vector, gains: Vector) -> Four:
    a, b, c, d = _signed(spread_lanes(e))
    both = twice(gains)
    return a * both, b * both, c * both, d * both


@inline
def _quaternion_update(w: Pointer, u: Vector, e: Four) -> Vector:
    updated = fma(wzyx(u), e[0], fma(zwxy(u), e[1], fma(yxwz(u), e[2], fma(u, e[3], load8(w)))))
    store(w, updated)
    return updated


@inline
def gather(sums: Four) -> Vector:
    return totals(sums[0], sums[1], sums[2], sums[3])


@inline
def real_estimate(w: Pointer, x: Pointer, size: int, lanes: int) -> Vector:
    sums = zeros()
    for k in range(0, size, 8):
        sums = real_sums(real_load(w + k * lanes, lanes), load8(x + k), sums, lanes)
    return gather(sums)


@inline
def estimate(p: Record, w: Pointer, u: Pointer) -> Vector:
    if p.kind == REAL:
        return real_estimate(w, u, p.span, p.lanes)
    sums = zeros()
    for k in range(0, p.span, 8):
        sums = _quaternion_sums(load8(w + k), load8(u + k), sums)
    return gather(_signed(sums))


@inline
def update(p: Record, w: Pointer, u: Pointer, e: Vector, gains: Vector) -> None:
    if p.kind == REAL:
        factors, lanes = spread_lanes(e * gains), p.lanes
        for k in range(0, p.span, 8):
            at = w + k * lanes
            real_store(at, real_step(real_load(at, lanes), load8(u + k), factors, lanes), lanes)
    else:
        factors = _quaternion_factors(e, gains)
        for k in range(0, p.span, 8):
            _quaternion_update(w + k, load8(u + k), factors)


@inline
def quaternion_advance(
    w: Pointer, u: Pointer, ahead: int, size: int, mask: Vector, e: Vector, gains: Vector
) -> Vector:
    """`update` on the window at `u`, and `estimate` from the window `ahead` of it, in one pass and to the bit."""
    factors = _quaternion_factors(e, gains)
    sums = _quaternion_sums(_quaternion_update(w, load8(u) * mask, factors), load8(u + ahead), zeros())
    for k in range(8, size, 8):
        sums = _quaternion_sums(
            _quaternion_update(w + k, load8(u + k), factors), load8(u + (k + ahead)), sums
        )
    return gather(_signed(sums))
