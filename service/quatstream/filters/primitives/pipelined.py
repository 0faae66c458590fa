"""The paper's update law over a run of samples, as fast as it will go.

The regressor is a window on the line of samples, and one pass over the weights does an update and the
next estimate. Even so, each sample would have to wait for the error of the one before. A real regressor
need not: with f(n) = mu G e(n), the update W(n+1) = W(n) + x(n) f(n)^T gives

    estimate(n+1) = W(n)^T x(n+1) + (x(n) . x(n+1)) f(n)

so the long sum starts before e(n) is known. Throughout, `x` is the first sample's window, the next one lies
`ahead` values on, and `estimates[0]` is given. The real loops return the last f, which they have not applied.
"""

from quatstream.filters.compiler.jit import kernel
from quatstream.filters.compiler.spans import Samples, Values, load8, local_values
from quatstream.filters.compiler.vectors import (
    Vector,
    broadcast4,
    broadcast8,
    fma,
    if_less,
    lane_sum,
    low_half,
    pack,
    twice,
    wzyx,
    yxwz,
    zwxy,
)
from quatstream.filters.primitives.algebra import assign, dot, swapped
from quatstream.filters.primitives.products import (
    Four,
    broadcast_lanes,
    gather,
    multiply_add,
    quaternion_factors,
    quaternion_step,
    quaternion_sums,
    real_load,
    real_store,
    signed,
    zeros,
)

SHORT = 16
"""The paper's own length, N = 4, whose weights just fit in registers."""
HELD_TAPS = 8
"""The default length, which gets a loop of constant size."""
_PAIRS_FROM = 64
"""From this many values on, the loads and stores of the weights are the limit, and two samples share them."""
_held_room = local_values(16 * HELD_TAPS)


@kernel
def _window(x: Values, k: int, mask: Vector) -> Vector:
    return load8(x) * mask if k == 0 else load8(x + k)


@kernel
def overlap_with_last(x: Values, ahead: int, mask: Vector) -> float:
    """x(n-1) . x(n)."""
    overlap = broadcast8(0.0)
    for k in range(0, len(x), 8):
        overlap = fma(_window(x + -ahead, k, mask), load8(x + k), overlap)
    return float(lane_sum(overlap))


@kernel
def apply_last(w: Values, x: Values, mask: Vector, f: Vector, lanes: int) -> None:
    for k in range(0, len(x), 8):
        at = w + k * lanes
        real_store(
            at, multiply_add(broadcast_lanes(f), _window(x, k, mask), real_load(at, lanes), lanes), lanes
        )


@kernel
def _part(
    weights: Four, f: Four, old: Vector, now: Vector, new: Vector, sums: Four, overlap: Vector, lanes: int
) -> tuple[Four, Four, Vector]:
    """Eight entries' share of one sample: the update that is due, W^T x(n+1), and x(n) . x(n+1)."""
    weights = multiply_add(f, old, weights, lanes)
    return weights, multiply_add(weights, new, sums, lanes), fma(now, new, overlap)


@kernel
def real_run(
    w: Values,
    x: Values,
    ahead: int,
    lanes: int,
    mask: Vector,
    gains: Vector,
    targets: Samples,
    estimates: Samples,
) -> Vector:
    size, y, f, i = len(x), estimates[0], broadcast4(0.0), 0
    while size >= _PAIRS_FROM and i + 1 < len(targets):
        due, f = broadcast_lanes(f), (targets[i] - y) * gains
        next_due, sums, next_sums = broadcast_lanes(f), zeros(), zeros()
        overlap = next_overlap = broadcast8(0.0)
        at = x + i * ahead
        for k in range(0, size, 8):
            a, b = _window(at + -ahead, k, mask), _window(at, k, mask)
            c, d = _window(at + ahead, k, mask), load8(at + (2 * ahead + k))
            weights, sums, overlap = _part(
                real_load(w + k * lanes, lanes), due, a, b, c, sums, overlap, lanes
            )
            weights, next_sums, next_overlap = _part(
                weights, next_due, b, c, d, next_sums, next_overlap, lanes
            )
            real_store(w + k * lanes, weights, lanes)
        y = estimates[i + 1] = fma(f, lane_sum(overlap), gather(sums))
        f = (targets[i + 1] - y) * gains
        y = estimates[i + 2] = fma(f, lane_sum(next_overlap), gather(next_sums))
        i += 2
    while i < len(targets):
        due, sums, overlap = broadcast_lanes(f), zeros(), broadcast8(0.0)
        at = x + i * ahead
        for k in range(0, size, 8):
            a, b, c = _window(at + -ahead, k, mask), _window(at, k, mask), load8(at + (ahead + k))
            weights, sums, overlap = _part(
                real_load(w + k * lanes, lanes), due, a, b, c, sums, overlap, lanes
            )
            real_store(w + k * lanes, weights, lanes)
        f = (targets[i] - y) * gains
        y = estimates[i + 1] = fma(f, lane_sum(overlap), gather(sums))
        i += 1
    return f


