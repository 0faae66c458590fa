"""Recursive least squares (RLS) on the real regressor, with one covariance P for all the outputs:

    k = P x / (forgetting + x^T P x)        W <- W + k e^T        P <- (P - k x^T P) / forgetting

P begins as `step` times the identity. Forgetting makes it grow without end in any direction that the input
leaves still. When a diagonal entry passes its bound, the filter is told that this weight is what it already
is: a made-up sample that shrinks P there and moves no weight. A well-excited filter never reaches the bound,
and is exact.
"""

import math

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Rows, Values, flat
from quatstream.filters.compiler.stage import scratch, state
from quatstream.filters.compiler.vectors import Vector, cold_path
from quatstream.filters.primitives.algebra import assign, dot, fill, scale
from quatstream.filters.primitives.matrices import downdate, symmetric_product
from quatstream.filters.rules.rule import RealRule

_HEADROOM = 1e3
"""How far P may grow past its starting value."""


class Recursive(RealRule):
    forgetting: float
    covariance: Rows = state(lambda self: self.size, lambda self: self.size)
    gain: Values = scratch(lambda self: self.size)

    @classmethod
    def auto_step(cls, normalised_step: float) -> float:
        return 3.0

    @property
    def memory(self) -> float:
        return self.forgetting or 1 - 0.25 / max(self.size, 24)

    def learn(self, x: Values, target: Vector, error: Vector, divisor: float) -> None:
        """The sample counts as 1 / `divisor` of one."""
        self.keep_bounded()
        symmetric_product(self.gain, self.covariance, x)
        variance = dot(x, self.gain)
        if not 0.0 <= variance < math.inf:
            cold_path()
            self.restart()
            return
        inverse = 1.0 / (self.memory * divisor + variance)
        self.add(self.gain, error * inverse)
        scale(self.gain, math.sqrt(inverse))
        downdate(self.covariance, self.gain, 1.0 / self.memory)

    def keep_bounded(self) -> None:
        bound, covariance = _HEADROOM * self.step, self.covariance
        for k in range(self.size):
            entry = covariance[k][k]
            if not entry > 0.0:  # The first sample, or rounding has cost P its definiteness.
                cold_path()
                self.restart()
                return
            if entry > bound:
                cold_path()
                assign(
                    self.gain, self.covariance[k], math.sqrt((1.0 - max(0.25 * bound / entry, 1e-6)) / entry)
                )
                downdate(self.covariance, self.gain, 1.0)

    @noinline
    def restart(self) -> None:
        fill(flat(self.covariance), 0.0)
        for k in range(self.size):
            self.covariance[k][k] = self.step

    def nanoseconds(self) -> float:
        """Two passes over P, and one for each diagonal entry that forgetting has made four times as large again."""
        passes = 2 + self.size * math.log(1 / self.memory, 4)
        per_entry = 0.1 if self.size <= 512 else 0.2  # A larger P outgrows the cache.
        return 50 + self.pass_nanoseconds() + passes * per_entry * self.size**2
