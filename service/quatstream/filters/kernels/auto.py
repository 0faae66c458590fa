"""`step_size="auto"`: several answers side by side, mixed by their recent errors.

    anchor   the naive answer (see `regressors`), so that the mix can always fall back on it
    fast     the algorithm's own update, with a large normalised step, to follow change
    steady   least squares on the same regressor (see `squares`); a small step if that is too long
    halfway  the mean of fast and steady

Every quantity is a ratio of like units, so scaling a signal scales its rows and changes nothing else.
The members are scored on the forecasts that they really issued, `lag` samples earlier.
"""

import math

from quatstream.filters.kernels.compiler import inline, kernel
from quatstream.filters.kernels.layout import CENTRED, INCREMENTS, PIXELS, SILENCE, TINY, WIDELY_LINEAR
from quatstream.filters.kernels.memory import (
    inner,
    plan_at,
    power,
    read,
    row_at,
    scalars_at,
    scale,
    visible,
    write,
)
from quatstream.filters.kernels.plan import PLAN, TRUTH_AT, usual_fields
from quatstream.filters.kernels.products import estimate, gains_of, real_estimate, update
from quatstream.filters.kernels.recursive import recursive_update
from quatstream.filters.kernels.regressors import bridge, build, learner_regressor
from quatstream.filters.kernels.score import MEAN_RATE
from quatstream.filters.kernels.squares import add_row, end_batch
from quatstream.filters.kernels.vectors import (
    Pointer,
    Record,
    Vector,
    fma,
    greater,
    lane,
    least,
    load4,
    load8,
    record_copy,
    spread4,
    store,
    total,
    totals,
    within,
)

_FAST_STEP = 0.6
_CAREFUL_STEP = 0.1
"""For `cancel` and `denoise`, where a fast filter would chase the wanted signal or the noise."""
_STEADY_RATIO = 0.1
_SCORE_MEMORY = 0.98
_RANK_EVERY = 8
_SURPRISE = 0.1
"""One sample's share of a score, against 1 - _SCORE_MEMORY in a calm."""
_LEVEL_RATE = 0.01
_JUMP = 3e3
"""A sample with this many times the recent energy is a spike or a step, not a lesson."""
_QUARANTINE_WEIGHT = 10.0
"""The most samples that a row holding a jump may count as."""
_REACH = 2.0
"""A member's answer may have this many times the target's recent energy, and more as the filter proves
itself. Weights fitted to a quiet stretch are wild when a burst begins, before any score can show it."""
_RECURSIVE_START = 3.0

# The default shapes get loops of their own from the same source, with their sizes as constants.
_usual_quaternion = record_copy(PLAN, **usual_fields("quaternion"))
_usual_vector = record_copy(PLAN, **usual_fields("vector"))


@inline
def _members(p: Record, m: Pointer) -> tuple[Vector, Vector, float]:
    """What steady and fast make of the regressor, and its energy."""
    x, u = m + p.x, learner_regressor(p, m)
    steady = real_estimate(m + p.steady, x, p.size, p.lanes) if p.solved else estimate(p, m + p.steady, u)
    return steady, estimate(p, m + p.weights, u), inner(x, x, p.size)


@kernel
def _limited(step: Vector, limit: float) -> Vector:
    size = power(step)
    return step * math.sqrt(limit / size) if size > limit else step


@inline
def _issue(
    p: Record, m: Pointer, at: Pointer, anchor: Vector, members: tuple[Vector, Vector, float]
) -> Vector:
    """Mix an answer, and note at `at` what each member said."""
    s = scalars_at(m)
    steady, fast = members[0] * visible(p), members[1] * visible(p)
    if p.adapt and 0.0 < s.reach < total(fma(steady, steady, fast * fast)):
        steady, fast = _limited(steady, s.reach), _limited(fast, s.reach)
    store(at, anchor)
    store(at + 4, steady)
    store(at + 8, fast)
    if p.source == INCREMENTS and s.quarantine > 0.0:
        return anchor
    return fma(steady, s.steady_share, fma(fast, s.fast_share, anchor))


