"""The steady member of "auto": least squares over a long, fading past, or a small step where that costs too much.

Real signals are so correlated that a gradient step never finds their weak directions. Summing x x^T in
batches and solving every few hundred samples finds them, at a fraction of the cost of RLS.
"""

import math
from abc import abstractmethod

from quatstream.filters.kernels.algebra import TINY, assign, scale
from quatstream.filters.kernels.compiler import apart
from quatstream.filters.kernels.matrices import solve
from quatstream.filters.kernels.moments import (
    BATCH,
    add_batch,
    keep_strictly_linear,
    moment_count,
    take_solution,
    unpack,
)
from quatstream.filters.kernels.products import real_product
from quatstream.filters.kernels.spans import Rows, Values, store
from quatstream.filters.kernels.stage import Part, scratch, state
from quatstream.filters.kernels.vectors import Vector
from quatstream.filters.rules.rule import Rule, Share

LARGEST_SOLVED = 96
"""Values in the longest regressor that gets least squares, whose cost is quadratic."""
SMALL_STEP = 0.1
"""Of the fast member's."""
_FADE = 1 - 1 / 5000
_RIDGE = 0.05
"""The prior, in rows' worth of each entry's own energy."""
_SHARED_RIDGE = 0.02
"""More of it from the mean energy, so that a nearly still axis is not given huge weights."""


class Steady(Part):
    is_behind: bool = scratch()
    """Set before each lesson: whether it should let go of the past sooner."""

    @abstractmethod
    def estimate(self, x: Values) -> Vector: ...

    @abstractmethod
    def leak(self, keep: float) -> None: ...

    @abstractmethod
    def learn(
        self, x: Values, target: Vector, error: Vector, divisor: float, weight: float, whole: bool
    ) -> None: ...

    def shares(self) -> list[Share]:
        raise NotImplementedError


class SmallStep(Steady):
    rule: Rule

    def estimate(self, x: Values) -> Vector:
        return self.rule.estimate(x)

    def leak(self, keep: float) -> None:
        scale(self.rule.weights, keep)

    def learn(
        self, x: Values, target: Vector, error: Vector, divisor: float, weight: float, whole: bool
    ) -> None:
        self.rule.learn(x, target, error, divisor)

    def shares(self) -> list[Share]:
        return self.rule.shares()


class LeastSquares(Steady):
    size: int
    lanes: int
    strictly_linear: bool
    longest_wait: int
    """Rows between solutions. Early on, it is about an eighth of the rows seen."""
    leakage: float
    weights: Values = state(lambda self: self.size * self.lanes)
    pending: Rows = state(BATCH, lambda self: self.size + 8)
    moments: Values = state(lambda self: moment_count(self.size))
    rows: int = state()
    rows_in_sums: float = state(signed=False)
    """Less what has faded."""
    system: Rows = scratch(lambda self: self.size, lambda self: self.size + 8)

    @property
    def batch_leak(self) -> float:
        return (1.0 - self.leakage) ** BATCH

    def estimate(self, x: Values) -> Vector:
        return real_product(self.weights, x, self.lanes)

    def leak(self, keep: float) -> None:
        scale(self.weights, keep)

    def learn(
        self, x: Values, target: Vector, error: Vector, divisor: float, weight: float, whole: bool
    ) -> None:
        if not whole:
            return
        row, factor = self.pending[self.rows % BATCH], math.sqrt(weight) if weight < 1.0 else 1.0
        assign(row[0 : self.size], x, factor)
        store(row + self.size, target * factor)
        self.rows += 1
        if self.rows % BATCH == 0:
            self.end_batch()

    @apart
    def end_batch(self) -> None:
        add_batch(self.moments, self.pending, self.batch_leak)
        self.rows_in_sums += BATCH
        wait = 2 * BATCH
        while wait < self.longest_wait and 8 * wait <= self.rows_in_sums:
            wait *= 2
        if self.rows & (wait - 1) == 0:
            fade = _FADE ** float(wait) * (0.5 if self.is_behind else 1.0)
            scale(self.moments, fade)
            self.rows_in_sums *= fade
            self.solve()

    @apart
    def solve(self) -> None:
        system, trace = self.system, 0.0
        unpack(system, self.moments)
        if self.strictly_linear:
            keep_strictly_linear(system)
        for k in range(self.size):
            trace += system[k][k]
        ridge = _RIDGE / max(self.rows_in_sums, 1.0)
        for k in range(self.size):
            system[k][k] += ridge * (system[k][k] + _SHARED_RIDGE / self.size * trace) + TINY
        if solve(system):
            take_solution(self.weights, system, self.lanes)

    def shares(self) -> list[Share]:
        return [Share(self.weights, is_real=True)]

    def nanoseconds(self) -> float:
        return 0.1 * self.size * self.lanes + 0.04 * self.size**2
