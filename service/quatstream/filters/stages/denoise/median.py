"""A running median, for noise so heavy-tailed that spikes are no longer isolated, as a camera tracker's is:

    output <- output + _SMOOTHING * (median of the last WINDOW samples - output)

It takes over on sustained evidence alone: the rate of impulses among the samples. A sample is an impulse if it is
far from both its neighbours, by the standard of the last 16 steps, and they are nearer to each other than to it.
That standard is local, so a burst of any size makes no more impulses than white noise does.
"""

from quatstream.filters.compiler.jit import noinline
from quatstream.filters.compiler.spans import Eights, Samples, Values, flat
from quatstream.filters.compiler.stage import Part, column, scratch, state
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.compiler.vectors import (
    Vector,
    absolute,
    broadcast4,
    cold_path,
    count_less,
    fma,
    if_less,
    squared_norm,
)
from quatstream.filters.primitives.algebra import TINY, lane_numbers
from quatstream.filters.stages.denoise.alignment import Aligner

WINDOW = 15
"""Samples in the median."""
DELAY = 8
"""Rows by which the smoothed median lags."""

_STEPS = 16
"""Steps whose median is the local scale."""
_FAR = 1.8
"""An impulse's steps are over this many times the local scale, on three axes. Fewer axes need more."""
_RATE_ON = 0.04
"""The rate of impulses at which the median takes over. Gaussian noise has under 1%, and spikes add their own."""
_RATE_OFF = 0.02
"""The rate at which it gives way again."""
_MEMORY = 600
"""Samples over which the rate is averaged."""
_PRIOR_SAMPLES = 200
"""A stream starts as if it had had this many samples without an impulse."""
_SMOOTHING = 0.4
"""The rate of the exponential average of the medians."""
_LAG_STEPS = 2.0
"""A median that is usually more steps than this from the newest sample is lagging behind real motion."""
_LAG_RATE = 0.03
"""How fast that judgement follows the stream."""

_Ring = tuple[Vector, Vector]


class ImpulseRate(Part, key="impulse_rate"):
    width: int

    steps: Eights = state(2, signed=False)
    """The squared lengths of the latest steps, as a ring."""
    count: int = state()
    rate: float = state(signed=False, key="share")
    is_high: bool = state()

    @property
    def nearness(self) -> float:
        """The local scale must be under this fraction of an impulse's smaller step, both squared."""
        return (3.0 / (_FAR * (2.0 + 3.0 / self.width))) ** 2

    def add(self, ring: _Ring, step: float, double_step: float) -> _Ring:
        """The squared distances from the newest sample to the one before it, and to the one before that.

        `ring` is a copy of `steps` in registers, as loading them just after one was stored would stall.
        """
        steps, slot = flat(self.steps), self.count % _STEPS
        smaller, steps[slot] = min(step, steps[(slot - 1) % _STEPS]), step
        offsets = lane_numbers() - float(slot)
        low = if_less(absolute(offsets), 0.5, step, ring[0])
        high = if_less(absolute(offsets + 8.0), 0.5, step, ring[1])
        below = count_less(low, smaller * self.nearness) + count_less(high, smaller * self.nearness)
        self.count += 1
        gain = 1.0 / _MEMORY
        if self.count < _MEMORY - _PRIOR_SAMPLES:
            cold_path()
            gain = 1.0 / (self.count + _PRIOR_SAMPLES)
        self.rate = fma(self.rate, 1.0 - gain, TINY)
        if below > _STEPS // 2:
            cold_path()
            self.rate += gain * (double_step < smaller and self.count >= _STEPS)
        if self.is_high or self.rate > _RATE_ON:
            cold_path()
            self.is_high = self.rate > _RATE_OFF
        return low, high


class RunningMedian(Stage, key="running_median"):
    """`samples` may be up to DELAY rows newer than `cleaned`, which centres the window."""

    samples: Samples
    known: Values
    cleaned: Samples
    enabled: bool
    aligner: Aligner
    impulses: ImpulseRate

    output: Samples = column()
    """The median where it is in use, and elsewhere `cleaned`."""
    in_use: Values = column()

    window: Samples = state(_STEPS)
    """The latest samples that differed from the one before, as a ring."""
    level: Vector = state()
    lag: float = state()
    """Above zero if the median lags."""
    aligned: Samples = scratch(WINDOW)

    def run(self, tile: Tile) -> None:
        samples, known, cleaned = self.samples, self.known, self.cleaned
        output, in_use, enabled = self.output, self.in_use, self.enabled
        impulses, window, aligner = self.impulses, self.window, self.aligner
        ring = impulses.steps[0], impulses.steps[1]
        for i in range(tile.count):
            output[i], in_use[i], sample, newest = cleaned[i], 0.0, samples[i], impulses.count
            if not impulses.is_high:
                self.level = output[i]
            last, before = window[newest % _STEPS], window[(newest - 1) % _STEPS]
            step = squared_norm(aligner.aligned(sample, last) - last)
            is_new = enabled and known[i] > 0.0 and step > 0.0
            if is_new:
                window[(newest + 1) % _STEPS] = sample
                ring = impulses.add(ring, step, squared_norm(aligner.aligned(sample, before) - before))
            if impulses.is_high:
                cold_path()
                if is_new:
                    self.update(step)
                if enabled and self.lag < 0.0:
                    output[i], in_use[i] = self.level, 1.0

    @noinline
    def update(self, step: float) -> None:
        for k in range(WINDOW):
            sample = self.window[(self.impulses.count + _STEPS - k) % _STEPS]
            self.aligned[k] = self.aligner.aligned(sample, self.level)
        median = self.median()
        self.level = fma(median - self.level, _SMOOTHING, self.level)
        distance, allowed = squared_norm(self.aligned[0] - median) ** 0.5, _LAG_STEPS * step**0.5
        self.lag += _LAG_RATE * ((distance - allowed) / (distance + allowed + TINY) - self.lag)

    def median(self) -> Vector:
        """On each axis, the least value that more than half of the window does not exceed."""
        median = broadcast4(1e300)
        for k in range(WINDOW):
            value, above = self.aligned[k], broadcast4(0.0)
            for j in range(WINDOW):
                above += if_less(value, self.aligned[j], 1.0, 0.0)
            median = if_less(above, WINDOW / 2, if_less(value, median, value, median), median)
        return median

    def nanoseconds(self) -> float:
        return 100.0
