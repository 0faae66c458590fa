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
    spread4,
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


@kernel
def _copy_if_whole(p: Record, m: Pointer, inputs: Pointer, desired: Pointer, count: int) -> bool:
    """The usual case, with no decision for each sample. False if any sample needs a closer look."""
    width, lanes, first = p.width, p.lanes, p.scalar_first
    line, targets, known = row_at(p, m, 0), m + p.targets, m + p.known
    magnitude = spread4(0.0)
    for k in range(count * p.inputs):
        sample = _sample(inputs + k * width, width, first)
        magnitude = magnitude + absolute(sample)
        store(line + k * lanes, sample)
    for i in range(count):
        sample = _sample(desired + i * width, width, first)
        magnitude = magnitude + absolute(sample)
        store(targets + 4 * i, sample)
        known[i] = 1.0
    return bool(within(magnitude, LARGEST_VALUE))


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
