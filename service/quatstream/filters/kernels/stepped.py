"""Filters with a numeric step: the paper's equations as they stand."""

from quatstream.filters.kernels.compiler import kernel
from quatstream.filters.kernels.layout import MASK_AT, REAL, SILENCE, TRUTH_AT, WIDELY_LINEAR
from quatstream.filters.kernels.memory import inner, plan_at, power, row_at, scalars_at, scale, visible, write
from quatstream.filters.kernels.products import estimate, gains_of, quaternion_advance, real_advance, update
from quatstream.filters.kernels.recursive import recursive_update
from quatstream.filters.kernels.regressors import bridge, build, involutions, learner_regressor
from quatstream.filters.kernels.vectors import Pointer, load4, load8, spread4, spread8, store


@kernel
def run_plain(plan: Pointer, m: Pointer, count: int) -> None:
    """What `run_stepped` does, to the bit, for a tile with no missing sample and no option in use.

    The regressor is a window on the line, and each sample takes one pass over the weights.
    """
    p = plan_at(plan)
    w, targets, guesses = m + p.weights, m + p.targets, m + p.guesses
    gains, mask = gains_of(p, p.step), load8(plan + MASK_AT)
    span, ahead = p.span, p.stride
    u = row_at(p, m, 1 - p.lag) + -span
    if p.kind == WIDELY_LINEAR:
        involutions(m + p.wide_line, row_at(p, m, 1 - p.lag - p.taps), (p.taps + count) * p.stride)
        u, ahead, mask = m + p.wide_line, 4 * p.stride, spread8(1.0)
    y = estimate(p, w, u)
    if p.lag == 0:
        store(guesses, y)
    # With two signals the last estimate is made from beyond the tile's end, and is not used.
    if p.kind != REAL:
        for i in range(count):
            y = quaternion_advance(w, u + i * ahead, ahead, span, mask, load4(targets + 4 * i) - y, gains)
            store(guesses + (4 * i + 4), y)
    elif p.lanes == 4:
        for i in range(count):
            y = real_advance(w, u + i * ahead, ahead, span, mask, (load4(targets + 4 * i) - y) * gains, 4)
            store(guesses + (4 * i + 4), y)
    else:
        for i in range(count):
            y = real_advance(w, u + i * ahead, ahead, span, mask, (load4(targets + 4 * i) - y) * gains, 3)
            store(guesses + (4 * i + 4), y)
    scalars_at(m).gap = 0.0


@kernel
def run_stepped(plan: Pointer, m: Pointer, count: int) -> None:
    """Learn sample i from the window `lag` before it, then forecast sample i + lag from the newest window."""
    p, s = plan_at(plan), scalars_at(m)
    w, u = m + p.weights, learner_regressor(p, m)
    y = spread4(0.0)
    for i in range(count):
        if i == 0 or p.lag != 1:
            build(plan, m, i - p.lag)
            y = estimate(p, w, u)
        if p.lag == 0:
            store(m + (p.guesses + 4 * i), y)
        if m[p.known + i]:
            s.gap = 0.0
            if p.has_truth:
                m[p.excess + i] = power((estimate(p, plan + TRUTH_AT, u) - y) * visible(p))
            if p.adapt:
                e = load4(m + (p.targets + 4 * i)) - y
                if p.keep < 1.0:
                    scale(w, p.weight_count, p.keep)
                if p.recursive:
                    recursive_update(p, m, e, 1.0, p.step)
                elif not p.normalized:
                    update(p, w, u, e, gains_of(p, p.step))
                else:
                    energy = inner(u, u, p.span)
                    update(p, w, u, e, gains_of(p, p.step / energy if energy > SILENCE else 0.0))
        elif p.lag:
            write(row_at(p, m, i), bridge(p, m, i, spread4(0.0), inner(m + p.x, m + p.x, p.size)), p.lanes)
            s.gap += 1.0
        if p.lag:
            build(plan, m, i)
            y = estimate(p, w, u)
            store(m + (p.guesses + 4 * (i + p.lag)), y)
