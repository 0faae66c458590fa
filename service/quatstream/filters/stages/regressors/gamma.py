"""A gamma delay line: what leaves the taps runs down a cascade of ever slower first-order low-pass sections.

    section[k] <- section[k] + rate[k] * (section[k - 1] - section[k])

A few sections span about ten times as many samples, so a system need not fit in `taps` at any sample rate.
"""

import numpy as np

from quatstream.filters.compiler.spans import Values, load8, store
from quatstream.filters.compiler.stage import Part, state, whole_vectors
from quatstream.filters.compiler.vectors import cold_path, fma
from quatstream.filters.primitives.algebra import SILENCE, dot, fill
from quatstream.protocol.rows import Array

_SECTIONS = 8
"""The most that there are."""
_MOST_VALUES = 48
"""Least squares costs the square of this, so a wide input gets fewer sections."""
_QUICKEST = 1 / 2
"""The first section's rate."""
_SLOWEST = 1 / 32
"""The last one's. Those between are spaced geometrically."""


def section_rates(stride: int) -> Array:
    """For each value of the cascade, slowest section first, and padded in front to whole vectors."""
    sections = min(_SECTIONS, _MOST_VALUES // stride)
    rates = np.repeat(np.geomspace(_SLOWEST, _QUICKEST, sections), stride)
    return np.pad(rates, (whole_vectors(len(rates)) - len(rates), 0))


class GammaDelayLine(Part, key="slow_memory"):
    size: int
    stride: int
    """Values in a row of the input, and so in each section."""
    rates: Values
    sections: Values = state(lambda self: self.size + self.stride if self.size else 0, key="links")
    """The cascade, and after it the row that will enter next."""

    def entries(self) -> Values:
        return self.sections[0 : self.size]

    def advance(self, row: Values, admits: bool) -> None:
        """Move each section towards the next quicker one. `row` enters at the next call, if that `admits` it."""
        if self.size == 0:
            return
        sections, entering = self.sections, self.sections + self.size
        if not admits:
            cold_path()
            for k in range(self.stride):
                entering[k] = 0.0
        for k in range(0, self.size, 8):
            section = load8(sections + k)
            store(
                sections + k,
                fma(load8(sections + (k + self.stride)) - section, load8(self.rates + k), section),
            )
        for k in range(self.stride):
            entering[k] = row[k]

    def flush_denormals(self) -> None:
        """In silence the sections would decay into denormal numbers, which are slow."""
        if dot(self.entries(), self.entries()) < SILENCE:
            fill(self.entries(), 0.0)

    def reset(self) -> None:
        for k in range(len(self.sections)):
            self.sections[k] = 0.0

    def dc_state(self, to: Values, row: Values) -> None:
        """Fill `to` with the entries that an input standing at `row` for ever would give."""
        for k in range(self.size):
            to[k] = row[(k - self.size) % self.stride] if self.rates[k] > 0.0 else 0.0
