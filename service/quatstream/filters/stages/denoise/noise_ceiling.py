"""An upper bound on the variance of white noise, from samples at any spacing.

A plain difference of such samples is mostly the signal's slope. The fourth divided difference

    d = sum(w[j] * x[j]) / |w|,    w[j] = 1 / prod(t[j] - t[k] for k != j)

is zero for any cubic whatever the times, and passes white noise unchanged. So the mean of d^2 is at least its variance.
"""

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Samples, Values
from quatstream.filters.compiler.stage import column, state
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.compiler.vectors import Vector, broadcast4, cold_path, fma, within
from quatstream.filters.primitives.algebra import TINY

UNMEASURED = 1e290
"""The ceiling until there are samples enough."""

_POINTS = 5
"""Samples in a fourth difference."""
_RATE = 0.002
"""At which d^2 is averaged."""
MARGIN = 2.0
"""Keeps the bound clear of the denoiser's own estimate wherever that one is right."""
_WARM_UP = 2
"""Differences that are passed over, so that this average starts on the same sample as the denoiser's."""
_SETTLED = _POINTS + _WARM_UP + 1 / _RATE
"""Samples after which the average has its final rate."""
_CLOSEST = 1e-3
"""Of the span of the points. Two that are closer count as this far apart."""


class NoiseCeiling(Stage, key="noise_ceiling"):
    samples: Samples
    known: Values
    stamped: Values = None
    periods: Values = None
    """The clock's, if the rows have times."""
    ceiling: Samples = column()
    points: Samples = state(_POINTS)
    ages: Values = state(_POINTS, signed=False)
    """Of the latest samples, newest first, in seconds or else in rows."""
    count: int = state()
    mean_square: Vector = state(signed=False)

    @property
    def is_timed(self) -> bool:
        return self.stamped is not None

    def run(self, tile: Tile) -> None:
        """A reading that is only repeated is passed over."""
        samples, known, ceiling, is_timed = self.samples, self.known, self.ceiling, self.is_timed
        mean = self.mean_square
        for i in range(tile.count):
            is_new = known[i] > 0.0 and not within(samples[i] - self.points[0], 0.0)
            if is_new and not is_timed and self.ages[_POINTS - 1] == _POINTS - 1 and self.count > _SETTLED:
                # The spacing is even, so the ages stay 0, 1, 2, 3 and 4.
                mean = fma(mean, 1.0 - _RATE, self.push(samples[i]) * _RATE)
            else:
                cold_path()
                for j in range(_POINTS):
                    self.ages[j] += self.stamped[i] * self.periods[i] if is_timed else 1.0
                mean = self.add(samples[i], mean) if is_new else mean
            ceiling[i] = mean * MARGIN if self.count >= _POINTS + _WARM_UP else broadcast4(UNMEASURED)
        self.mean_square = mean

    def add(self, sample: Vector, mean: Vector) -> Vector:
        """Returns the new mean of d^2."""
        for j in range(_POINTS - 1, 0, -1):
            self.ages[j] = self.ages[j - 1]
        self.ages[0], square = 0.0, self.push(sample)
        measured = self.count - (_POINTS + _WARM_UP - 1)
        if measured <= 0:
            return mean
        if self.is_timed or self.ages[_POINTS - 1] > _POINTS - 1:
            square = self.squared_divided_difference()
        rate = max(_RATE, 1.0 / measured)
        return fma(mean, 1.0 - rate, square * rate)

    def push(self, sample: Vector) -> Vector:
        """Returns d^2 for even spacing."""
        x = self.points
        a, b, c, d = x[0], x[1], x[2], x[3]
        x[0], x[1], x[2], x[3], x[4] = sample, a, b, c, d
        self.count += 1
        difference = fma(b - sample, 6.0, fma((a - sample) + (c - sample), -4.0, d - sample))
        return difference * difference * (1.0 / 70.0)

    @noinline
    def squared_divided_difference(self) -> Vector:
        ages, difference, norm = self.ages, broadcast4(0.0), 0.0
        scale = 1.0 / (ages[_POINTS - 1] + TINY)
        for j in range(_POINTS):
            product = -1.0 if j % 2 else 1.0
            for k in range(_POINTS):
                product *= max(abs(ages[j] - ages[k]) * scale, _CLOSEST) if k != j else 1.0
            difference = fma(self.points[j] - self.points[0], 1.0 / product, difference)
            norm += 1.0 / (product * product)
        return difference * difference * (1.0 / norm)

    def nanoseconds(self) -> float:
        return 30.0
