"""A rate and range limiter for forecasts: they stay within reach of what the signal has done.

For each axis, with x the latest sample and [low, high] the signal's recent envelope, a forecast is clipped to

    |forecast - x| <= HEADROOM * excursion      and      low - margin <= forecast <= high + margin,

where `excursion` is the furthest that the signal has moved within about one horizon, and

    margin = SLACK * (high - low) + HEADROOM * horizon * growth.

`growth` is the rate at which that side of the envelope has grown in each of the last three thirds of a horizon: the
least of the three, as in a minmod slope limiter. So a ramp is extrapolated, and a step, a spike or noise is not.
"""

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Samples
from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import (
    Vector,
    absolute,
    broadcast4,
    cold_path,
    count_less,
    fma,
    maximum,
    minimum,
)
from quatstream.filters.stages.regressors.delay_line import LONGEST_BRIDGE

_HEADROOM = 2.0
"""Leaves room for a signal that is speeding up."""
_SLACK = 0.125
"""Of the envelope's width, for a peak a little higher than those before."""
_BLOCKS = 3
"""In a horizon. A step that takes a few rows may straddle two of them, but not three."""
_WINDOW = 4096
"""Steps for which an extreme is remembered, at least. It is forgotten within twice as many."""
_WINDOW_HORIZONS = 16.0
"""The same in horizons, if that is longer."""


class RunningMaximum(Part, key="running_maximum"):
    """For each axis, over the current window and the one before."""

    value: Vector = state()
    current: Vector = state()

    def start(self, value: Vector) -> None:
        self.value = self.current = value

    def add(self, value: Vector) -> None:
        if count_less(self.current, value):
            cold_path()
            self.value, self.current = maximum(self.value, value), maximum(self.current, value)

    def next_window(self, value: Vector) -> None:
        self.value, self.current = self.current, value


class Envelope(RunningMaximum, key="envelope"):
    """A running maximum, and how fast it has been growing."""

    at_block_start: Vector = state()
    rates: Samples = state(_BLOCKS - 1)
    growth: Vector = state()

    def next_block(self, duration: float) -> None:
        rate = maximum(self.value - self.at_block_start, 0.0) * (1.0 / duration)
        self.growth = minimum(rate, minimum(self.rates[0], self.rates[1]))
        self.rates[1], self.rates[0], self.at_block_start = self.rates[0], rate, self.value


class Limiter(Part, key="limiter"):
    """Times are in usual steps."""

    enabled: bool
    upper: Envelope
    lower: Envelope
    """Of the negated signal."""
    excursion: RunningMaximum
    latest: Vector = state()
    block_starts: Samples = state(_BLOCKS)
    """The samples at which the latest blocks began."""
    since_latest: float = state(signed=False)
    in_block: float = state(signed=False)
    in_window: float = state(signed=False)
    age: int = state()
    """Items since its first sample."""

    def advance(self, sample: Vector, known: bool, elapsed: float, horizon: float) -> None:
        """Take in the next item."""
        if self.age == 0:
            cold_path()
            if known:
                self.start(sample)
            return
        self.age += 1
        self.since_latest += elapsed
        self.in_block += elapsed
        if not known:
            return
        self.latest, self.since_latest, starts = sample, 0.0, self.block_starts
        self.upper.add(sample)
        self.lower.add(-sample)
        nearer = maximum(absolute(sample - starts[0]), absolute(sample - starts[1]))
        self.excursion.add(maximum(nearer, absolute(sample - starts[2])))
        if self.in_block * _BLOCKS >= horizon:
            self.upper.next_block(self.in_block)
            self.lower.next_block(self.in_block)
            starts[2], starts[1], starts[0] = starts[1], starts[0], sample
            self.in_window += self.in_block
            self.in_block = 0.0
            if self.in_window >= max(_WINDOW, _WINDOW_HORIZONS * horizon):
                cold_path()
                self.next_window(sample)

    def limit(self, forecast: Vector, horizon: float, stream_age: int) -> Vector:
        """One that joined its stream late, as in a snapshot of an older version, first watches a whole window."""
        if self.age < min(stream_age, _WINDOW):
            cold_path()
            return forecast
        high, low = self.upper.value, -self.lower.value
        ahead, slack = _HEADROOM * (horizon + min(self.since_latest, LONGEST_BRIDGE)), (high - low) * _SLACK
        reach = self.excursion.value * (ahead / horizon)
        highest = minimum(self.latest + reach, fma(self.upper.growth, ahead, high + slack))
        lowest = maximum(self.latest - reach, fma(self.lower.growth, -ahead, low - slack))
        return minimum(maximum(forecast, lowest), highest)

    @noinline
    def start(self, sample: Vector) -> None:
        self.upper.start(sample)
        self.lower.start(-sample)
        self.upper.at_block_start, self.lower.at_block_start = sample, -sample
        self.age, self.latest = 1, sample
        for k in range(_BLOCKS):
            self.block_starts[k] = sample

    @noinline
    def next_window(self, sample: Vector) -> None:
        self.upper.next_window(sample)
        self.lower.next_window(-sample)
        self.excursion.next_window(broadcast4(0.0))
        self.in_window = 0.0

    def nanoseconds(self) -> float:
        return 5.0
