"""From a tile's guesses to the caller's rows, with the metrics and the watch for divergence."""

import math

from quatstream.filters.kernels.compiler import inline, kernel
from quatstream.filters.kernels.layout import BLOCK, BLOCKS, TINY
from quatstream.filters.kernels.memory import power, scalars_at, visible, write
from quatstream.filters.kernels.vectors import (
    Pointer,
    Record,
    Vector,
    fma,
    greater,
    lane,
    lesser,
    load4,
    move,
    pack,
    spread4,
    store,
    to_wxyz,
    total,
    totals,
    within,
)

MEAN_RATE = 1 / 1024
"""Of the running mean, once that many samples have been seen."""
RUNAWAY = 1e10
"""An error with this many times the target's largest energy so far is divergence."""
_LEVEL_RATE = 1 / 64
_LEVEL_CLIP = 100.0
_ANOMALY_WARM_UP = 32


@inline
def _present(p: Record, value: Vector, clip: bool) -> Vector:
    """A guess as a member of its signal: an orientation has unit norm, and a pixel stays in range."""
    if p.orientation:
        norm = math.sqrt(power(value))
        return value / norm if norm > 1e-150 else pack(0.0, 0.0, 0.0, 1.0)
    return (lesser(greater(value, 0.0), 255.0) if p.rgb and clip else value) * visible(p)


@inline
def _emit(to: Pointer, value: Vector, width: int, scalar_first: int) -> None:
    write(to, to_wxyz(value) if scalar_first else value, width)


@inline
def _block_sums(sums: Pointer) -> Vector:
    zero = spread4(0.0)
    return totals(load4(sums), load4(sums + 4), zero, zero) + load4(sums + 8)


