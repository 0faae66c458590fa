"""The slow filter of "auto": exponentially weighted least squares, and NLMS with a small step where that costs too
much.

    R <- forgetting * R + x x^T        r <- forgetting * r + x d^T        W = (R + ridge)^-1 r

Real signals are so correlated that a gradient step never finds their weak directions. Summing in batches and
solving every few hundred samples finds them, at a fraction of the cost of RLS, which solves the same problem at
every sample.
"""

import math
from abc import abstractmethod

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Rows, Values, flat, store
from quatstream.filters.compiler.stage import Part, python_only, scratch, state, virtual
from quatstream.filters.compiler.vectors import Vector, cold_path, fma, lane, pack, squared_norm
from quatstream.filters.primitives.algebra import TINY, assign, fill, scale
from quatstream.filters.primitives.matrices import solve
from quatstream.filters.primitives.mixing import (
    discounted,
    loss_ratios,
    weights_from,
)
from quatstream.filters.primitives.moments import (
    BATCH,
    add_batch,
    keep_strictly_linear,
    moment_count,
    take_solution,
    unpack,
)
from quatstream.filters.primitives.products import real_product
from quatstream.filters.rules.rule import Rule, ScaledWeights

LARGEST_SOLVED = 96
"""Values in the longest regressor that gets least squares, whose cost is quadratic."""
SMALL_STEP = 0.1
"""Of the fast filter's step."""
_FORGETTING = 1 - 1 / 5000
"""Of the sums, for each row."""
_STALE_FORGETTING = 0.5
"""And at each solution, while the fast filter does much better."""
_LOSS_FORGETTING = 0.99
"""Of the losses by which a long filter's two experts are mixed."""
_RIDGE = 0.05
"""The prior, in rows' worth of each entry's own energy."""
_SHARED_RIDGE = 0.02
"""More of it from the mean energy, so that a nearly still axis is not given huge weights."""


class SlowFilter(Part):
    is_stale: bool = scratch()
    """Set before each update: whether it should forget the past sooner."""

    @abstractmethod
    def estimate(self, x: Values) -> Vector: ...

    @abstractmethod
    def leak(self, keep: float) -> None: ...

    @abstractmethod
    def forget(self) -> None: ...

    @abstractmethod
    def learn(self, x: Values, target: Vector, error: Vector, divisor: float, weight: float) -> None: ...

    @python_only
    def scaled_weights(self) -> list[ScaledWeights]:
        raise NotImplementedError


class SlowNlms(SlowFilter):
    rule: Rule

    def estimate(self, x: Values) -> Vector:
        return self.rule.estimate(x)

    def leak(self, keep: float) -> None:
        scale(self.rule.weights, keep)

    def forget(self) -> None:
        pass

    def learn(self, x: Values, target: Vector, error: Vector, divisor: float, weight: float) -> None:
        self.rule.learn(x, target, error, divisor)

    def scaled_weights(self) -> list[ScaledWeights]:
        return self.rule.scaled_weights()