@inline
def _rank(p: Record, m: Pointer, issued: Pointer, target: Vector, weight: float) -> None:
    """Give each member a share in proportion to (best score / its own)^8."""
    s = scalars_at(m)
    naive = target - load4(issued)
    steady, fast = naive - load4(issued + 4), naive - load4(issued + 8)
    halfway = (steady + fast) * 0.5
    errors = totals(naive * naive, steady * steady, fast * fast, halfway * halfway)
    scores = fma(load4(m + p.scores), _SCORE_MEMORY, fma(errors, weight, TINY))
    store(m + p.scores, scores)
    # Shares drift slowly between surprises, so in calm stretches they are worked out only now and then.
    if not within(greater(errors - scores * _SURPRISE, 0.0), 0.0):
        s.alert_until = s.learned + _RANK_EVERY
    if int(s.learned) & (_RANK_EVERY - 1) and s.learned > s.alert_until:
        return
    shares = least(scores) / scores + 1e-30  # The 1e-30 keeps the eighth power out of the denormals.
    shares = shares * shares
    s.reach = min(_REACH * max(s.target_level, lane(errors, 0)) / lane(shares, 0), 1e300)
    shares = shares * shares
    shares = shares * shares
    inverse = 1.0 / total(shares)
    s.steady_share = (lane(shares, 1) + 0.5 * lane(shares, 3)) * inverse
    s.fast_share = (lane(shares, 2) + 0.5 * lane(shares, 3)) * inverse


@inline
def _trust(p: Record, s: Record, energy: float, wanted: float, move: float) -> float:
    """Track the levels of regressor and target, and return how much of a sample this row counts as.

    One jump would outweigh every other row for a long time, so rows count for little until it has left
    the window. If the signal is still loud by then, that is its new level.
    """
    weight = 1.0
    if s.quarantine > 0.0:
        s.quarantine -= 1.0
        if s.quarantine == 0.0:
            s.input_level, s.target_level = max(s.input_level, energy), max(s.target_level, wanted)
    elif p.source != PIXELS and s.learned > p.taps:
        if p.lag:
            # A far forecast magnifies a jump more, so a smaller one counts.
            jumped = move * p.lag > _JUMP * max(s.input_level / p.taps, s.last_move)
        else:
            jumped = energy * p.taps > _JUMP * s.input_level or wanted > _JUMP * s.target_level
        if jumped:
            s.quarantine = p.taps + p.lag + 1.0
    if s.quarantine > 0.0:
        loudness = max(energy / (s.input_level + TINY), wanted / (s.target_level + TINY))
        weight = _QUARANTINE_WEIGHT / max(loudness, _QUARANTINE_WEIGHT)
    s.last_move = move
    s.learned += 1.0
    rate = _LEVEL_RATE if s.learned * _LEVEL_RATE >= 1.0 else 1.0 / s.learned
    s.input_level += rate * (weight * energy + TINY - s.input_level)
    s.target_level += rate * (weight * wanted + TINY - s.target_level)
    return weight


@inline
def _follow_means(p: Record, m: Pointer, wanted: Vector, weight: float) -> None:
    """Every entry of x has a mean of its own, moved at the target's rate, so a linear system stays exact.

    The means start again once the first window is full, which drops the made-up rows before the stream.
    """
    learned = scalars_at(m).learned
    count = learned if learned < p.taps else learned - p.taps + 1.0
    rate = weight / min(count, 1.0 / MEAN_RATE)
    means = m + p.means
    for k in range(0, p.size, 8):
        store(means + k, fma(load8(m + (p.x + k)), rate, load8(means + k)))
    store(means + p.size, fma(wanted, rate, load4(means + p.size)))


@inline
def _learn(
    p: Record,
    plan: Pointer,
    m: Pointer,
    issued: Pointer,
    target: Vector,
    wanted: Vector,
    move: float,
    members: tuple[Vector, Vector, float],
    whole: bool,
) -> None:
    """Score what was `issued` for `target`, and teach both members that x should have given `wanted`."""
    s = scalars_at(m)
    steady, fast, energy = members
    u, loudness = learner_regressor(p, m), power(wanted)
    weight = _trust(p, s, energy, loudness, move)
    if p.keep < 1.0:
        scale(m + p.weights, p.weight_count, p.keep)
        scale(m + p.steady, p.size * p.lanes if p.solved else p.weight_count, p.keep)
    # The error's part in the divisor stops a still input from teaching nonsense. Two signals may differ in
    # their units, so there it is converted to the regressor's.
    e = wanted - fast
    units = 4.0 if p.lag else min(4.0 * s.input_level / (p.taps * s.target_level), 1e100)
    divisor = power(e) * units + (energy + s.input_level + TINY)
    step = _CAREFUL_STEP if p.cancel or p.denoise else _FAST_STEP
    step /= max(p.real_gain, p.imaginary_gain) * (4.0 if p.kind == WIDELY_LINEAR else 1.0)
    gains = gains_of(p, step / divisor)
    # The next three steps need not wait for the division, so they stand between it and its use.
    if p.source == CENTRED:
        _follow_means(p, m, wanted, weight)
    _rank(p, m, issued, target, weight)
    batch_is_full = (
        p.solved and whole and (energy > SILENCE or p.keep < 1.0) and add_row(p, m, wanted, weight)
    )
    if energy > SILENCE:
        if p.recursive:
            recursive_update(p, m, e, divisor, _RECURSIVE_START)
        else:
            update(p, m + p.weights, u, e, gains)
        if not p.solved:
            update(p, m + p.steady, u, wanted - steady, gains * _STEADY_RATIO)
    if batch_is_full:
        end_batch(plan_at(plan), m)


