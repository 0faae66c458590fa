"""The paper's filter with no option in use, as fast as it will go.

The regressor is a window on the line of samples, and one pass over the weights does an update and the
next estimate. Even so, each sample would have to wait for the error of the one before. A real regressor
need not: with f(n) = mu G e(n), the update W(n+1) = W(n) + x(n) f(n)^T gives

    estimate(n+1) = W(n)^T x(n+1) + (x(n) . x(n+1)) f(n)

so the long sum starts before e(n) is known. It is the same filter, and rounds the same way wherever the
stream is cut: `lagged` keeps W(n) and f(n) from one call to the next.
"""

from quatstream.filters.kernels.compiler import inline, kernel
from quatstream.filters.kernels.layout import REAL, WIDELY_LINEAR
from quatstream.filters.kernels.memory import inner, plan_at, row_at, scalars_at, write
from quatstream.filters.kernels.plan import MASK_AT
from quatstream.filters.kernels.products import (
    Four,
    estimate,
    gains_of,
    gather,
    quaternion_advance,
    real_estimate,
    real_load,
    real_step,
    real_store,
    real_sums,
    spread_lanes,
    zeros,
)
from quatstream.filters.kernels.regressors import bridge, build, involutions
from quatstream.filters.kernels.vectors import (
    Pointer,
    Vector,
    fma,
    lane,
    load4,
    load8,
    move,
    pack,
    spread4,
    spread8,
    stack_area,
    store,
    total,
)

_SHORT = 16
"""The paper's own length, N = 4, whose weights just fit in registers."""
_short_area = stack_area(4 * _SHORT)
_DEFAULT_TAPS = 8
_default_area = stack_area(16 * _DEFAULT_TAPS)
_PAIRS_FROM = 64
"""From this many values on, the loads and stores of the weights are the limit, and two samples share them."""


@inline
def _window(x: Pointer, k: int, mask: Vector) -> Vector:
    return load8(x) * mask if k == 0 else load8(x + k)


@inline
def _part(
    weights: Four, f: Four, old: Vector, now: Vector, new: Vector, sums: Four, overlap: Vector, lanes: int
) -> tuple[Four, Four, Vector]:
    """Eight entries' share of one sample: the update that is due, W^T x(n+1), and x(n) . x(n+1)."""
    weights = real_step(weights, old, f, lanes)
    return weights, real_sums(weights, new, sums, lanes), fma(now, new, overlap)


@inline
def _real_run(
    w: Pointer,
    x: Pointer,
    ahead: int,
    size: int,
    lanes: int,
    mask: Vector,
    gains: Vector,
    targets: Pointer,
    guesses: Pointer,
    count: int,
) -> Vector:
    """`x` is the first sample's window, and `guesses[0]` its estimate. Returns the last f, which is not yet applied."""
    y, f, i = load4(guesses), spread4(0.0), 0
    while size >= _PAIRS_FROM and i + 1 < count:
        due, f = spread_lanes(f), (load4(targets + 4 * i) - y) * gains
        next_due, sums, next_sums = spread_lanes(f), zeros(), zeros()
        overlap = next_overlap = spread8(0.0)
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
        y = fma(f, total(overlap), gather(sums))
        store(guesses + (4 * i + 4), y)
        f = (load4(targets + (4 * i + 4)) - y) * gains
        y = fma(f, total(next_overlap), gather(next_sums))
        store(guesses + (4 * i + 8), y)
        i += 2
    while i < count:
        due, sums, overlap = spread_lanes(f), zeros(), spread8(0.0)
        at = x + i * ahead
        for k in range(0, size, 8):
            a, b, c = _window(at + -ahead, k, mask), _window(at, k, mask), load8(at + (ahead + k))
            weights, sums, overlap = _part(
                real_load(w + k * lanes, lanes), due, a, b, c, sums, overlap, lanes
            )
            real_store(w + k * lanes, weights, lanes)
        f = (load4(targets + 4 * i) - y) * gains
        y = fma(f, total(overlap), gather(sums))
        store(guesses + (4 * i + 4), y)
        i += 1
    return f


@inline
def _default_run(
    w: Pointer, x: Pointer, lanes: int, gains: Vector, targets: Pointer, guesses: Pointer, count: int
) -> Vector:
    """`_real_run` for a constant `lanes`, on a copy of the weights that stays in registers."""
    held, size = _default_area(), _DEFAULT_TAPS * lanes
    for k in range(0, size * lanes, 8):
        store(held + k, load8(w + k))
    f = _real_run(held, x, lanes, size, lanes, spread8(1.0), gains, targets, guesses, count)
    for k in range(0, size * lanes, 8):
        store(w + k, load8(held + k))
    return f