class WeightedLeastSquares(SlowFilter):
    size: int
    lanes: int
    strictly_linear: bool
    solve_interval: int
    """Rows between solutions. Early on, it is about an eighth of the rows seen."""
    leakage: float
    weights: Values = state(lambda self: self.size * self.lanes)
    pending: Rows = state(BATCH, lambda self: self.size + 8)
    moments: Values = state(lambda self: moment_count(self.size))
    rows: int = state()
    rows_in_sums: float = state(signed=False)
    """Less what has been forgotten."""
    system: Rows = scratch(lambda self: self.size, lambda self: self.size + 8)

    @property
    def batch_leak(self) -> float:
        return (1.0 - self.leakage) ** BATCH

    def estimate(self, x: Values) -> Vector:
        return real_product(self.weights, x, self.lanes)

    def leak(self, keep: float) -> None:
        scale(self.weights, keep)

    def forget(self) -> None:
        scale(self.moments, 0.0)
        self.rows, self.rows_in_sums = 0, 0.0

    def learn(self, x: Values, target: Vector, error: Vector, divisor: float, weight: float) -> None:
        assign(self.next_row(), x, 1.0)
        self.add(target, weight)
        if self.rows % BATCH == 0:
            fill(flat(self.pending), 0.0)  # The batch is spent, and checkpoints leave out zeros.

    def next_row(self) -> Values:
        return self.pending[self.rows % BATCH][0 : self.size]

    def add(self, target: Vector, weight: float) -> None:
        """Its regressor has been put in `next_row`."""
        row = self.pending[self.rows % BATCH]
        store(row + self.size, target)
        if weight < 1.0:
            cold_path()
            scale(row, math.sqrt(weight))
        self.rows += 1
        if self.rows % BATCH == 0:
            self.end_batch()

    @noinline
    def end_batch(self) -> None:
        add_batch(self.moments, self.pending, self.batch_leak)
        self.rows_in_sums += BATCH
        interval = 2 * BATCH
        while interval < self.solve_interval and 8 * interval <= self.rows_in_sums:
            interval *= 2
        if self.rows & (interval - 1) == 0:
            forgetting = _FORGETTING ** float(interval) * self.extra_forgetting()
            scale(self.moments, forgetting)
            self.rows_in_sums *= forgetting
            self.solve()
        elif self.is_outweighed():
            self.solve()

    @virtual
    def is_outweighed(self) -> bool:
        """Takes in a batch. Returns whether the rows since the last solution call for a new one ahead of time."""
        return False

    @virtual
    def extra_forgetting(self) -> float:
        """A further factor on the sums, at each solution."""
        return _STALE_FORGETTING if self.is_stale else 1.0

    @virtual
    def solve(self) -> None:
        self.solve_for(self.weights, self.system, self.moments)

    @noinline
    def solve_for(self, weights: Values, system: Rows, moments: Values) -> float:
        """Returns the trace of the moments, which is the energy of all their rows."""
        size, trace = len(system), 0.0
        unpack(system, moments)
        if self.strictly_linear:
            keep_strictly_linear(system)
        for k in range(size):
            trace += system[k][k]
        ridge = _RIDGE / max(self.rows_in_sums, 1.0)
        for k in range(size):
            system[k][k] += ridge * (system[k][k] + _SHARED_RIDGE / size * trace) + TINY
        if solve(system):
            take_solution(weights, system, self.lanes)
        return trace

    def scaled_weights(self) -> list[ScaledWeights]:
        return [ScaledWeights(self.weights, is_real=True)]

    def nanoseconds(self) -> float:
        return 0.1 * self.size * self.lanes + 0.04 * self.size**2


class LongFilter(SlowFilter, key="long"):
    """For more taps than least squares can afford: that has the newest, and NLMS has all.

    The two are mixed as in `primitives/mixing.py`, with p = 8.
    """

    small_step: SlowNlms
    newest: WeightedLeastSquares
    small_step_loss: float = state(signed=False, key="small_step_score")
    newest_loss: float = state(signed=False, key="newest_score")
    newest_mix: float = state(signed=False, key="newest_share")
    small_step_estimate: Vector = scratch()
    newest_estimate: Vector = scratch()

    def estimate(self, x: Values) -> Vector:
        self.small_step_estimate = self.small_step.estimate(x)
        self.newest_estimate = self.newest.estimate(x + (len(x) - self.newest.size))
        return fma(self.newest_estimate - self.small_step_estimate, self.newest_mix, self.small_step_estimate)

    def leak(self, keep: float) -> None:
        self.small_step.leak(keep)
        self.newest.leak(keep)

    def forget(self) -> None:
        self.small_step_loss = self.newest_loss = 0.0
        self.newest.forget()

    def learn(self, x: Values, target: Vector, error: Vector, divisor: float, weight: float) -> None:
        small_error, newest_error = target - self.small_step_estimate, target - self.newest_estimate
        self.reweight(squared_norm(small_error), squared_norm(newest_error), weight)
        self.small_step.learn(x, target, small_error, divisor, weight)
        self.newest.is_stale = self.is_stale
        self.newest.learn(x + (len(x) - self.newest.size), target, newest_error, divisor, weight)

    def reweight(self, small_error: float, newest_error: float, weight: float) -> None:
        """From the two squared errors. The two spare lanes have an infinite loss, and so no weight."""
        small = self.small_step_loss = discounted(self.small_step_loss, _LOSS_FORGETTING, small_error, weight)
        newest = self.newest_loss = discounted(self.newest_loss, _LOSS_FORGETTING, newest_error, weight)
        self.newest_mix = lane(weights_from(loss_ratios(pack(newest, small, math.inf, math.inf))), 0)

    def scaled_weights(self) -> list[ScaledWeights]:
        mix = self.newest_mix
        return [
            ScaledWeights(self.small_step.rule.weights, 1.0 - mix),
            ScaledWeights(self.newest.weights, mix, is_real=True),
        ]
