"""The input less its running mean, anchored on the target's: offsets such as gravity then teach nothing."""

from quatstream.filters.kernels.algebra import add_scaled, subtract
from quatstream.filters.kernels.compiler import apart
from quatstream.filters.kernels.spans import Rows, Values, move
from quatstream.filters.kernels.stage import state
from quatstream.filters.kernels.vectors import Vector, fma
from quatstream.filters.stages.regressors.regressor import Regressor

MEAN_MEMORY = 1024


class Centred(Regressor):
    taps: int
    depth: int
    means: Values = state(lambda self: self.size)
    """Every entry of x has a mean of its own, moved at the target's rate, so that a linear system stays exact."""
    target_mean: Vector = state()
    followed: int = state()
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
        for back in range(1, self.depth + 1):
            move(line[i - back], line[i])
        move(self.means + self.pad, self.window(line, i) + self.pad)

    def build(self, line: Rows, newest: int, start: int) -> Vector:
        subtract(self.x, self.window(line, newest), self.means)
        self.clear_padding()
        return self.target_mean

    def follow(self, target: Vector, weight: float) -> None:
        """The means start again once the first window is full, which drops the made-up rows before the stream."""
        self.followed += 1
        count = self.followed if self.followed < self.taps else self.followed - self.taps + 1
        rate = weight / min(count, MEAN_MEMORY)
        add_scaled(self.means, self.x, rate)
        self.target_mean = fma(target - self.target_mean, rate, self.target_mean)
