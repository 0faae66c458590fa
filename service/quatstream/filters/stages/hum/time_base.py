"""How far the oscillators move at each item of a stream with times: as far as its time says, or an even step.

Times may be jittered by the sampling itself, or only by the stamping. A loop can lock on the stamps in both cases, so
they are used first. Each sample then votes for the time axis on which the model explains it better.
"""

from quatstream.filters.compiler.spans import Values
from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import Vector, squared_norm
from quatstream.filters.primitives.algebra import TINY

_MEMORY = 512
"""Items over which the votes, the step and the period are averaged."""
_CONVINCED = 0.02
"""Votes run from -1 to 1. The time axis changes when their mean is this far on the other side of 0."""
_LARGEST_RESCALING = 2.0
"""If the period has grown by more than this, the tone is lost in any case."""


class TimeBase(Part, key="time_base"):
    stamped: Values
    """The time since the item before, in usual steps. It is exactly 1 where the times tell nothing."""
    periods: Values
    """The usual step in seconds."""
    unit: float = state(signed=False)
    """The oscillators' step in seconds. It is held while a tone is removed, so that a new estimate is no jolt."""
    even_step: float = state(signed=False)
    """The mean step from item to item, in that unit."""
    period: float = state(signed=False)
    """How long that unit has really been of late."""
    verdict: float = state()
    is_even: bool = state()

    def steps(self, i: int, is_held: bool) -> float:
        period = self.periods[i]
        if not (is_held and self.unit > 0.0 and self.even_step > 0.0):
            self.unit, self.even_step, self.period = period, 1.0, period
            return 1.0 if self.is_even else float(self.stamped[i])
        if self.is_even or self.stamped[i] == 1.0:
            self.period += (period / self.even_step - self.period) / _MEMORY
            return self.even_step
        steps = float(self.stamped[i] * min(period / self.unit, _LARGEST_RESCALING))
        self.even_step += (steps - self.even_step) / _MEMORY
        self.period += (self.unit - self.period) / _MEMORY
        return steps

    def steady_items(self) -> int:
        """How many are sure to come before their votes can change the time axis."""
        return max(int(_MEMORY * (_CONVINCED - self.verdict) / (1.0 + abs(self.verdict))), 1)

    def vote(self, i: int, unexplained: Vector, change: Vector) -> None:
        """`change` is what the model expected of this step."""
        if self.stamped[i] == 1.0:
            return
        stretch = self.stamped[i] if self.is_even else 1.0 / self.stamped[i]
        own, other = squared_norm(unexplained), squared_norm(unexplained - change * (stretch - 1.0))
        self.verdict += ((own - other) / (own + other + TINY) - self.verdict) / _MEMORY
        if self.verdict > _CONVINCED:
            self.is_even, self.verdict = not self.is_even, -self.verdict
