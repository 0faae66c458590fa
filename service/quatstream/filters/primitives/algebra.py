"""Arithmetic on samples, and on spans whose length is a multiple of eight."""

import math

from quatstream.filters.compiler.jit import kernel
from quatstream.filters.compiler.spans import Rows, Values, flat, load4, load8, store
from quatstream.filters.compiler.vectors import (
    Vector,
    absolute,
    broadcast4,
    broadcast8,
    fma,
    from_wxyz,
    high_half,
    if_less,
    join,
    lane,
    lane_min,
    lane_sum,
    low_half,
    minimum,
    pack,
    twice,
    widened,
    within,
)

TINY = 1e-300
"""Keeps 0 / 0 and denormals away. Far below the square of any measurement, so units do not matter."""
SILENCE = 1e-250
"""A regressor with less energy than this is nothing to divide by."""


@kernel
def read(source: Values, count: int) -> Vector:
    """One to four values as a sample."""
    if count == 4:
        return load4(source)
    return pack(source[0], source[1] if count > 1 else 0.0, source[2] if count > 2 else 0.0, 0.0)


@kernel
def write(to: Values, sample: Vector, count: int) -> None:
    if count == 4:
        store(to, sample)
        return
    to[0] = lane(sample, 0)
    if count > 1:
        to[1] = lane(sample, 1)
    if count > 2:
        to[2] = lane(sample, 2)


@kernel
def copy_samples(to: Rows, source: Rows, width: int, scalar_first: bool, limit: float) -> bool:
    """Returns whether every value is a number within `limit`. It may say no for values that are close to that.

    Each row of `to` is given a whole sample, which may run on into the next.
    """
    together = len(source) & ~3 if width == len(source[0]) == len(to[0]) == 4 else 0
    wide = broadcast8(0.0)
    for k in range(0, 4 * together, 16):
        a, b = load8(flat(source) + k), load8(flat(source) + (k + 8))
        wide += absolute(a) + absolute(b)
        store(flat(to) + k, from_wxyz(a) if scalar_first else a)
        store(flat(to) + (k + 8), from_wxyz(b) if scalar_first else b)
    even = odd = broadcast4(0.0)
    overrun = len(source) - 4  # Up to here, four values can be loaded without passing the end.
    for k in range(together, len(source)):
        if k < overrun:
            sample = if_less(0.0, first_lanes(width), load4(flat(source + k)), 0.0)
        else:
            sample = read(source[k], width)
        even, odd = odd + absolute(sample), even
        store(to[k], from_wxyz(sample) if scalar_first else sample)
    return bool(within(wide, limit) and within(even + odd, limit))


@kernel
def first_lanes(count: int) -> Vector:
    """Ones in the first lanes of a sample, and zeros in the rest."""
    return if_less(pack(0.0, 1.0, 2.0, 3.0), float(count), 1.0, 0.0)


@kernel
def swapped(pair: Vector) -> Vector:
    """The two samples of an 8-vector change places."""
    return join(high_half(pair), low_half(pair))


@kernel
def sum_of_halves(pair: Vector) -> Vector:
    return low_half(pair) + high_half(pair)


@kernel
def lane_numbers() -> Vector:
    return join(pack(0.0, 1.0, 2.0, 3.0), pack(4.0, 5.0, 6.0, 7.0))


@kernel
def padding_mask(pad: int) -> Vector:
    """Zeros in the first `pad` of eight lanes, and ones in the rest."""
    return if_less(lane_numbers(), float(pad), 0.0, 1.0)


_ones, _twos = widened(*[0] * 8), widened(*[0, 1] * 4)
_last_threes, _middle_threes = widened(1, 2, 0, 1, 2, 0, 1, 2), widened(2, 0, 1, 2, 0, 1, 2, 0)
_first_threes = widened(0, 1, 2, 0, 1, 2, 0, 1)


@kernel
def subtract_sample(to: Values, window: Values, sample: Vector, lanes: int) -> None:
    """Fill `to` with `window`, which ends on a whole sample of `lanes` values, less `sample` at every one."""
    a = b = c = twice(sample) if lanes == 4 else _twos(sample) if lanes == 2 else _ones(sample)
    if lanes == 3:
        a, b, c = _last_threes(sample), _middle_threes(sample), _first_threes(sample)
    for k in range(len(to) - 8, -8, -8):
        store(to + k, load8(window + k) - a)
        a, b, c = b, c, a


@kernel
def dot(a: Values, b: Values) -> float:
    """Over the length of `a`."""
    products = broadcast8(0.0)
    for k in range(0, len(a), 8):
        products = fma(load8(a + k), load8(b + k), products)
    return float(lane_sum(products))


@kernel
def assign(to: Values, source: Values, factor: float) -> None:
    """to <- source * factor, over the length of `to`."""
    for k in range(0, len(to), 8):
        store(to + k, load8(source + k) * factor)


@kernel
def scale(values: Values, factor: float) -> None:
    assign(values, values, factor)


@kernel
def subtract(to: Values, a: Values, b: Values) -> None:
    for k in range(0, len(to), 8):
        store(to + k, load8(a + k) - load8(b + k))


@kernel
def add_scaled(to: Values, source: Values, factor: float) -> None:
    for k in range(0, len(to), 8):
        store(to + k, fma(load8(source + k), factor, load8(to + k)))


@kernel
def fill(values: Values, value: float) -> None:
    for k in range(0, len(values), 8):
        store(values + k, broadcast8(value))


@kernel
def median_of_16(values: Values) -> float:
    """The ninth smallest, found with no branch."""
    low, high = load8(values), load8(values + 8)
    below_low = below_high = broadcast8(0.0)
    for k in range(16):
        below_low += if_less(low, values[k], 0.0, 1.0)
        below_high += if_less(high, values[k], 0.0, 1.0)
    return float(
        lane_min(minimum(if_less(below_low, 9.0, math.inf, low), if_less(below_high, 9.0, math.inf, high)))
    )


@kernel
def leading_ones(flags: Values) -> int:
    """How many of these zeros and ones come before the first zero."""
    count = 0
    while count + 8 <= len(flags) and within(load8(flags + count) - 1.0, 0.0):
        count += 8
    while count < len(flags) and flags[count]:
        count += 1
    return count
