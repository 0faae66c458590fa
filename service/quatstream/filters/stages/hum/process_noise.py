"""Learns the process noise of Kalman filters from the correlation of their innovations.

The innovations of a well tuned filter are white. Those of one that is too slow are correlated with their own past, and
those of one that is too fast are anticorrelated. With v the normalised innovation and L a one-pole low-pass filter:

    log q <- log q + rate * (v . L(L(v)) - bias)

Two poles make the correlation negative for a tone beyond their corner, so that a rhythm near the hum narrows the
notch. With one pole, or none, the notch would widen to take it in.
"""

import math

from quatstream.filters.compiler.spans import Eights, Values
from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import Vector, broadcast8, lane_sum

CORNER = 0.125
"""Of the low-pass filter, in radians a block: 1 Hz for a tone of 50 Hz."""
_RATE = 0.5
"""Fast enough to follow a hum that starts within about ten cycles."""
_BIAS = 0.02
"""Without evidence the process noise decays, which narrows the notch."""


class ProcessNoise(Part):
    count: int
    least: float
    logs: Values = state(lambda self: self.count, signed=False)
    """Of the process noise over `least`."""
    once: Eights = state(lambda self: self.count)
    twice: Eights = state(lambda self: self.count)
    """The innovations after one pole, and after both."""

    def start(self, j: int, noise: float) -> None:
        self.logs[j] = math.log(max(noise / self.least, 1.0))
        self.once[j] = self.twice[j] = broadcast8(0.0)

    def value(self, j: int) -> float:
        return float(self.least * math.exp(self.logs[j]))

    def learn(self, j: int, innovation: Vector, most: float) -> float:
        """Returns the new value."""
        change = _RATE * (lane_sum(innovation * self.twice[j]) - _BIAS)
        self.logs[j] = max(self.logs[j] + change, 0.0)
        self.twice[j] += (self.once[j] - self.twice[j]) * CORNER
        self.once[j] += (innovation - self.once[j]) * CORNER
        noise = self.value(j)
        if noise > most:
            noise = max(most, self.least)
            self.logs[j] = math.log(noise / self.least)
        return noise
