"""A Kalman filter for the complex amplitude a of each line on each axis, and a test of whether the line is there.

    P <- P + q |a|^2        K = P / (P + R)        a <- a + K (z - a)

R is the signal's own power around the line. It is raised for a block that is far off, so that a step, a spike or
a heartbeat moves nothing, and so cannot ring. K is at most 1/2, as lines that overlap correct the same error.
"""

from quatstream.filters.compiler.spans import Eights, Values
from quatstream.filters.compiler.stage import Part, scratch, state
from quatstream.filters.compiler.vectors import Vector, broadcast8, if_less, lane_sum, maximum, minimum, sqrt
from quatstream.filters.primitives.algebra import SILENCE
from quatstream.filters.stages.hum.phasors import conjugate, power
from quatstream.filters.stages.hum.process_noise import CORNER, ProcessNoise

LEAST_FLUTTER = 1e-8
MOST_FLUTTER = 0.1
"""The bounds of q."""
_FIRST_FLUTTER = 1e-6
"""What q starts from."""
_AVERAGED = 16
"""The first measurements are simply averaged, as R is not yet known well."""
_LEAST_GAIN = 0.003
"""K stays above about this, so that a line which was absent can still be found."""

_RECENT = 3.0
"""R is measured about the mean of this many measurements, so that it includes a rhythm a few hertz away."""
_JUMP = 20.0
"""A measurement that is off that mean by this many times R replaces it."""
_CORRELATION = 1.4
"""R is scaled up by this, since each window overlaps the next."""
_NOISE_MEMORY = 12
"""And it is averaged over this many blocks."""
_NOISE_CLIP = 5.0
"""One block counts for at most this many times R ..."""
_NOISE_ESCAPE = 1e-8
"""... or this share of its own power, so that R can rise from silence."""
_DYNAMIC_RANGE = 1e-12
"""R is at least this share of the line's power."""
_OUTLIER = 3.0
"""An innovation with more than this many times its expected power is taken for noise."""
_LASTING = 0.5
"""Outliers are a change in the line once their bias exceeds this, which a single step cannot cause."""

_COLOUR_MEMORY = 128
"""Blocks over which the innovations' power beside the line is averaged."""
_SIGNIFICANT = 3.0
"""Half of a line is removed when its power is this many times the variance of its estimate."""


class Amplitudes(Part, key="amplitudes"):
    count: int
    axes: float
    flutter: ProcessNoise
    """q, which the axes share."""
    means: Eights = state(lambda self: self.count)
    variances: Eights = state(lambda self: self.count, signed=False)
    noises: Eights = state(lambda self: self.count, signed=False)
    """a, P and R."""
    colours: Eights = state(lambda self: self.count, signed=False)
    """The innovations' power density beside the line, over what R implies. It is high within a narrow rhythm."""
    recent: Eights = state(lambda self: self.count)
    """The mean of the last few measurements."""
    has_jumped: Values = state(lambda self: self.count)
    """Whether the last one was far from those before."""
    ages: Values = state(lambda self: self.count, signed=False)
    """Measurements so far."""
    block_noises: Eights = scratch(lambda self: self.count)
    """R for the block in hand."""

    @property
    def scale(self) -> float:
        """Innovations are normalised to 1 over this, so that q wanders alike for any number of axes."""
        return float(0.5 * self.axes**0.5)

    def clear(self, j: int) -> None:
        self.means[j] = self.variances[j] = self.noises[j] = self.colours[j] = broadcast8(0.0)
        self.ages[j] = 0.0
        self.flutter.start(j, _FIRST_FLUTTER)

    def weigh(self, j: int, measured: Vector, phase_variance: float, coverage: float) -> None:
        """Find R for a block. It comes from the measurements' scatter, to which a wrong model adds nothing."""
        mean, age = self.means[j], self.ages[j]
        surprise = power(measured - mean)
        if age == 0.0:
            self.variances[j] = self.noises[j] = surprise
        else:
            scatter = power(measured - self.recent[j]) * (_CORRELATION * coverage)
            if age >= _RECENT:
                scatter = minimum(scatter, maximum(self.noises[j] * _NOISE_CLIP, scatter * _NOISE_ESCAPE))
            self.noises[j] += (scatter - self.noises[j]) * (1.0 / min(age, _NOISE_MEMORY))
        self.noises[j] = maximum(self.noises[j], power(mean) * _DYNAMIC_RANGE + SILENCE)
        expected = self.variances[j] + power(mean) * phase_variance
        self.block_noises[j] = maximum(
            self.noises[j] * (1.0 / coverage), surprise * (1.0 / _OUTLIER) - expected
        )

    def remember(self, j: int, measured: Vector) -> None:
        """The mean starts afresh after a jump, so that it does not hold on to an outlier."""
        step = measured - self.recent[j]
        averaged = self.recent[j] + step / min(self.ages[j] + 1.0, _RECENT)
        self.recent[j] = if_less(power(step), self.noises[j] * _JUMP, averaged, measured)
        self.has_jumped[j] = lane_sum(power(step)) > _JUMP * lane_sum(self.noises[j])

    def learn(self, j: int, measured: Vector, most_flutter: float) -> None:
        age = self.ages[j]
        self.ages[j] += 1.0
        if age == 0.0:
            self.means[j] = measured
            return
        innovation, noise, variance = measured - self.means[j], self.block_noises[j], self.variances[j]
        variance = minimum(maximum(variance, self.noises[j] / age) if age < _AVERAGED else variance, noise)
        gain = variance / (variance + noise)
        self.means[j] += gain * innovation
        bias = self.bias(j)  # A line that has just begun is all bias.
        size = power(self.means[j]) + bias * if_less(bias, _LASTING, self.noises[j], noise)
        if age >= _AVERAGED:
            expected = maximum(variance + noise, power(innovation) * (1.0 / _OUTLIER))
            useful = lane_sum(noise) / (lane_sum(size) + SILENCE)  # More would not raise K.
            flutter = self.flutter.learn(
                j, innovation / sqrt(expected * self.scale), min(most_flutter, useful)
            )
        else:
            flutter = self.flutter.value(j)
        self.colours[j] += (self.bias(j) * (2 / CORNER) - self.colours[j]) / min(age, _COLOUR_MEMORY)
        self.variances[j] = gain * noise + size * flutter + self.noises[j] * _LEAST_GAIN**2

    def gain(self, j: int) -> float:
        """About K, for all axes together."""
        return float(lane_sum(self.variances[j]) / (lane_sum(self.noises[j]) + SILENCE))

    def bias(self, j: int) -> Vector:
        """The power of the innovations' recent mean, as a share of their expected power."""
        return power(self.flutter.once[j]) * self.scale

    def uncertainty(self, j: int) -> Vector:
        """The variance of the estimate. The colour applies only within the band where it was measured."""
        variance = self.variances[j]
        return maximum(variance, minimum(variance, self.noises[j] * CORNER) * self.colours[j])

    def significance(self, j: int) -> Vector:
        return power(self.means[j]) / (self.uncertainty(j) + SILENCE)

    def share(self, j: int) -> Vector:
        """How much of the estimate to believe, from 0 to 1."""
        ratio = minimum(self.significance(j) * (1.0 / _SIGNIFICANT), 1e6)
        ratio = ratio * ratio * ratio
        return ratio / (1.0 + ratio)

    def reverse(self, j: int) -> None:
        self.means[j], self.recent[j] = conjugate(self.means[j]), conjugate(self.recent[j])
