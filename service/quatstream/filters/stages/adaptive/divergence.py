"""Divergence control, as in an echo canceller: an estimate that would add to the target is not subtracted from it.

A transient on the reference sensor, such as a knock, gives an estimate y that the target d does not hold, so that
the error e = d - y is the transient itself. Its size in the input says little, as the weights may be large in just
its direction. With each signal taken from its running mean, a row diverges when

    |y|^2 > 9 mean |y|^2,    |e|^2 > 9 mean |e|^2    and    |e|^2 > 2 |d|^2

A peak of the wanted signal fails the first test, and a burst that is in both signals fails the last. Lesser errors
of the model are left to a peak limiter: |e| never exceeds the recent peak of |d|. The last test is like the
"divergent filter safeguard" of WebRTC's first echo canceller.
"""

from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import (
    Vector,
    broadcast4,
    cold_path,
    fma,
    lane,
    lane_sums,
    minimum,
    squared_norm,
)
from quatstream.filters.primitives.algebra import TINY
from quatstream.filters.stages.adaptive.combiner import limited

_ESTIMATE, _ERROR, _TARGET = range(3)
_UNUSUAL = 9.0
"""Times its mean power: three standard deviations."""
_HARMFUL = 2.0
"""The error's power over the target's, at which subtracting does clear harm."""
_TARGET_BURST = 16.0
"""Times its mean power, at which the target bursts too. The model is then what is wrong, and must go on learning."""
_WORST_MODEL = 100.0
"""The most that a wrong model's estimate is taken to exceed such a burst by, in power."""
_SHORT_MEMORY = 64
"""Rows. The lesser of two mean powers counts, and this one forgets a burst soon."""
_LONG_MEMORY = 512
"""And this one does not follow a transient that swells slowly."""
_WARM_UP = 16
"""Rows before the means are worth anything."""
_LONGEST_TRANSIENT = 256
"""Rows. What lasts longer is a change in the reference, and has to be learned."""
_PEAK_DECAY = 1 - 1 / 2048
"""Of the target's peak power, in a row."""


class DivergenceGuard(Part, key="divergence_guard"):
    taps: int
    count: int = state()
    estimate_mean: Vector = state(key="answer_mean")
    target_mean: Vector = state()
    short_powers: Vector = state(signed=False)
    """Of the estimate, the error and the target."""
    long_powers: Vector = state(signed=False)
    hangover: int = state()
    """Rows until a transient has left the taps."""
    duration: int = state()
    """Rows of transient, less the rows without one since."""
    peak: float = state(signed=False)
    """Of the target's power."""

    def check(self, estimate: Vector, target: Vector) -> Vector:
        """Returns what is safe to subtract from the target."""
        self.peak = max(self.peak * _PEAK_DECAY, squared_norm(target), TINY) if self.count else TINY
        estimate = self.gate(estimate, target)
        if squared_norm(target - estimate) > self.peak and self.count >= _SHORT_MEMORY:
            cold_path()
            return target - limited(target - estimate, self.peak)
        return estimate

    def gate(self, estimate: Vector, target: Vector) -> Vector:
        """The estimate, or its running mean if it diverges."""
        a, d = estimate - self.estimate_mean, target - self.target_mean
        e = d - a
        powers, usual = lane_sums(a * a, e * e, d * d, d * d), minimum(self.short_powers, self.long_powers)
        diverges = (
            lane(powers, _ESTIMATE) > _UNUSUAL * lane(usual, _ESTIMATE)
            and lane(powers, _ERROR) > max(_UNUSUAL * lane(usual, _ERROR), _HARMFUL * lane(powers, _TARGET))
            and self.count >= _WARM_UP
        )
        if diverges or self.hangover:
            cold_path()
            burst = max(_TARGET_BURST * lane(usual, _TARGET), lane(powers, _ESTIMATE) / _WORST_MODEL)
            if lane(powers, _TARGET) > burst:
                self.hangover = 0
            else:
                self.hangover = self.taps + 1 if diverges else self.hangover - 1
            if self.hangover:
                self.duration += 1
                return self.estimate_mean
        self.update_means(a, d, powers)
        return self.estimate_mean if diverges else estimate

    def update_means(self, estimate_change: Vector, target_change: Vector, powers: Vector) -> None:
        rate, short_rate = 1 / _LONG_MEMORY, 1 / _SHORT_MEMORY
        if self.count < _LONG_MEMORY or self.duration:
            cold_path()
            self.count, self.duration = min(self.count + 1, _LONG_MEMORY), max(self.duration - 1, 0)
            rate, short_rate = 1.0 / self.count, max(1.0 / self.count, short_rate)
        self.estimate_mean = fma(estimate_change, rate, self.estimate_mean)
        self.target_mean = fma(target_change, rate, self.target_mean)
        if self.count > 1:
            self.long_powers = fma(powers + TINY - self.long_powers, rate, self.long_powers)
            self.short_powers = fma(powers + TINY - self.short_powers, short_rate, self.short_powers)

    def has_timed_out(self) -> bool:
        return self.duration > _LONGEST_TRANSIENT + self.taps

    def reset(self) -> None:
        self.count = self.hangover = self.duration = 0
        self.short_powers = self.long_powers = broadcast4(0.0)
