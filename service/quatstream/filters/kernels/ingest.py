"""From the caller's rows to the line of samples: check them, order their lanes, and mark the missing."""

import math

from quatstream.filters.kernels.compiler import inline, kernel
from quatstream.filters.kernels.layout import DONE, NOT_UNIT, OUT_OF_RANGE
from quatstream.filters.kernels.memory import power, read, row_at, write
from quatstream.filters.kernels.vectors import (
    Pointer,
    Record,
    Vector,
    absolute,
    from_wxyz,
    greater,
    load4,
    load8,
    spread4,
    spread8,
    store,
    total,
    within,
)
from quatstream.protocol.rows import LARGEST_VALUE

NORM_TOLERANCE = 0.1
_MISSING = -1


@inline
def _sample(source: Pointer, width: int, scalar_first: int) -> Vector:
    sample = read(source, width)
    return from_wxyz(sample) if scalar_first else sample


@kernel
def _admit(p: Record, source: Pointer, previous: Pointer) -> tuple[int, Vector]:
    """A sample and its verdict. An orientation is normalised, and given the sign nearer to `previous`."""
    sample = _sample(source, p.width, p.scalar_first)
    if not within(sample, LARGEST_VALUE):
        return (_MISSING if within(greater(absolute(sample), 0.0), LARGEST_VALUE) else OUT_OF_RANGE), sample
    if p.orientation:
        norm = math.sqrt(power(sample))
        if within(sample, 0.0):
            return _MISSING, sample
        if abs(norm - 1.0) > NORM_TOLERANCE:
            return NOT_UNIT, sample
        sample = sample / (norm if total(sample * load4(previous)) >= 0.0 else -norm)
        store(previous, sample)
    return DONE, sample


@inline
def _copy_rows(to: Pointer, pitch: int, source: Pointer, count: int, width: int, scalar_first: int) -> bool:
    """Returns whether every value is a number in range. It may say no for values that are close to the limit."""
    together = count & ~3 if width == 4 else 0
    wide = spread8(0.0)
    for k in range(0, 4 * together, 16):
        a, b = load8(source + k), load8(source + (k + 8))
        wide = wide + (absolute(a) + absolute(b))
        store(to + k, from_wxyz(a) if scalar_first else a)
        store(to + (k + 8), from_wxyz(b) if scalar_first else b)
    even = odd = spread4(0.0)
    for k in range(together, count):
        sample = _sample(source + k * width, width, scalar_first)
        even, odd = odd + absolute(sample), even
        store(to + k * pitch, sample)
    return bool(within(wide, LARGEST_VALUE) and within(even + odd, LARGEST_VALUE))


@kernel
def _copy_if_whole(p: Record, m: Pointer, inputs: Pointer, desired: Pointer, count: int) -> bool:
    """The usual case, with no decision for each sample. False if any sample needs a closer look."""
    known = m + p.known
    for i in range(0, count, 8):
        store(known + i, spread8(1.0))
    good_inputs = _copy_rows(row_at(p, m, 0), p.lanes, inputs, count * p.inputs, p.width, p.scalar_first)
    return good_inputs and _copy_rows(m + p.targets, 4, desired, count, p.width, p.scalar_first)


@kernel
def ingest(p: Record, m: Pointer, inputs: Pointer, desired: Pointer, count: int) -> tuple[int, bool]:
    """Returns a verdict, and whether every sample is there. A missing input holds its last value."""
    if not p.orientation and _copy_if_whole(p, m, inputs, desired, count):
        return DONE, True
    whole = True
    for i in range(count):
        known, sample = True, spread4(0.0)
        for signal in range(p.inputs + (p.lag == 0)):
            is_input = signal < p.inputs
            source = inputs + (i * p.inputs + signal) * p.width if is_input else desired + i * p.width
            verdict, sample = _admit(p, source, m + (p.orientations + 4 * signal))
            if verdict > DONE:
                return verdict, False
            known = known and verdict == DONE
            if is_input:
                at = row_at(p, m, i) + signal * p.lanes
                write(at, sample if verdict == DONE else read(at + -p.stride, p.lanes), p.lanes)
        store(m + (p.targets + 4 * i), sample if known else spread4(0.0))
        m[p.known + i] = 1.0 if known else 0.0
        whole = whole and known
    return DONE, whole
