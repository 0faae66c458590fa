"""Least squares on a row of slow entries and taps, which also gives the solution for the taps alone.

The sums for the end of a row are the end of the sums for all of it, so the second solution costs no more of them.
"""

from quatstream.filters.kernels.algebra import TINY, scale
from quatstream.filters.kernels.compiler import apart
from quatstream.filters.kernels.moments import moment_count
from quatstream.filters.kernels.spans import Values, as_rows, flat
from quatstream.filters.kernels.stage import state
from quatstream.filters.stages.learners.steady import LeastSquares


class Nested(LeastSquares):
    near_size: int
    """Values at the end of the row that have a solution of their own."""
    near_weights: Values = state(lambda self: self.near_size * self.lanes)
    own_error: float = state(signed=False)
    """The energy of its errors since it was last solved."""
    allowed_error: float = state(signed=False)
    """And the most that it may have, judging by the other members."""

    def compare(self, own: float, allowed: float) -> None:
        self.own_error += own
        self.allowed_error += allowed

    def kept(self) -> float:
        """With more error than it may have, the past misleads. The further behind, the more of it is let go."""
        ratio = min((self.allowed_error + TINY) / (self.own_error + TINY), 1.0)
        return max(ratio * ratio, 1e-12)

    @apart
    def solve(self) -> None:
        self.own_error = self.allowed_error = 0.0
        self.solve_for(self.weights, self.system, self.moments)
        if self.near_size:
            near_system = as_rows(flat(self.system), self.near_size, self.near_size + 8)
            self.solve_for(self.near_weights, near_system, self.moments + self.near_start)

    @property
    def near_start(self) -> int:
        return moment_count(self.size) - moment_count(self.near_size)

    def leak(self, keep: float) -> None:
        scale(self.weights, keep)
        scale(self.near_weights, keep)
