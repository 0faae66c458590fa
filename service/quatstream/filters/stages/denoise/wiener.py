"""The local Wiener filter of `basic_wiener.py`, after outlier rejection. On each axis,

    expected = level + mix * (prediction - level)        error = sample - expected
    clean = sample - min(margin * noise variance / error variance, 1 - alpha) * error

The mix rises from 0 to 1 as the adaptive prediction beats the level, and alpha is the smoother bank's.
With a given noise variance, 1 takes the place of 1 - alpha.
"""

from quatstream.filters.compiler.jit import kernel
from quatstream.filters.compiler.spans import Samples, Values
from quatstream.filters.compiler.stage import column, state
from quatstream.filters.compiler.tile import Tile
from quatstream.filters.compiler.vectors import Vector, broadcast4, cold_path, fma, maximum, minimum
from quatstream.filters.primitives.algebra import TINY, first_lanes
from quatstream.filters.stages.denoise.basic_wiener import GainStage
from quatstream.filters.stages.denoise.kinds import JUMP, ORDINARY, REPEATED, SETTLED, SUSPECT

_MIX_RATE = 0.02
"""At which the squared errors of the level and of the prediction are averaged."""
_FULL_ADVANTAGE = 0.1
"""The prediction is used in full once its squared error is this much below the level's, and not at all above it."""
_ERROR_RATE = 0.04
"""At which the error variance is averaged."""
_SHORT_RATE = 0.25
"""The same for a much shorter average, which takes over when a movement begins."""
_SHORT_SCALE = 0.45
"""That average counts by this factor, so that it seldom takes over by chance."""
_MARGIN = 1.12
"""The error variance is a short, rough average: a small excess over the noise is taken for chance."""
_MARGIN_OF_LEVEL = 0.3
"""So is this much more while the level is all there is to go by, since alpha then says how much to put back."""
_MOST_NOISE = 2.0
"""Times the error variance, which holds the noise, and is quicker than the estimator to show that it has fallen."""


@kernel
def _mean_square(mean: Vector, error: Vector, rate: float) -> Vector:
    return fma(mean, 1.0 - rate, fma(error, error, TINY) * rate)


class WienerGain(GainStage, key="levelled_shrink"):
    specialised = True

    levels: Samples
    """After each sample, from the one before the tile on. So are `rates`."""
    rates: Samples
    flags: Values
    ceiling: Samples
    """Of the noise variance. The estimator takes a slope for noise where the spacing is uneven."""

    level_error: Vector = state(signed=False)
    prediction_error: Vector = state(signed=False)
    prediction_mix: Vector = state(signed=False, key="trust")
    """The weight of the prediction, against the level."""
    short_variance: Vector = state(signed=False, key="surge")
    latest: Vector = state()
    gap: int = state()
    last_gap: int = state()

    # From the first pass to the second.
    mixes: Samples = column()
    least_rates: Values = column()
    """1 / count while that makes any of the averages a plain mean, and then 0."""

    def run(self, tile: Tile) -> None:
        """The CPU overlaps the samples of two short passes far better than those of a long one."""
        for i in range(tile.count):
            self.measure(i)
        for i in range(tile.count):
            self.clean(i)

    def measure(self, i: int) -> None:
        sample, kind = self.samples[i], self.kinds[i]
        if kind == ORDINARY and self.gap == self.last_gap == 0:
            self.noise_estimator.observe(sample)
        else:
            cold_path()
            self.observe_unusual(sample, kind)
        if kind == ORDINARY:
            self.count += 1
            if self.count >= 1 / _MIX_RATE:
                self.compare(i, 0.0)
            else:
                cold_path()
                self.compare(i, 1.0 / self.count)
        self.noise[i] = minimum(self.noise_estimator.variance(), self.ceiling[i])
        self.mixes[i] = self.prediction_mix

    def clean(self, i: int) -> None:
        self.noise[i] = minimum(self.noise[i], self.error_variance * _MOST_NOISE)
        if self.noise_variance >= 0.0:
            self.noise[i] = first_lanes(self.width) * self.noise_variance
        expected = fma(self.predictions[i] - self.levels[i - 1], self.mixes[i], self.levels[i - 1])
        if self.kinds[i] != ORDINARY:
            cold_path()
            self.latest, self.leverage[i] = self.unshrunk(i, expected), broadcast4(1.0)
        elif self.least_rates[i] > 0.0:
            cold_path()
            self.shrink(i, self.samples[i] - expected, self.least_rates[i])
        else:
            self.shrink(i, self.samples[i] - expected, 0.0)
        self.cleaned[i] = self.latest

    def observe_unusual(self, sample: Vector, kind: float) -> None:
        """The estimator needs even spacing, which a sensor that is on every third row has too."""
        if kind >= ORDINARY:
            if kind >= SETTLED:
                self.noise_estimator.forget()
                self.count = 0
            if kind >= JUMP:
                self.noise_estimator.run_length = 0
            elif self.gap != self.last_gap:
                self.noise_estimator.skip()
            self.last_gap, self.gap = self.gap, 0
            self.noise_estimator.observe(sample)
        elif kind != REPEATED:
            self.gap += 1

    def compare(self, i: int, least_rate: float) -> None:
        sample, rate, self.least_rates[i] = self.samples[i], max(_MIX_RATE, least_rate), least_rate
        self.level_error = _mean_square(self.level_error, sample - self.levels[i - 1], rate)
        self.prediction_error = _mean_square(self.prediction_error, sample - self.predictions[i], rate)
        advantage = maximum(self.level_error - self.prediction_error, 0.0)
        self.prediction_mix = minimum(advantage / fma(self.level_error, _FULL_ADVANTAGE, TINY), 1.0)

    def shrink(self, i: int, error: Vector, least_rate: float) -> None:
        self.error_variance = _mean_square(self.error_variance, error, max(_ERROR_RATE, least_rate))
        self.short_variance = _mean_square(self.short_variance, error, max(_SHORT_RATE, least_rate))
        noise = self.noise[i] * fma(self.mixes[i], -_MARGIN_OF_LEVEL, _MARGIN + _MARGIN_OF_LEVEL)
        noise_fraction = noise / maximum(self.error_variance, self.short_variance * _SHORT_SCALE)
        # The estimator may take signal for noise, so no more is removed than the smoothers would.
        removed = minimum(noise_fraction, 1.0 - self.rates[i - 1])
        applied = minimum(noise_fraction, 1.0) if self.noise_variance >= 0.0 else removed
        self.latest, self.leverage[i] = self.samples[i] - applied * error, 1.0 - removed

    def unshrunk(self, i: int, expected: Vector) -> Vector:
        """The output for a row that is not ORDINARY."""
        kind = self.kinds[i]
        if kind >= JUMP or (kind == SUSPECT and not self.flags[i]):
            return self.samples[i]
        return self.latest + (self.levels[i] - self.levels[i - 1]) if kind == REPEATED else expected

    def nanoseconds(self) -> float:
        return 15.0