@inline
def _short_rows(w: Pointer, rows: Pointer) -> Pointer:
    """Copy the weights to `rows`, with the four channels of each entry side by side."""
    for k in range(_SHORT):
        at = w + (32 * (k // 8) + k % 8)
        store(rows + 4 * k, pack(at[0], at[8], at[16], at[24]))
    return rows


@inline
def _short_product(rows: Pointer, x: Pointer) -> Vector:
    a, b, c, d = load4(rows) * x[0], load4(rows + 4) * x[1], load4(rows + 8) * x[2], load4(rows + 12) * x[3]
    for k in range(4, _SHORT, 4):
        at = rows + 4 * k
        a, b = fma(load4(at), x[k], a), fma(load4(at + 4), x[k + 1], b)
        c, d = fma(load4(at + 8), x[k + 2], c), fma(load4(at + 12), x[k + 3], d)
    return (a + b) + (c + d)


@inline
def _short_run(
    w: Pointer, x: Pointer, ahead: int, gains: Vector, targets: Pointer, guesses: Pointer, count: int
) -> Vector:
    """`_real_run` with the weights in registers, and no sums across their lanes."""
    rows, y, f = _short_rows(w, _short_area()), load4(guesses), spread4(0.0)
    for i in range(count):
        old, now, new = x + (i - 1) * ahead, x + i * ahead, x + (i + 1) * ahead
        overlap = inner(now, new, _SHORT)
        for k in range(_SHORT):
            store(rows + 4 * k, fma(f, old[k], load4(rows + 4 * k)))
        f = (load4(targets + 4 * i) - y) * gains
        y = fma(f, overlap, _short_product(rows, new))
        store(guesses + (4 * i + 4), y)
    for k in range(_SHORT):
        at, row = w + (32 * (k // 8) + k % 8), load4(rows + 4 * k)
        at[0], at[8], at[16], at[24] = lane(row, 0), lane(row, 1), lane(row, 2), lane(row, 3)
    return f


@kernel
def _real_stretch(plan: Pointer, m: Pointer, start: int, count: int, step: float) -> None:
    p, s = plan_at(plan), scalars_at(m)
    w, size, ahead, lanes, mask = m + p.weights, p.size, p.stride, p.lanes, load8(plan + MASK_AT)
    x, lagged = row_at(p, m, start + 1 - p.lag) + -size, m + p.lagged
    gains, targets, guesses = gains_of(p, step), m + (p.targets + 4 * start), m + (p.guesses + 4 * start)
    short = lanes == 4 and size == _SHORT and p.pad == 0
    if p.lag == 0:  # A predictor made its first estimate in the last call.
        overlap, before = spread8(0.0), lagged if s.lagging else w
        for k in range(0, size, 8):
            overlap = fma(_window(x + -ahead, k, mask), load8(x + k), overlap)
        product = (
            _short_product(_short_rows(before, _short_area()), x)
            if short
            else real_estimate(before, x, size, lanes)
        )
        store(guesses, fma(load4(lagged + p.weight_count) * s.lagging, total(overlap), product))
    if short and ahead == 4:  # As a constant, it lets the two windows share their loads.
        f = _short_run(w, x, 4, gains, targets, guesses, count)
    elif short:
        f = _short_run(w, x, ahead, gains, targets, guesses, count)
    elif p.taps == _DEFAULT_TAPS and ahead == 4:
        f = _default_run(w, x, 4, gains, targets, guesses, count)
    elif p.taps == _DEFAULT_TAPS and ahead == 3:
        f = _default_run(w, x, 3, gains, targets, guesses, count)
    elif lanes == 4:
        f = _real_run(w, x, ahead, size, 4, mask, gains, targets, guesses, count)
    else:
        f = _real_run(w, x, ahead, size, 3, mask, gains, targets, guesses, count)
    if p.lag == 0:
        move(lagged, w, p.weight_count)
        store(lagged + p.weight_count, f)
        s.lagging = 1.0
    for k in range(0, size, 8):
        at, last = w + k * lanes, _window(x + (count - 1) * ahead, k, mask)
        real_store(at, real_step(real_load(at, lanes), last, spread_lanes(f), lanes), lanes)


@kernel
def _quaternion_stretch(plan: Pointer, m: Pointer, start: int, count: int, step: float) -> None:
    p = plan_at(plan)
    w, targets, guesses = m + p.weights, m + (p.targets + 4 * start), m + (p.guesses + 4 * start)
    gains, mask, span, ahead = gains_of(p, step), load8(plan + MASK_AT), p.span, p.stride
    u = row_at(p, m, start + 1 - p.lag) + -span
    if p.kind == WIDELY_LINEAR:
        involutions(m + p.wide_line, row_at(p, m, start + 1 - p.lag - p.taps), (p.taps + count) * p.stride)
        u, ahead, mask = m + p.wide_line, 4 * p.stride, spread8(1.0)
    y = estimate(p, w, u)
    if p.lag == 0:
        store(guesses, y)
    for i in range(count):
        y = quaternion_advance(w, u + i * ahead, ahead, span, mask, load4(targets + 4 * i) - y, gains)
        store(guesses + (4 * i + 4), y)


@kernel
def run_plain(plan: Pointer, m: Pointer, count: int, whole: bool) -> None:
    """Known samples go in stretches, and a missing one alone, with a step of zero.

    With two signals a stretch's last estimate is made from beyond its end, and is not used.
    """
    p, s = plan_at(plan), scalars_at(m)
    start = 0
    while start < count:
        stop, step = count if whole else start + 1, p.step
        if m[p.known + start] != 0.0:
            while stop < count and m[p.known + stop] != 0.0:
                stop += 1
            s.gap = 0.0
        else:
            step = 0.0
            if p.lag:
                build(p, plan, m, start - 1)
                energy = inner(m + p.x, m + p.x, p.size)
                write(row_at(p, m, start), bridge(p, m, start, spread4(0.0), energy), p.lanes)
                s.gap += 1.0
        if p.kind == REAL:
            _real_stretch(plan, m, start, stop - start, step)
        else:
            _quaternion_stretch(plan, m, start, stop - start, step)
        start = stop
