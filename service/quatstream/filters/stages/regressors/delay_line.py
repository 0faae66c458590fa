"""A tapped delay line, with packet loss concealment: a missing sample is imputed from the latest forecast.

When a gap of g samples ends with the prediction error e, its k-th imputed sample is moved by e * (k / (g +
1))^growth.
"""

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Rows, Samples, move, store
from quatstream.filters.compiler.stage import Part, column, state
from quatstream.filters.compiler.vectors import Vector, fma, squared_norm
from quatstream.filters.primitives.algebra import read, write

LONGEST_BRIDGE = 64
"""A predictor fed on its own forecasts can run away, so in a longer gap the last of them is held."""
_PLAUSIBLE = 4.0
"""A forecast is imputed from only while its squared step is within this many times the regressor's energy."""


class DelayLine(Part, key="history"):
    lanes: int
    depth: int
    edge_pads: bool
    """Whether the stream is taken to have stood at its first sample for ever, and not at zero as in the paper.
    The same goes for the first sample after a gap too long to bridge."""
    corrects_gaps: bool
    """Whether imputed samples are moved to meet the next known one, as a jump between them would look like speed."""
    error_growth: float = 1.0
    """The power of the time with which an error is taken to have built up: 1 for a random walk, 2 for smooth motion."""
    line: Rows = column(lambda self: self.lanes, past=lambda self: self.depth)
    age: int = state()
    """Samples since the line was padded."""
    gap: int = state()
    """Missing samples in a row, up to now."""
    gap_energy: float = state(signed=False)

    def fill(self, samples: Samples, count: int) -> None:
        """A whole tile at once: reading a window of samples just written would stall the CPU."""
        for i in range(count):
            store(self.line[i], samples[i])

    def at(self, i: int) -> Vector:
        return read(self.line[i], self.lanes)

    def is_unbroken(self, count: int) -> bool:
        """Whether the last sample was known, and any padding lies over `count` samples back."""
        return self.gap == 0 and (self.age >= count or not self.edge_pads)

    def accept(self, i: int, forecast: Vector, lag: float) -> None:
        """Sample i is known. The latest forecast is for `lag` samples on from the one before."""
        if self.edge_pads and (self.age == 0 or self.gap >= LONGEST_BRIDGE):
            self.age = 0
            self.edge_pad(i)
        elif self.corrects_gaps and self.gap > 0:
            self.correct_gap(i, self.at(i) - self.impute(i, forecast, self.at(i - 1), lag))
        self.count_known()

    def count_known(self) -> None:
        self.age = self.age + 1 if self.edge_pads else 0
        self.gap = 0

    def conceal(self, i: int, forecast: Vector, baseline: Vector, lag: float, energy: float) -> None:
        """Sample i is missing. `energy` is that of the latest regressor."""
        if self.gap == 0:
            self.gap_energy = energy
        write(
            self.line[i],
            self.impute(i, forecast, self.at(i - 1) if self.corrects_gaps else baseline, lag),
            self.lanes,
        )
        self.age += self.age > 0
        self.gap += 1

    @noinline
    def impute(self, i: int, forecast: Vector, baseline: Vector, lag: float) -> Vector:
        """One step along the way to the latest forecast, unless that is too far from `baseline` to be believed."""
        last = self.at(i - 1)
        if not self.corrects_gaps:
            # The forecast is not built on the last sample, so extrapolating from the two would feed back and grow.
            lag = max(lag, 1.0)
        if (
            self.gap >= LONGEST_BRIDGE
            or not squared_norm(forecast - baseline) <= _PLAUSIBLE * lag * lag * self.gap_energy
        ):
            return last
        return forecast if lag == 1.0 else last + (forecast - last) / lag

    @noinline
    def edge_pad(self, i: int) -> None:
        for back in range(1, self.depth + 1):
            move(self.line[i - back], self.line[i])

    @noinline
    def correct_gap(self, i: int, error: Vector) -> None:
        for back in range(1, min(self.gap, self.depth) + 1):
            write(
                self.line[i - back],
                fma(error, (1.0 - back / (self.gap + 1.0)) ** self.error_growth, self.at(i - back)),
                self.lanes,
            )
