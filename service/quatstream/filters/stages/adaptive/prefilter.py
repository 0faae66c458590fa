"""A high-pass prefilter for the rows that least squares learns from.

    filtered = value - strength * mean        mean <- mean + _RATE * (value - mean)

Baseline drift, as a pulse sensor has, would otherwise be most of the error, and be fitted in place of the system.
Input and target get the same filter, so a linear system stays exact; see "Filtering Data" in the manual of MATLAB's
System Identification Toolbox. The strength is fitted to the error, so it is 0 where that is white.
"""

from quatstream.filters.compiler.spans import Values, load8, store
from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import Vector, broadcast4, fma, lane_sum
from quatstream.filters.primitives.algebra import TINY, fill

_RATE = 1 / 16
"""Of the running means, which sets the cutoff."""
_MOST_STRENGTH = 0.9
"""A little always stays, so that the system's DC gain can be learned."""
_FORGETTING = 0.8
"""Of the sums that the strength is fitted to, for each block."""


class HighPassPrefilter(Part, key="wander"):
    size: int
    row_means: Values = state(lambda self: self.size)
    target_mean: Vector = state()
    error_mean: Vector = state()
    correlation: Vector = state(key="agreement")
    """The sum of each error times the mean before it."""
    mean_energy: Vector = state(signed=False)
    strength: float = state(signed=False)

    def filter_input(self, row: Values, start: int, values: Values, weight: float) -> None:
        """Fill `row` from `start` on with these values, filtered."""
        for k in range(0, len(values), 8):
            value, mean = load8(values + k), load8(self.row_means + (start + k))
            store(row + (start + k), fma(mean, -self.strength, value))
            store(self.row_means + (start + k), fma(value - mean, _RATE * weight, mean))

    def filter_target(self, target: Vector, error: Vector, weight: float) -> Vector:
        """Returns the filtered target, and takes in the model's error."""
        target_mean, error_mean = self.target_mean, self.error_mean
        self.correlation = fma(error * error_mean, weight, self.correlation)
        self.mean_energy = fma(error_mean * error_mean, weight, self.mean_energy)
        self.error_mean = fma(error - error_mean, _RATE * weight, error_mean)
        self.target_mean = fma(target - target_mean, _RATE * weight, target_mean)
        return fma(target_mean, -self.strength, target)

    def reset(self) -> None:
        fill(self.row_means, 0.0)
        self.target_mean = self.error_mean = self.correlation = self.mean_energy = broadcast4(0.0)

    def end_block(self) -> None:
        """End a block. The strength is the factor with which the errors' mean has best predicted the next error."""
        best = lane_sum(self.correlation) / (lane_sum(self.mean_energy) + TINY)
        self.strength = min(max(best, 0.0), _MOST_STRENGTH)
        self.correlation = fma(self.correlation, _FORGETTING, broadcast4(TINY))
        self.mean_energy = fma(self.mean_energy, _FORGETTING, broadcast4(TINY))
