"""The variance of the innovations, which are the samples less their predicted level, and the NIS that follows from
it:

    NIS = sum over the axes of innovation^2 / (variance + floor)
    variance <- variance + _RATE * (innovation^2 - variance)

It also follows the stream's largest value, and its quantum, which is its smallest change.
"""

from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import (
    Vector,
    absolute,
    broadcast4,
    cold_path,
    count_less,
    fma,
    if_less,
    lane_min,
    lane_sum,
    squared_norm,
)
from quatstream.filters.primitives.algebra import SILENCE, TINY
from quatstream.filters.stages.denoise.kinds import FRESH_START, ORDINARY, SETTLED

GATE_NIS = 40.0
"""Gaussian noise reaches this about once in a hundred thousand samples."""
WARM_UP = 8
"""Innovations that it takes to know their variance roughly. Four times as many tell it well."""

_RATE = 0.07
"""At which the variance is averaged."""
_SHARED = 0.01
"""The floor has this much of all the axes' variances, so that a still axis may begin to move."""
_OF_QUANTUM = 0.25
"""And this much of the quantum squared."""
_ROUNDING = 1e-24
"""And this much of the level squared, for rounding errors."""
_QUIET_ROWS = 16
"""Small steps in a row that show a change of scale."""
_QUIETER = 1e-3
"""Squared steps below this fraction of the variance show that the signal has settled."""
_FAR_QUIETER = 1e-8
"""And below this one, that what came before was no part of it."""
_FALSE_START = 1e-6
"""White noise makes a second step this much smaller than its first, squared, in one stream of a thousand."""


class InnovationVariance(Part, key="spread"):
    variances: Vector = state(signed=False, key="squares")
    """The recent mean of the squared innovations, each clipped at the gate."""
    count: int = state()
    latest: Vector = state()
    peak: float = state(signed=False)
    """The largest energy of a sample."""
    quantum: float = state(signed=False)
    """The smallest change. A still signal that flickers by its last digit stays within the gate."""
    quiet_rows: int = state()
    step: float = state(signed=False)
    """The latest change, squared."""

    def start(self, sample: Vector) -> None:
        self.variances, self.quantum = broadcast4(0.0), 0.0
        self.latest, self.peak = sample, squared_norm(sample)
        self.count = self.quiet_rows = 0

    def is_far_inside(self, error: Vector) -> bool:
        """Whether no axis has a quarter of the gate. That is usual, and takes no division to see."""
        return not count_less(self.variances * (GATE_NIS / 4), error * error)

    def nis(self, error: Vector, level: Vector) -> float:
        floor = (
            lane_sum(fma(self.variances, _SHARED, level * level * _ROUNDING)) + _OF_QUANTUM * self.quantum**2
        )
        nis = lane_sum(error * error / (self.variances + (floor + TINY)))
        if self.count < 4 * WARM_UP:
            if self.count == 0:  # All there is to go by is the first sample's own size.
                nis = squared_norm(error) / squared_norm(level) if squared_norm(level) > 0.0 else 0.0
            nis /= 1.0 + (WARM_UP / max(self.count, 1)) ** 4
        return float(min(nis, 1e300))

    def had_false_start(self) -> bool:
        """Whether the first sample was nowhere near the two that followed it."""
        return self.count == 2 and self.step < _FALSE_START * lane_sum(self.variances)

    def add(self, sample: Vector, error: Vector, nis: float, age: int) -> float:
        """Returns ORDINARY, unless the steps have become so small that the errors so far were another signal's.

        The younger the stream, the sooner that shows: a wild first row is known at the third.
        """
        total, squared, change = lane_sum(self.variances), error * error, absolute(sample - self.latest)
        if nis > GATE_NIS and total > SILENCE:
            squared *= GATE_NIS / nis
        self.count += 1
        if self.count > 1 / _RATE:
            self.average(squared, _RATE)
        else:
            cold_path()
            self.average(squared, 1.0 / self.count)
        self.latest, self.peak = sample, max(self.peak, squared_norm(sample))
        step = self.step = squared_norm(change)
        if step > 0.0:
            changes = if_less(0.0, change, change, 1e300)
            if count_less(changes, self.quantum) or not self.quantum > 0.0:
                cold_path()
                self.quantum = lane_min(changes)
            self.quiet_rows = self.quiet_rows + 1 if step < _QUIETER * total else 0
        if self.quiet_rows == 0:
            return ORDINARY
        cold_path()
        age = max(age, self.count)
        if self.quiet_rows < min(age // 2, _QUIET_ROWS):
            return ORDINARY
        return FRESH_START if age < _QUIET_ROWS or step < _FAR_QUIETER * total else SETTLED

    def average(self, squared: Vector, rate: float) -> None:
        self.variances = fma(self.variances, 1.0 - rate, fma(squared, rate, TINY))
