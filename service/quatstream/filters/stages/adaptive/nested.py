"""Least squares for two nested models: a row of gamma sections and taps, and the taps alone.

The sums for the end of a row are the end of the sums for all of it, so the second solution costs no more of them.
The forgetting is variable: at each solution the sums are also multiplied by min(allowed error / own error, 1)^2.
"""

import math

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Values, as_rows, flat, load4, load8
from quatstream.filters.compiler.stage import state
from quatstream.filters.compiler.vectors import broadcast8, fma, lane_sum, squared_norm
from quatstream.filters.primitives.algebra import TINY, scale
from quatstream.filters.primitives.moments import BATCH, moment_count
from quatstream.filters.stages.adaptive.least_squares import WeightedLeastSquares

_OUTWEIGHING = 0.25
"""Of the input energy behind a solution. Once this much more has come, as in a burst, it is solved again."""
_LEAST_PHASE = 12.0
"""Radians that the target must turn through first. Refitted sooner, any input can extrapolate a smooth target."""


class NestedLeastSquares(WeightedLeastSquares):
    fir_size: int
    """Values at the end of the row that have a solution of their own."""
    fir_weights: Values = state(lambda self: self.fir_size * self.lanes, key="near_weights")
    own_error: float = state(signed=False)
    """The energy of its errors since it was last solved."""
    allowed_error: float = state(signed=False)
    """And the most that it may have, judging by the other models."""
    solved_energy: float = state(signed=False)
    """Of the rows behind the last solution."""
    new_energy: float = state(signed=False)
    """Of the rows since."""
    phase: float = state(signed=False)
    """That the target has turned through since they outweighed it."""

    def is_outweighed(self) -> bool:
        energies = broadcast8(0.0)
        for left in range(0, self.size, 8):
            part = broadcast8(0.0)
            for k in range(BATCH):
                values = load8(self.pending[k] + left)
                part = fma(values, values, part)
            energies += part
        self.new_energy += lane_sum(energies)
        if self.new_energy > _OUTWEIGHING * self.solved_energy:
            self.phase += BATCH * self.target_frequency()
        return self.phase > _LEAST_PHASE

    def target_frequency(self) -> float:
        """The RMS frequency of the batch's targets, in radians a row."""
        energy, step_energy = TINY, 0.0
        for k in range(1, BATCH):
            target = load4(self.pending[k] + self.size)
            energy += squared_norm(target)
            step_energy += squared_norm(target - load4(self.pending[k - 1] + self.size))
        return math.sqrt(min(step_energy / energy, 4.0))

    def compare(self, own: float, allowed: float) -> None:
        self.own_error += own
        self.allowed_error += allowed

    def extra_forgetting(self) -> float:
        """With more error than it may have, the past misleads. The further behind, the more of it is let go."""
        ratio = min((self.allowed_error + TINY) / (self.own_error + TINY), 1.0)
        return max(ratio * ratio, 1e-12)

    @noinline
    def solve(self) -> None:
        self.own_error = self.allowed_error = self.new_energy = self.phase = 0.0
        self.solved_energy = max(self.solve_for(self.weights, self.system, self.moments), 0.0)
        if self.fir_size:
            fir_system = as_rows(flat(self.system), self.fir_size, self.fir_size + 8)
            self.solve_for(self.fir_weights, fir_system, self.moments + self.fir_start)

    @property
    def fir_start(self) -> int:
        return moment_count(self.size) - moment_count(self.fir_size)

    def leak(self, keep: float) -> None:
        scale(self.weights, keep)
        scale(self.fir_weights, keep)
