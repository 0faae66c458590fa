"""Shares out trust between doing nothing and three models of a system, by all the evidence so far.

Mixing by recent errors would harm the wanted signal: over a short stretch, any model is sometimes ahead by
luck. Here each share is a probability, multiplied block after block by how likely that member's errors were.
Luck then cancels out, while a real gain, however small, adds up until its member has the whole share.
"""

import math
from typing import Any

from quatstream.filters.kernels.algebra import TINY
from quatstream.filters.kernels.compiler import apart, kernel
from quatstream.filters.kernels.products import Four
from quatstream.filters.kernels.spans import Samples
from quatstream.filters.kernels.stage import Part, state
from quatstream.filters.kernels.vectors import Vector, fma, greater, lane, least, pack, spread4, total, totals

NOTHING, NEAR, FAR, FAST = range(4)
BLOCK = 32
"""Lessons that are judged together."""
_LEAST_SHARE = 1e-12
"""No member falls further behind, so this sets how much evidence a change of leader takes."""
_LEAST_FACTOR = math.exp(-1.5)
"""The most that the steps can count against a member in one block. A noisy input makes a right model's error
rougher, which must not outweigh a clear gain."""


@kernel
def _powers(errors: Four) -> Vector:
    a, b, c, d = errors
    return totals(a * a, b * b, c * c, d * d)


@kernel
def _standing(energies: Vector) -> Vector:
    """The least over each. The 1e-10 keeps its powers out of the denormals."""
    return (least(energies) + TINY) / (energies + TINY) + 1e-10


class Evidence(Part):
    is_wary: bool
    """Whether the steps count in full against the fast member, which can follow a smooth signal with any input."""
    shares: Vector = state(signed=False)
    """Before the first block all are 0, and doing nothing has the whole share."""
    last_errors: Samples = state(4)
    energies: Vector = state(signed=False)
    """Of each member's errors in the block in hand."""
    step_energies: Vector = state(signed=False)
    """Of the steps from one error to the next."""

    def add(self, errors: Four, weight: float) -> None:
        (a, b, c, d), last = errors, self.last_errors
        steps = a - last[NOTHING], b - last[NEAR], c - last[FAR], d - last[FAST]
        last[NOTHING], last[NEAR], last[FAR], last[FAST] = a, b, c, d
        self.energies = fma(_powers(errors), weight, self.energies)
        self.step_energies = fma(_powers(steps), weight, self.step_energies)

    @apart
    def judge(self) -> None:
        """End a block. A likelihood is an error's energy to the power of minus half its independent samples.

        The errors of a smooth signal hold few of those, so they get the power 3. Their steps are close to
        independent, and get 16.
        """
        by_size, by_steps = _standing(self.energies), _standing(self.step_energies)
        for _ in range(4):
            by_steps *= by_steps
        by_steps = greater(by_steps, pack(1.0, 1.0, 1.0, 0.0 if self.is_wary else 1.0) * _LEAST_FACTOR)
        shares = self.shares if total(self.shares) > 0.0 else pack(1.0, 0.0, 0.0, 0.0)
        shares = greater(shares, _LEAST_SHARE) * by_size * by_size * by_size * by_steps
        self.shares = shares / total(shares)
        self.energies = self.step_energies = spread4(0.0)

    def mix(self, near: Vector, far: Vector, fast: Vector) -> Vector:
        shares = self.shares
        return fma(near, lane(shares, NEAR), fma(far, lane(shares, FAR), fast * lane(shares, FAST)))

    def metrics(self) -> dict[str, Any]:
        return {"relevance": round(min(float(self.shares[NEAR:].sum()), 1.0), 6)}
