"""The prediction-error filter of a vector autoregression, which turns healthy samples into white noise.

    z(n) = C^-1 (y(n) - c - A_1 y(n-1) - ... - A_p y(n-p))

C is the Cholesky factor of the error's covariance. Each A is a full real matrix, so this is the widely linear
predictor in its real-regressor form. y is the sample less the baseline's mean or, if an axis drifts, its increment.
"""

from quatstream.filters.compiler.jit import kernel, noinline
from quatstream.filters.compiler.spans import Samples, load8
from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import (
    Vector,
    absolute,
    broadcast4,
    broadcast8,
    fma,
    if_less,
    lane,
    lane_sum,
    maximum,
    minimum,
    widened,
    within,
)
from quatstream.filters.primitives.algebra import first_lanes, sum_of_halves

MOST_ORDER = 8
_RING = 16
"""A power of two that holds the longest window."""
_OUTLIER = 3.5
"""An innovation beyond this many standard deviations marks its sample as an outlier."""
_LARGEST = 1e12
"""y is clipped at this many standard deviations, so that no product with a weight overflows."""

_first_axes, _last_axes = widened(0, 0, 0, 0, 1, 1, 1, 1), widened(2, 2, 2, 2, 3, 3, 3, 3)


@kernel
def _only(axis: int) -> Vector:
    return first_lanes(axis + 1) - first_lanes(axis)


class Whitener(Part, key="whitener"):
    """It has a filter of every order up to p, so that a shorter one can serve after a gap.

    After an outlier it keeps two pasts: as it came, and with the prediction in its place. The one that predicts
    better is right, so neither a spike nor a real jolt is echoed in the innovations that follow.
    """

    width: int
    constants: Samples = state(MOST_ORDER + 1)
    weights: Samples = state(2 * (MOST_ORDER + 1) * (MOST_ORDER + 2))
    """For each order, what z gains from a constant, and from each of four axes of each y, newest first."""
    order: int = state(most=MOST_ORDER)
    least_order: int = state(most=MOST_ORDER)
    """Shorter filters than this leave too much of the signal to be used."""
    mean: Vector = state()
    drifts: Vector = state()
    """1 for each axis that is differenced, and else 0."""
    deviation: Vector = state(signed=False)
    """Of the baseline's samples."""
    usual_spacing: int = state()
    """Samples that are more rows apart than this have a gap between them."""
    previous: Vector = state()
    raw: Samples = state(_RING)
    cleaned: Samples = state(_RING)
    newest: int = state(most=_RING - 1)
    """Where those two rings have the latest y. Older ones follow it."""
    filled: int = state(most=MOST_ORDER + 1)
    """How many of the newest y in those windows follow on from one another."""
    doubt: int = state()
    """Samples until the two windows agree again."""

    def weights_of(self, order: int) -> Samples:
        return self.weights + 2 * order * (order + 1)

    def past(self, ring: Samples, age: int) -> Vector:
        return ring[(self.newest + age) & (_RING - 1)]

    def push(self, sample: Vector, spacing: float) -> None:
        y = sample - if_less(0.0, self.drifts, self.previous, self.mean)
        y = minimum(maximum(y, -_LARGEST * self.deviation), _LARGEST * self.deviation)
        self.previous, self.filled = sample, min(self.filled + 1, MOST_ORDER + 1)
        if spacing > self.usual_spacing:
            self.filled = 1 if within(self.drifts, 0.0) else 0
        self.newest = (self.newest - 1) & (_RING - 1)
        self.raw[self.newest] = self.cleaned[self.newest] = y

    def is_ready(self) -> bool:
        return self.filled > self.least_order

    def filtered(self, ring: Samples, order: int) -> Vector:
        weights, first, last = self.weights_of(order), broadcast8(0.0), broadcast8(0.0)
        for age in range(MOST_ORDER, -1, -1):  # A constant range is unrolled.
            if age <= order:
                y = self.past(ring, age)
                first = fma(load8(weights + 4 * age), _first_axes(y), first)
                last = fma(load8(weights + (4 * age + 2)), _last_axes(y), last)
        return sum_of_halves(first + last) + self.constants[order]

    def whiten(self) -> tuple[Vector, bool]:
        """The newest sample's innovation z, and whether that is an outlier."""
        order = min(self.filled - 1, self.order)
        z = self.filtered(self.cleaned, order)
        if self.doubt:
            z = self.smaller_innovation(z, order)
        is_outlier = not within(z, _OUTLIER)
        if is_outlier:
            self.replace_newest(z, order)
        return z, is_outlier

    @noinline
    def smaller_innovation(self, z: Vector, order: int) -> Vector:
        self.doubt -= 1
        as_it_came = self.filtered(self.raw, order)
        return as_it_came if lane_sum(absolute(as_it_came)) < lane_sum(absolute(z)) else z

    def error_deviation(self) -> Vector:
        """The diagonal of C."""
        columns, diagonal = self.weights_of(self.order), broadcast4(0.0)
        for axis in range(self.width):
            diagonal += _only(axis) / lane(columns[axis], axis)
        return diagonal

    @noinline
    def replace_newest(self, z: Vector, order: int) -> None:
        """With its prediction, y - C z, by forward substitution. The newest y's weights are the columns of C^-1."""
        self.doubt, columns = order, self.weights_of(order)
        for axis in range(self.width):
            error = lane(z, axis) / lane(columns[axis], axis)
            self.cleaned[self.newest] -= _only(axis) * error
            z -= columns[axis] * error