@kernel
def held_run(w: Values, x: Values, lanes: int, gains: Vector, targets: Samples, estimates: Samples) -> Vector:
    """`real_run` for HELD_TAPS and a constant `lanes`, on a copy of the weights that stays in registers."""
    held = _held_room()[0 : HELD_TAPS * lanes * lanes]
    assign(held, w, 1.0)
    f = real_run(held, x[0 : HELD_TAPS * lanes], lanes, lanes, broadcast8(1.0), gains, targets, estimates)
    assign(w[0 : len(held)], held, 1.0)
    return f


@kernel
def _exchanged(four: Four) -> Four:
    """In the r-th vector, lane k takes the value of lane k ^ r. That brings each value of a sample to each lane."""
    return four[0], yxwz(four[1]), zwxy(four[2]), wzyx(four[3])


@kernel
def _diagonals(columns: Four) -> Four:
    """The r-th has lane k from column (k % 4) ^ r. Doing this twice gives the columns back."""
    (a, b, c, d), odd, late = columns, twice(pack(0.0, 1.0, 0.0, 1.0)), twice(pack(0.0, 0.0, 1.0, 1.0))
    a, b = if_less(0.0, odd, b, a), if_less(0.0, odd, a, b)
    c, d = if_less(0.0, odd, d, c), if_less(0.0, odd, c, d)
    a, c = if_less(0.0, late, c, a), if_less(0.0, late, a, c)
    b, d = if_less(0.0, late, d, b), if_less(0.0, late, b, d)
    return a, b, c, d


@kernel
def _short_weights(w: Values) -> Four:
    """Eight rows of W, with every weight in its own channel's lane, where it meets its value of `_short_inputs`."""
    return _exchanged(_diagonals(real_load(w, 4)))


@kernel
def _short_inputs(x: Values) -> Four:
    pair = load8(x)
    return _exchanged((pair, pair, pair, pair))


@kernel
def _short_product(old: Four, new: Four, x: Values) -> Vector:
    """W^T x, in both halves of an 8-vector."""
    (a, b, c, d), (p, q, r, s) = _short_inputs(x), _short_inputs(x + 8)
    a, b = fma(new[0], p, old[0] * a), fma(new[1], q, old[1] * b)
    c, d = fma(new[2], r, old[2] * c), fma(new[3], s, old[3] * d)
    halves = (a + b) + (c + d)
    return halves + swapped(halves)


@kernel
def short_product(w: Values, x: Values) -> Vector:
    """W^T x, rounded as in `short_run`."""
    return low_half(_short_product(_short_weights(w), _short_weights(w + 32), x))


@kernel
def short_run(
    w: Values, x: Values, ahead: int, gains: Vector, targets: Samples, estimates: Samples
) -> Vector:
    """`real_run` with the weights in registers, and no sums within a sample's lanes."""
    old, new, y, f = _short_weights(w), _short_weights(w + 32), twice(estimates[0]), broadcast8(0.0)
    for i in range(len(targets)):
        last, now, coming = x + (i - 1) * ahead, x + i * ahead, x + (i + 1) * ahead
        old = multiply_add(_short_inputs(last), f, old, 4)
        new = multiply_add(_short_inputs(last + 8), f, new, 4)
        f = (twice(targets[i]) - y) * twice(gains)
        y = fma(f, dot(now[0:SHORT], coming), _short_product(old, new, coming))
        estimates[i + 1] = low_half(y)
    real_store(w, _diagonals(_exchanged(old)), 4)
    real_store(w + 32, _diagonals(_exchanged(new)), 4)
    return low_half(f)


@kernel
def quaternion_advance(w: Values, u: Values, ahead: int, mask: Vector, e: Vector, gains: Vector) -> Vector:
    """The update on the window `u`, and the estimate from the window `ahead` of it, in one pass."""
    factors = quaternion_factors(e, gains)
    sums = quaternion_sums(quaternion_step(w, load8(u) * mask, factors), load8(u + ahead), zeros())
    for k in range(8, len(w), 8):
        sums = quaternion_sums(quaternion_step(w + k, load8(u + k), factors), load8(u + (k + ahead)), sums)
    return gather(signed(sums))
