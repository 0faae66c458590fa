"""Complex arithmetic on 8-vectors that hold a real and an imaginary part, side by side, for each of four axes.

A real quantity for each axis, such as a variance, stands in both of its lanes.
"""

import math

from quatstream.filters.compiler.jit import kernel
from quatstream.filters.compiler.vectors import (
    Vector,
    absolute,
    fma,
    lane_sum,
    low_half,
    pack,
    twice,
    widened,
    yxwz,
)

_ROUNDING = 1.5 * 2**52
"""A sum with this has no fraction."""
_SINE = tuple((-1) ** n * math.tau ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(9, -1, -1))
"""The Taylor series of sin(2 pi x), highest power first. It is exact to rounding for a quarter of a turn."""

paired = widened(0, 0, 1, 1, 2, 2, 3, 3)
_real_twice, _imaginary_twice = widened(0, 0, 2, 2, 4, 4, 6, 6), widened(1, 1, 3, 3, 5, 5, 7, 7)
_real_parts = widened(0, 2, 4, 6, 0, 2, 4, 6)


@kernel
def phasor(real: float, imaginary: float) -> Vector:
    """The same complex number on every axis."""
    return twice(pack(real, imaginary, real, imaginary))


@kernel
def from_whole_turn(turns: Vector) -> Vector:
    """The distance to the nearest whole number."""
    return absolute(turns - ((turns + _ROUNDING) - _ROUNDING))


@kernel
def unwinding(angles: Vector) -> Vector:
    """exp(-j angle) for each of four angles."""
    x = 0.25 - from_whole_turn(fma(paired(angles), 1.0 / math.tau, phasor(0.0, 0.25)))
    series = x * 0.0
    for coefficient in _SINE:
        series = fma(series, x * x, coefficient)
    return series * x


@kernel
def unwound(angle: float) -> Vector:
    """exp(-j angle) on every axis."""
    return phasor(math.cos(angle), -math.sin(angle))


@kernel
def product(a: Vector, z: Vector) -> Vector:
    return fma(a, _real_twice(z), yxwz(a) * (_imaginary_twice(z) * phasor(-1.0, 1.0)))


@kernel
def power(z: Vector) -> Vector:
    """|z|^2."""
    return z * z + yxwz(z * z)


@kernel
def axis_sum(real: Vector) -> float:
    return float(0.5 * lane_sum(real))


@kernel
def pair_sums(z: Vector) -> Vector:
    """A sample with the sum of each axis's two lanes. For a * b lane by lane, that is Re(a b*)."""
    return low_half(_real_parts(z + yxwz(z)))


@kernel
def total_power(z: Vector) -> float:
    """|z|^2, summed over the axes."""
    return float(lane_sum(z * z))


@kernel
def cross(a: Vector, z: Vector) -> float:
    """Im(z a*), summed over the axes."""
    return float(lane_sum(a * yxwz(z) * phasor(1.0, -1.0)))


@kernel
def conjugate(z: Vector) -> Vector:
    return z * phasor(1.0, -1.0)