@kernel
def _close_block(p: Record, m: Pointer, scored: int) -> None:
    sums = m + p.sums
    block = _block_sums(sums)
    store(m + (p.blocks + 4 * ((scored // BLOCK - 1) % BLOCKS)), block)
    store(sums + 12, load4(sums + 12) + block)
    for k in range(0, 12, 4):
        store(sums + k, spread4(0.0))


@kernel
def summarise(p: Record, m: Pointer) -> None:
    """Fill the `summary` section, in the order of `layout.SUMMARY`."""
    scored = int(scalars_at(m).scored)
    window = min(scored, BLOCK * BLOCKS + scored % BLOCK)
    recent = _block_sums(m + p.sums)
    overall = (recent + load4(m + (p.sums + 12))) / float(max(scored, 1))
    for k in range(BLOCKS):
        recent = recent + load4(m + (p.blocks + 4 * k))
    store(m + p.summary, recent / float(max(window, 1)))
    store(m + (p.summary + 4), pack(lane(overall, 0), lane(overall, 1), float(window), 0.0))


@kernel
def _add_extras(p: Record, m: Pointer, i: int, estimate: Vector, target: Vector) -> None:
    if p.has_truth:
        m[p.sums + 10] += m[p.excess + i]
    if p.orientation:
        chord = math.sqrt(min(power(target - estimate), power(target + estimate)))
        m[p.sums + 11] += math.degrees(4.0 * math.asin(0.5 * chord))


@inline
def _runaway(p: Record, s: Record, error: float, target: Vector, naive_errors: Vector) -> bool:
    """Called only now and then: the baseline's errors tell what the target did in between."""
    s.peak = max(s.peak, power(target) + total(naive_errors))
    return not error < 1e290 or (p.can_diverge != 0 and error > RUNAWAY * s.peak)


@inline
def _score(
    p: Record,
    m: Pointer,
    count: int,
    rows: Pointer,
    pitch: int,
    width: int,
    first: int,
    lag: int,
    usual: bool,
) -> bool:
    """`usual` promises what `score` checks, so that the compiler can drop those branches."""
    s = scalars_at(m)
    guesses, targets, naive, sums = m + p.guesses, m + p.targets, m + p.naive, m + p.sums
    known, delay = m + p.known, max(lag, 1)
    outputs = m + p.cleaned if p.denoise else guesses + 4 * lag
    seen, scored, level, anomaly = int(s.seen), int(s.scored), s.error_level, s.anomaly
    errors, naive_errors, alarm = load4(sums), load4(sums + 4), min(anomaly, _LEVEL_CLIP)
    latest = load4(naive + 4 * (delay - 1))
    for i in range(count):
        estimate, output = load4(guesses + 4 * i), load4(outputs + 4 * i)
        if not usual:
            estimate = _present(p, estimate, p.auto != 0)
            output = _present(p, output, p.auto != 0 or p.denoise != 0)
        error = spread4(math.nan)
        if usual or known[i] != 0.0:
            target = load4(targets + 4 * i)
            error, naive_error = target - estimate, target - (latest if usual else load4(naive + 4 * i))
            rate = MEAN_RATE if usual else max(MEAN_RATE, 1.0 / (scored + 1 + min(seen, 1)))
            latest = target if lag else fma(naive_error, rate, latest)
            if usual or seen >= delay:
                squares = error * error
                size = total(squares)
                errors, naive_errors = errors + squares, fma(naive_error, naive_error, naive_errors)
                if not usual and (p.orientation or p.has_truth):
                    _add_extras(p, m, i, estimate, target)
                scored += 1
                if not size <= alarm * level:
                    if size > anomaly * level and (usual or scored > _ANOMALY_WARM_UP):
                        anomaly, s.anomaly_index = size / max(level, 1e-12 * size), s.samples + i
                        alarm = min(anomaly, _LEVEL_CLIP)
                    if not size <= _LEVEL_CLIP * level:
                        if _runaway(p, s, size, target, naive_errors):
                            return False
                        if (
                            usual or scored > _ANOMALY_WARM_UP
                        ):  # One spike must not deafen the score to the next.
                            size = _LEVEL_CLIP * level + 1e-13 * size
                rate = _LEVEL_RATE if usual else max(_LEVEL_RATE, 1.0 / scored)
                level = level * (1.0 - rate) + size * rate
                if scored & (BLOCK - 1) == 0:
                    level += TINY
                    if _runaway(p, s, level, target, naive_errors):
                        return False
                    store(sums, errors)
                    store(sums + 4, naive_errors)
                    _close_block(p, m, scored)
                    errors = naive_errors = spread4(0.0)
            seen += 1
        else:
            if not within(estimate, 1e140):
                return False
            s.missing += 1.0
            seen += seen > 0
        if not usual:
            store(naive + 4 * (i + delay), latest)
        at = rows + i * width
        _emit(at, estimate, width, first)
        _emit(at + pitch, error, width, first)
        _emit(at + 2 * pitch, output, width, first)
    if p.cancel:
        move(rows + 2 * pitch, rows + pitch, count * width)
    store(naive + 4 * (count + delay - 1), latest)
    store(sums, errors)
    store(sums + 4, naive_errors)
    s.seen, s.scored, s.error_level, s.anomaly = seen, scored, level, anomaly
    return True


@kernel
def score(p: Record, m: Pointer, count: int, rows: Pointer, pitch: int, whole: bool) -> bool:
    """Write estimate, error and output at `rows`, `pitch` values apart. False if the filter diverged."""
    special = p.orientation or p.rgb or p.has_truth or p.lanes > p.width or p.lag > 1
    if special or not whole or scalars_at(m).scored * MEAN_RATE < 1.0:
        return _score(p, m, count, rows, pitch, p.width, p.scalar_first, p.lag, False)
    if not p.scalar_first:
        return _score(p, m, count, rows, pitch, p.width, 0, p.lag, True)
    if p.lag:
        return _score(p, m, count, rows, pitch, 4, 1, 1, True)
    return _score(p, m, count, rows, pitch, 4, 1, 0, True)
