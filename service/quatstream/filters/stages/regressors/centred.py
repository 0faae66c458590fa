"""Mean removal, so that offsets such as gravity do not enter the weights:

x = the input's taps - their running means        baseline = the target's running mean
"""

from typing import final

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Rows, Values, load4, move
from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import Vector, broadcast4, cold_path, fma, lane_sum, squared_norm
from quatstream.filters.primitives.algebra import TINY, add_scaled, subtract
from quatstream.filters.stages.adaptive.base import CHANGING, IDLE
from quatstream.filters.stages.regressors.regressor import Regressor

MEAN_MEMORY = 1024
"""Rows over which the means are usually taken."""
_LONGEST_MEMORY = 16 * MEAN_MEMORY
"""And up to which that grows while the signals are stationary."""
_OFF_CENTRE = 0.05
"""Of a signal's power, that its offset may have while it counts as stationary."""
_IDLE_OFF_CENTRE = 0.98
"""An input that is not in use may drift as it likes, unless it is nothing but an offset from its mean."""
_OFFSET_RATE = 1 / 2048
"""At which that offset and that power are averaged."""
_REVIEW_EVERY = 16
"""Rows between two tests for stationarity."""
_HEAD_START = 32
"""Rows that the old means count as, once the input has been shifted."""


class Offset(Part, key="offset"):
    """Watches whether a signal stays centred on zero."""

    mean: Vector = state()
    powers: Vector = state(signed=False)

    def add(self, sample: Vector, weight: float) -> None:
        self.mean = fma(sample - self.mean, weight * _OFFSET_RATE, self.mean)
        self.powers = fma(fma(sample, sample, TINY) - self.powers, weight * _OFFSET_RATE, self.powers)

    def is_within(self, fraction: float) -> bool:
        return bool(squared_norm(self.mean) < fraction * lane_sum(self.powers))


@final
class Centred(Regressor, key="centred"):
    taps: int
    depth: int
    means: Values = state(lambda self: self.size)
    """Every entry of x has a mean of its own, moved at the target's rate, so that a linear system stays exact."""
    target_mean: Vector = state()
    updates: int = state(key="followed")
    extra_memory: int = state()
    errors: Offset
    inputs: Offset
    """Of the newest values of x."""
    is_padded: bool = state(key="settled")
    run_length: int = state()
    """Known samples in a row."""
    since_restart: int = state()
    """Samples in the means since they were restarted, or 0 once that no longer shows."""
    level_offset: Vector = state()
    """What the target's mean would be without that restart, less what it is. It counts while the model is idle."""

    def admit(self, line: Rows, i: int, known: bool) -> bool:
        """Returns whether the window that ends at sample i is all known samples."""
        if known and not self.is_padded:
            cold_path()
            self.edge_pad(line, i)
        self.run_length = self.run_length + 1 if known else 0
        return self.run_length >= self.taps

    @noinline
    def edge_pad(self, line: Rows, i: int) -> None:
        """Take the input to have stood at its first sample for ever."""
        self.is_padded = True
        self.shorten_memory()
        for back in range(1, self.depth + 1):
            move(line[i - back], line[i])
        move(self.means + self.pad, self.window(line, i) + self.pad)

    def build(self, line: Rows, newest: int, start: int) -> Vector:
        subtract(self.x, self.window(line, newest), self.means)
        self.clear_padding()
        return self.target_mean

    def level(self) -> Vector:
        return self.target_mean + self.level_offset

    def update_means(self, target: Vector, error: Vector, weight: float, status: int) -> None:
        """Move the means. They start again once the first sample, which stood for all before it, is gone."""
        self.updates += 1
        count = self.updates if self.updates <= self.taps else self.updates - self.taps
        rate = weight / (min(count, MEAN_MEMORY) + self.extra_memory) if count > 1 else 1.0
        if self.since_restart:
            cold_path()
            rate = self.catch_up(target, rate, weight, status)
        add_scaled(self.means, self.x, rate)
        self.target_mean = fma(target - self.target_mean, rate, self.target_mean)
        self.errors.add(error, weight)
        self.inputs.add(load4(self.x + (self.size - 4)), weight)
        if self.updates % _REVIEW_EVERY == 0:
            cold_path()
            longer = min(self.extra_memory + _REVIEW_EVERY, _LONGEST_MEMORY - MEAN_MEMORY)
            self.extra_memory = longer if count > MEAN_MEMORY and self.is_stationary(status) else 0

    def catch_up(self, target: Vector, usual_rate: float, weight: float, status: int) -> float:
        """Returns the rate of the restarted means, and moves the level at the usual one."""
        self.since_restart += 1
        rate = max(weight / self.since_restart, usual_rate)
        level = fma(target - self.level(), usual_rate, self.level())
        self.level_offset = level - fma(target - self.target_mean, rate, self.target_mean)
        if status != IDLE or self.since_restart > 4 * _LONGEST_MEMORY:
            self.level_offset = broadcast4(0.0)
            self.since_restart *= rate > usual_rate
        return rate

    def restart(self, line: Rows, i: int, target: Vector) -> None:
        """The input's means are spoilt. The target's must start again with them, but the level does not."""
        self.level_offset, self.target_mean, self.since_restart = self.level() - target, target, 1
        move(self.means + self.pad, self.window(line, i) + self.pad)
        self.inputs.mean = self.inputs.powers = broadcast4(0.0)

    def is_stationary(self, status: int) -> bool:
        """A short mean carries a little of the signal itself, which is cancelled with it. So it grows while it can."""
        input_limit = _IDLE_OFF_CENTRE if status == IDLE else _OFF_CENTRE
        return (
            status != CHANGING and self.errors.is_within(_OFF_CENTRE) and self.inputs.is_within(input_limit)
        )

    def shorten_memory(self) -> None:
        """The input has begun, or been shifted. The means so far serve as a start, worth a few samples."""
        self.updates = min(self.updates, self.taps + _HEAD_START)
        self.run_length = self.extra_memory = 0
