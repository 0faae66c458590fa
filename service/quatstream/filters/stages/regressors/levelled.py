"""The samples less a running level, anchored on that level, which remembers much further back than the taps."""

from quatstream.filters.kernels.algebra import subtract_sample
from quatstream.filters.kernels.spans import Rows, Samples
from quatstream.filters.kernels.vectors import Vector
from quatstream.filters.stages.regressors.regressor import Regressor


class Levelled(Regressor):
    lanes: int
    levels: Samples
    """After each sample."""

    def build(self, line: Rows, newest: int, start: int) -> Vector:
        subtract_sample(self.x, self.window(line, newest), self.levels[newest], self.lanes)
        self.clear_padding()
        return self.levels[newest]
