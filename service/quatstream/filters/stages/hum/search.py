"""Finds a narrow line in the latest samples, for hum="auto": a periodogram with a greatest-of CFAR detector.

A peak counts if it stands far above the mean power on both of its sides, which no slope or broad hump does.
"""

import math

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Samples, Values
from quatstream.filters.compiler.stage import Part, scratch, state
from quatstream.filters.compiler.vectors import Vector, broadcast4, lane, lane_sum, maximum
from quatstream.filters.primitives.algebra import SILENCE
from quatstream.filters.primitives.fourier import transform
from quatstream.filters.stages.hum.periodogram import GUARD, LONG, LOWEST_BIN, SHORT, TRAINING
from quatstream.filters.stages.hum.phasors import product, unwound

_PROMINENCE = 20.0
"""A peak must have this many times the power of the higher floor."""


class LineSearch(Part, key="line_search"):
    changes: Samples = state(LONG)
    """A ring of the output's changes from sample to sample."""
    count: int = state()
    searched: int = state()
    """The count at the last search."""
    real: Samples = scratch(LONG)
    imaginary: Samples = scratch(LONG)
    powers: Values = scratch(LONG)

    def add(self, change: Vector) -> None:
        self.changes[self.count % LONG] = change
        self.count += 1

    def is_due(self) -> bool:
        is_due = self.count >= self.searched + SHORT
        self.searched = self.count if is_due else self.searched
        return is_due

    @noinline
    def strongest(self, length: int) -> tuple[float, float]:
        """The frequency, in radians a step, and the squared amplitude of the strongest line; or zeros."""
        real, imaginary, powers = self.real[0:length], self.imaginary[0:length], self.powers
        angle, turn = unwound(math.pi / length), unwound(math.tau / length)
        for n in range(length):
            hann, angle = 0.5 - 0.5 * lane(angle, 0), product(angle, turn)
            real[n] = self.changes[(self.count - length + n) % LONG] * (4.0 * hann / length)
            imaginary[n] = broadcast4(0.0)
        transform(real, imaginary)
        for k in range(length):
            real[k] = real[k] * real[k] + imaginary[k] * imaginary[k]
            powers[k] = lane_sum(real[k])
        frequency = strength = 0.0
        for k in range(LOWEST_BIN, length // 2 + 1):
            if powers[k - 1] < powers[k] >= powers[k + 1] and self.is_prominent(k):
                below, peak, above = math.sqrt(powers[k - 1]), math.sqrt(powers[k]), math.sqrt(powers[k + 1])
                found = math.tau * (k + 2.0 * (above - below) / (below + 2.0 * peak + above)) / length
                size = powers[k] / (2.0 - 2.0 * math.cos(found))
                if size > strength:
                    frequency, strength = found, size
        return frequency, strength

    def is_prominent(self, k: int) -> bool:
        """On any axis."""
        below = above = broadcast4(0.0)
        for distance in range(GUARD, GUARD + TRAINING):
            below += self.real[max(k - distance, 1)]
            above += self.real[k + distance]
        ratios = self.real[k] / (maximum(below, above) / float(TRAINING) + SILENCE)
        return bool(max(lane(ratios, 0), lane(ratios, 1), lane(ratios, 2), lane(ratios, 3)) > _PROMINENCE)

    def nanoseconds(self) -> float:
        return 60.0
