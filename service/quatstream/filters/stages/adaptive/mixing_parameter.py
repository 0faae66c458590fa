"""The mixing parameter of a convex combination, which moves it towards the fast model when a known system changes.

With e the error of the model average, and g the fast estimate less that average, the least squares choice is

    lambda = mean(e . g) / mean(g . g)

Its standard error is taken off, and it is kept from 0 to 1. See Arenas-García et al., "Combinations of Adaptive
Filters", arXiv:2112.12245.

The posterior takes a hundred samples or more to show a change. Recent errors show it in a few, but also favour a
fast model that follows a smooth disturbance. That leaves its delayed weights much worse than the average, which a
change does not, so lambda falls to 0 as their error rises.

`identify` uses lambda at once. To `cancel`, a burst of the wanted signal looks the same at first, and would be
erased. So it uses lambda only on a system that keeps drifting, as a sensor's contact with the skin does, and a
burst ends that.
"""

from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import (
    Vector,
    broadcast4,
    cold_path,
    fma,
    lane,
    lane_sums,
    pack,
    sqrt,
)
from quatstream.filters.primitives.algebra import TINY

_SHORT_MEMORY = 50
"""Rows over which lambda is fitted."""
_LONG_MEMORY = 400
"""Rows over which the delayed weights are compared with the average."""
_FULL_RATIO = 1.1
"""The delayed weights' squared error over the average's, up to which lambda counts in full."""
_ZERO_RATIO = 1.5
"""And from which it is 0."""
_HANGOVER_BLOCKS = 32
"""For which lambda stays in use once the null model is the likeliest again."""
_DRIFT_MEMORY = 1024
"""Rows over which `cancel` averages lambda."""
_LEAST_DRIFT = 0.3
"""That average, from which the system counts as drifting."""
_BURST = 12.0
"""The error's power over its long mean, from which it may be a burst of the wanted signal."""


class MixingParameter(Part, key="lead"):
    width: int
    is_conservative: bool
    hangover: int = state(key="blocks_left")
    """Blocks until lambda goes out of use."""
    value: float = state(signed=False, most=1, key="share")
    means: Vector = state()
    """Of e . g, of g . g, and of the squares of the two delayed errors."""
    drift: float = state(signed=False)
    """The mean of the value that it would have had if it were not conservative."""

    def end_block(self, is_active: bool) -> None:
        self.hangover = _HANGOVER_BLOCKS if is_active else max(self.hangover - 1, 0)

    def add(
        self, error: Vector, difference: Vector, delayed_average: Vector, delayed: Vector, weight: float
    ) -> float:
        """`error` is e, and `difference` is g. Returns the power of `delayed_average`.

        `delayed` is the delayed weights' error, and `delayed_average` the average's with those in the fast ones'
        place.
        """
        latest = lane_sums(
            error * difference, difference * difference, delayed_average * delayed_average, delayed * delayed
        )
        rates = weight * pack(1 / _SHORT_MEMORY, 1 / _SHORT_MEMORY, 1 / _LONG_MEMORY, 1 / _LONG_MEMORY)
        self.means = fma(latest + TINY - self.means, rates, self.means)
        return float(lane(latest, 2))

    def refit(self, error_power: float) -> None:
        """Work out lambda from the means. `error_power` is what `add` returned."""
        correlation, difference_power = lane(self.means, 0), lane(self.means, 1)
        errors, delayed_errors = lane(self.means, 2), lane(self.means, 3)
        best, samples, value = correlation / difference_power, 2.0 * _SHORT_MEMORY * self.width, 0.0
        exceeds_error = best * abs(correlation) * (samples + 1.0) > errors  # As below, with no root.
        if exceeds_error and self.hangover and delayed_errors < _ZERO_RATIO * errors:
            standard_error = sqrt(max(errors - best * correlation, 0.0) / (difference_power * samples))
            confidence = min((_ZERO_RATIO - delayed_errors / errors) / (_ZERO_RATIO - _FULL_RATIO), 1.0)
            value = confidence * min(max(0.0, best - standard_error), 1.0)
        if self.is_conservative:
            self.drift += (value + TINY - self.drift) / _DRIFT_MEMORY
            if error_power > _BURST * errors:
                cold_path()
                self.drift = 0.0
            if self.drift < _LEAST_DRIFT:
                value = 0.0
        self.value = value

    def reset(self) -> None:
        self.value, self.drift, self.means = 0.0, 0.0, broadcast4(0.0)
