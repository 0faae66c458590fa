"""An energy detector with a hangover, which keeps one jump from outweighing every other training sample.

It follows the mean powers of the regressor and the target. Once either is over `_JUMP` times its mean, and until
the jump has left the taps, a sample has the weight

    weight = min(_HANGOVER_WEIGHT * mean power / power, 1)
"""

from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import cold_path, fma
from quatstream.filters.primitives.algebra import TINY

_LEVEL_RATE = 0.01
"""At which the mean powers are averaged."""
_JUMP = 3e3
"""A sample with this many times the recent power is a spike or a step."""
_HANGOVER_WEIGHT = 10.0
"""The most ordinary samples that one holding a jump may count as."""


class JumpDetector(Part, key="jump_guard"):
    taps: int
    enabled: bool
    """False where jumps are the signal's nature, as the edges in a picture are."""
    updates: int = state(key="learned")
    hangover: int = state(key="quarantine")
    """Updates until a jump has left the window."""
    input_level: float = state(signed=False)
    target_level: float = state(signed=False)
    last_step_power: float = state(signed=False, key="last_move")

    def sample_weight(self, energy: float, power: float, lag: int, step_power: float) -> float:
        """A training sample's weight, from the energy of its regressor and the power of its target."""
        if self.hangover > 0 or self.updates < 1 / _LEVEL_RATE or self.jumped(energy, power, lag, step_power):
            cold_path()
            weight = self.unusual_weight(energy, power, lag, step_power)
            self.follow(weight * energy, weight * power, max(_LEVEL_RATE, 1.0 / (self.updates + 1)))
        else:
            weight = 1.0
            self.follow(energy, power, _LEVEL_RATE)
        self.last_step_power = step_power
        self.updates += 1
        return weight

    def unusual_weight(self, energy: float, power: float, lag: int, step_power: float) -> float:
        """If the signal is still loud at the end of the hangover, that is its new level."""
        if self.hangover > 0:
            self.hangover -= 1
            if self.hangover == 0:
                self.input_level = max(self.input_level, energy)
                self.target_level = max(self.target_level, power)
        elif self.enabled and self.updates > self.taps and self.jumped(energy, power, lag, step_power):
            self.hangover = self.taps + lag + 1
        if self.hangover == 0:
            return 1.0
        power_ratio = max(energy / (self.input_level + TINY), power / (self.target_level + TINY))
        return _HANGOVER_WEIGHT / max(power_ratio, _HANGOVER_WEIGHT)

    def follow(self, energy: float, power: float, rate: float) -> None:
        self.input_level = fma(self.input_level, 1.0 - rate, fma(energy, rate, TINY * rate))
        self.target_level = fma(self.target_level, 1.0 - rate, fma(power, rate, TINY * rate))

    def jumped(self, energy: float, power: float, lag: int, step_power: float) -> bool:
        if lag:  # A far forecast magnifies a jump more, so a smaller one counts.
            return step_power * lag > _JUMP * max(self.input_level / self.taps, self.last_step_power)
        return energy * self.taps > _JUMP * self.input_level or power > _JUMP * self.target_level

    def reset(self) -> None:
        self.updates = self.hangover = 0
        self.input_level = self.target_level = 0.0

    def power_scale(self) -> float:
        """The power of one tap of the regressor over that of the target."""
        return self.input_level / (self.taps * self.target_level)