@kernel
def _begin(p: Record, m: Pointer, i: int) -> None:
    """Take the stream to have stood at its first sample for ever."""
    first = row_at(p, m, i)
    for k in range(1, p.depth * p.stride + 1):
        first[-k] = first[p.stride - k]
    if p.source == CENTRED and scalars_at(m).learned == 0.0:
        for k in range(p.pad, p.size):
            m[p.means + k] = first[p.stride - p.size + k]


@kernel
def _close_gap(p: Record, m: Pointer, i: int, miss: Vector) -> None:
    """Bend the stand-ins before sample i to meet it, or the jump between them would look like speed."""
    gap = scalars_at(m).gap
    for back in range(1, int(min(gap, p.depth)) + 1):
        row = row_at(p, m, i - back)
        write(row, fma(miss, 1.0 - back / (gap + 1.0), read(row, p.lanes)), p.lanes)


@inline
def _run(p: Record, plan: Pointer, m: Pointer, count: int) -> None:
    s, stored = scalars_at(m), plan_at(plan)
    lag = p.lag
    slot = int(s.samples) % max(lag, 1)
    anchor = spread4(0.0)
    members = (anchor, anchor, 0.0)
    for i in range(count):
        known, issued = m[p.known + i] != 0.0, m + (p.issued + 12 * slot)
        slot = slot + 1 if slot + 1 < lag else 0
        if known and s.age == 0.0:
            _begin(stored, m, i)
        if i == 0 or lag != 1:
            anchor = build(p, plan, m, i - lag)
            members = _members(p, m)
        if lag == 0:
            store(m + (p.guesses + 4 * i), _issue(p, m, issued, anchor, members))
        target = load4(m + (p.targets + 4 * i))
        if known:
            s.clean += 1.0
            if p.has_truth:
                mixed = members[0] * s.steady_share + members[1] * s.fast_share
                truth = estimate(p, plan + TRUTH_AT, learner_regressor(p, m))
                m[p.excess + i] = power((truth - mixed) * visible(p))
            if s.gap > 0.0 and s.age > 0.0 and p.source == INCREMENTS:
                _close_gap(
                    stored, m, i, target - bridge(stored, m, i, read(row_at(p, m, i - 1), p.lanes), 0.0)
                )
            if p.adapt and s.age >= lag and (s.gap <= 1.0 or lag == 0):
                move = power(target - read(row_at(p, m, i - 1), p.lanes)) if lag else 0.0
                _learn(
                    p, plan, m, issued, target, target - anchor, move, members, lag > 0 or s.clean >= p.taps
                )
            s.gap = 0.0
        else:
            if lag:
                last = read(row_at(p, m, i - 1), p.lanes) if p.source == INCREMENTS else anchor
                write(row_at(p, m, i), bridge(stored, m, i, last, members[2]), p.lanes)
            s.gap += 1.0
            s.clean = 0.0
        if known or s.age > 0.0:
            s.age += 1.0
        if lag:
            anchor = build(p, plan, m, i)
            members = _members(p, m)
            store(m + (p.guesses + 4 * (i + lag)), _issue(p, m, issued, anchor, members))


@kernel
def run_auto(plan: Pointer, m: Pointer, count: int) -> None:
    p = plan_at(plan)
    if not p.usual:
        _run(p, plan, m, count)
    elif p.width == 4:
        _run(_usual_quaternion(plan), plan, m, count)
    else:
        _run(_usual_vector(plan), plan, m, count)
