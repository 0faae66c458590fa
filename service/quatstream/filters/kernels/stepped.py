"""Filters with a numeric step and any options: the equations as they stand, sample by sample."""

from quatstream.filters.kernels.compiler import kernel
from quatstream.filters.kernels.layout import SILENCE
from quatstream.filters.kernels.memory import inner, plan_at, power, row_at, scalars_at, scale, visible, write
from quatstream.filters.kernels.plan import TRUTH_AT
from quatstream.filters.kernels.products import estimate, gains_of, update
from quatstream.filters.kernels.recursive import recursive_update
from quatstream.filters.kernels.regressors import bridge, build, learner_regressor
from quatstream.filters.kernels.vectors import Pointer, load4, spread4, store


@kernel
def run_stepped(plan: Pointer, m: Pointer, count: int) -> None:
    """Learn sample i from the window `lag` before it, then forecast sample i + lag from the newest window."""
    p, s = plan_at(plan), scalars_at(m)
    w, u = m + p.weights, learner_regressor(p, m)
    y, s.lagging = spread4(0.0), 0.0
    for i in range(count):
        if i == 0 or p.lag != 1:
            build(p, plan, m, i - p.lag)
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
            build(p, plan, m, i)
            y = estimate(p, w, u)
            store(m + (p.guesses + 4 * (i + p.lag)), y)
