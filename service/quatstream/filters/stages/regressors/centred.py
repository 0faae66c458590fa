"""The input less its running mean, anchored on the target's: offsets such as gravity then teach nothing."""

from quatstream.filters.kernels.algebra import TINY, add_scaled, subtract
from quatstream.filters.kernels.compiler import apart
from quatstream.filters.kernels.spans import Rows, Values, move
from quatstream.filters.kernels.stage import state
from quatstream.filters.kernels.vectors import Vector, fma, total
from quatstream.filters.stages.regressors.regressor import Regressor

MEAN_MEMORY = 1024
_LONGEST_MEMORY = 16 * MEAN_MEMORY
_OFF_CENTRE = 0.05
"""Of the error's power, that its mean may have."""
_BIAS_RATE = 1 / 2048
_HEAD_START = 32


class Centred(Regressor):
    taps: int
    depth: int
    means: Values = state(lambda self: self.size)
    """Every entry of x has a mean of its own, moved at the target's rate, so that a linear system stays exact."""
    target_mean: Vector = state()
    followed: int = state()
    extra_memory: int = state()
    bias: Vector = state()
    """The running mean of the error."""
    error_powers: Vector = state(signed=False)
    settled: bool = state()
    run_length: int = state()
    """Known samples in a row."""

    def admit(self, line: Rows, i: int, known: bool) -> bool:
        """Returns whether the window that ends at sample i is all known samples."""
        if known and not self.settled:
            self.settle(line, i)
        self.run_length = self.run_length + 1 if known else 0
        return self.run_length >= self.taps

    @apart
    def settle(self, line: Rows, i: int) -> None:
        """Take the input to have stood at its first sample for ever."""
        self.settled = True
        self.start_afresh()
        for back in range(1, self.depth + 1):
            move(line[i - back], line[i])
        move(self.means + self.pad, self.window(line, i) + self.pad)

    def build(self, line: Rows, newest: int, start: int) -> Vector:
        subtract(self.x, self.window(line, newest), self.means)
        self.clear_padding()
        return self.target_mean

    def follow(self, target: Vector, error: Vector, weight: float, changed: bool) -> None:
        """Move the means. They start again once the first window is full, which drops the rows before the stream.

        A short mean carries a little of the signal itself, which would be cancelled with it. So the means grow
        longer for as long as the `error` stays centred on zero, and the system has not `changed`.
        """
        self.followed += 1
        count = self.followed if self.followed < self.taps else self.followed - self.taps + 1
        rate = weight / (min(count, MEAN_MEMORY) + self.extra_memory) if count > 1 else 1.0
        add_scaled(self.means, self.x, rate)
        self.target_mean = fma(target - self.target_mean, rate, self.target_mean)
        self.bias = fma(error - self.bias, weight * _BIAS_RATE, self.bias)
        self.error_powers = fma(
            error * error + TINY - self.error_powers, weight * _BIAS_RATE, self.error_powers
        )
        is_centred = total(fma(self.error_powers, _OFF_CENTRE, -self.bias * self.bias)) > 0.0
        grows = is_centred and not changed and count > MEAN_MEMORY
        self.extra_memory = min(self.extra_memory + 1, _LONGEST_MEMORY - MEAN_MEMORY) if grows else 0

    def start_afresh(self) -> None:
        """The input has begun, or been shifted. The means so far serve as a start, worth a few samples."""
        self.followed = min(self.followed, self.taps + _HEAD_START)
        self.run_length = self.extra_memory = 0
