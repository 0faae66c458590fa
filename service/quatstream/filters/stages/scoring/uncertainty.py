"""A forecast's standard deviation: the exponentially weighted root mean square of the errors of those before it."""

from quatstream.filters.compiler.jit import kernel
from quatstream.filters.compiler.spans import Samples, Values, flat, store
from quatstream.filters.compiler.stage import column, state
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.compiler.vectors import Vector, fma, join, minimum, sqrt
from quatstream.filters.primitives.algebra import TINY, leading_ones

_MEMORY = 64
"""Errors in the mean."""


@kernel
def _averaged(variance: Vector, square: Vector) -> Vector:
    return fma(variance, 1.0 - 1.0 / _MEMORY, square * (1.0 / _MEMORY))


class ForecastDeviation(Stage, key="forecast_deviation"):
    """It is 0 until a forecast has come due. In a gap it grows in proportion to the time since the last sample."""

    targets: Samples
    known: Values
    estimates: Samples
    periods: Values = None
    horizon: int
    horizon_s: float
    warm_up: int
    """The first items, which have no forecast."""
    deviations: Samples = column()
    variance: Vector = state(signed=False)
    seen: int = state()
    count: int = state(most=_MEMORY)
    gap: int = state()

    def run(self, tile: Tile) -> None:
        variance, count, paired = self.variance, self.count, 0
        if count == _MEMORY and tile.count > 1 and leading_ones(self.known[0 : tile.count]) == tile.count:
            paired, self.seen, self.gap = tile.count & ~1, self.seen + (tile.count & ~1), 0
        for i in range(
            0, paired, 2
        ):  # The roots are what takes the time, and eight take no longer than four.
            first = _averaged(variance, self.square(i))
            variance = _averaged(first, self.square(i + 1))
            store(flat(self.deviations + i), sqrt(join(first, variance)))
        for i in range(paired, tile.count):
            if not self.known[i]:
                self.seen, self.gap = self.seen + (self.seen > 0), self.gap + 1
                self.deviations[i] = sqrt(variance) * (1.0 + self.gap / self.lag(i))
                continue
            if count == _MEMORY:
                variance = _averaged(variance, self.square(i))
            elif self.seen >= self.warm_up:
                count += 1
                variance += (self.square(i) - variance) / float(count)
            self.seen, self.gap = self.seen + 1, 0
            self.deviations[i] = sqrt(variance)
        self.variance, self.count = variance, count

    def square(self, i: int) -> Vector:
        error = self.targets[i] - self.estimates[i]
        return minimum(fma(error, error, TINY), 1e250)

    def lag(self, i: int) -> float:
        if self.horizon_s > 0.0 and self.periods[i] > 0.0:
            return float(max(self.horizon_s / self.periods[i], 1.0))
        return float(max(self.horizon, 1))
