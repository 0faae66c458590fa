"""A running level: exponential smoothers of many memories, some with a trend, mixed by their errors on each axis."""

from quatstream.filters.kernels.algebra import TINY
from quatstream.filters.kernels.spans import Samples, Values
from quatstream.filters.kernels.stage import column, state
from quatstream.filters.kernels.tile import Stage, Tile
from quatstream.filters.kernels.vectors import Vector, fma, greater, lesser, spread4

_RATES = (0.7, 0.4, 0.2, 0.1, 0.05, 0.02, 0.008, 0.002, 0.4, 0.15, 0.05, 0.015)
_COUNT = len(_RATES)
_FIRST_WITH_TREND = 8
_SCORE_MEMORY = 0.985


class Levels(Stage):
    samples: Samples
    known: Values
    adapt: bool
    levels: Samples = column(past=1)
    """The mix after each sample."""
    rates: Samples = column(past=1)
    """The mix of the smoothers' rates."""
    smoothers: Samples = state(_COUNT)
    trends: Samples = state(_COUNT)
    scores: Samples = state(_COUNT, signed=False)
    tracked: int = state()

    def run(self, tile: Tile) -> None:
        for i in range(tile.count):
            if self.known[i]:
                self.mix(i, self.follow(self.samples[i]))
            else:
                self.levels[i], self.rates[i] = self.levels[i - 1], self.rates[i - 1]

    def follow(self, sample: Vector) -> Vector:
        """Returns the best score."""
        self.tracked += 1
        best, first_rate = spread4(1e300), 1.0 / self.tracked
        for k in range(_COUNT):
            rate, error, score = _RATES[k], sample - self.smoothers[k], self.scores[k]
            if self.tracked > 1 and self.adapt:
                score = fma(score, _SCORE_MEMORY, error * error)
            if self.tracked * rate > 1.0 and k >= _FIRST_WITH_TREND:
                self.trends[k] = fma(error, rate * rate / (2.0 - rate), self.trends[k])
            self.smoothers[k] = fma(error, max(rate, first_rate), self.smoothers[k]) + self.trends[k]
            self.scores[k] = greater(score, TINY)
            best = lesser(best, self.scores[k])
        return best

    def mix(self, i: int, best: Vector) -> None:
        """Each smoother's share goes with (best score / its own)^32."""
        shares = level = rate = spread4(0.0)
        for k in range(_COUNT):
            share = greater(best / self.scores[k], 1e-9)
            for _ in range(5):
                share = share * share
            shares += share
            level = fma(share, self.smoothers[k], level)
            rate = fma(share, max(_RATES[k], 1.0 / (self.tracked + 1.0)), rate)
        self.levels[i], self.rates[i] = level / shares, rate / shares

    def nanoseconds(self) -> float:
        return 70.0
