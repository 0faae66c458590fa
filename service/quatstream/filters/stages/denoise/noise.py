"""A difference-based estimator of the variance of white noise on each axis:

    variance = the least, over four differences d, of the mean of d^2

Each difference passes another high band, and white noise unchanged. The noise is as strong in all of them, so the
quietest holds the least signal. Three are of high order. The last is the first difference, which an edge disturbs only
once: it keeps a square wave's edges from passing for noise.

On such estimators, see Wang and Yu, "Asymptotically optimal differenced estimators
of error variance in nonparametric regression", Computational Statistics and Data Analysis 105 (2017).
"""

from quatstream.filters.compiler.jit import kernel
from quatstream.filters.compiler.spans import Samples
from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import (
    Vector,
    broadcast4,
    cold_path,
    count_less,
    fma,
    if_less,
    minimum,
    within,
)
from quatstream.filters.primitives.products import Four

_SPAN = 6
"""Past samples in the longest difference."""
_LONGEST_WAIT = 64
"""After this many samples with no unbroken run, gaps are ignored: a reading a little high is better than none."""
_RATE = 0.002
"""At which d^2 is averaged."""
_WARM_UP = 16
"""Differences before any is clipped."""
_CLIP = 4.0
"""d^2 counts up to this many times the estimate, so that bursts of signal do not pass for noise."""
_CLIP_GAIN = 1 / 0.9205
"""Makes up for what that takes from Gaussian noise."""


@kernel
def _averaged(level: Vector, square: Vector, scale: float, rate: float, clips: bool) -> Vector:
    """`level`, moved towards scale * square. The clip comes last, so that the next sample's wait is short."""
    if not clips:
        return fma(level, 1.0 - rate, square * (scale * rate))
    added = square * (scale * rate * _CLIP_GAIN)
    highest = fma(level, 1.0 - rate + _CLIP * _CLIP_GAIN * rate, added * 1e-9)
    return minimum(fma(level, 1.0 - rate, added), highest)


class NoiseEstimator(Part, key="noise_probe"):
    past: Samples = state(_SPAN)
    bands: Samples = state(3, signed=False)
    first_difference: Vector = state(signed=False)
    """The fourth band. While it is 0, it has not been measured."""
    run_length: int = state()
    """Known samples in a row."""
    count: int = state(key="probed")
    unbroken: int = state()
    since_usable: int = state(key="starved")
    """Known samples since the last gap, and since there were enough of those for a difference."""

    def skip(self) -> None:
        """A gap ends the run, unless gaps come so often that no run is ever long enough."""
        self.unbroken = 0
        if self.since_usable < _LONGEST_WAIT:
            self.run_length = 0

    def observe(self, sample: Vector) -> None:
        past = self.past
        p0, p1, p2, p3, p4, p5 = past[0], past[1], past[2], past[3], past[4], past[5]
        past[0], past[1], past[2], past[3], past[4], past[5] = sample, p0, p1, p2, p3, p4
        a, b, c, d, e, f = sample - p0, sample - p1, sample - p2, sample - p3, sample - p4, sample - p5
        self.run_length += 1
        self.unbroken += 1
        self.since_usable = 0 if self.unbroken > _SPAN else self.since_usable + 1
        if self.run_length > _SPAN and not within(a, 0.0):
            self.count += 1
            # (1 - z)^4; the halves of (1 - z)^4 (1 + z)^2 and of (1 - z)^2 (1 + z)^4; and 1 - z.
            highest, shared, apart = fma(b, -6.0, fma(a + c, 4.0, -d)), fma(c, -2.0, a + e), b + d - f
            differences = highest, fma(apart, 0.5, shared), fma(apart, -0.5, shared), a
            if self.count >= 1 / _RATE and not count_less(self.first_difference, self.fourth_band()):
                self.average(differences, True)
            else:
                cold_path()
                self.average(differences, False)

    def average(self, differences: Four, usual: bool) -> None:
        """Each square is divided by what its difference makes of white noise. `usual` means past the start."""
        bands, (a, b, c, d) = self.bands, differences
        rate, clips = _RATE if usual else max(_RATE, 1.0 / self.count), usual or self.count > _WARM_UP
        bands[0] = _averaged(bands[0], a * a, 1 / 70, rate, clips)
        bands[1] = _averaged(bands[1], b * b, 1 / 7, rate, clips)
        bands[2] = _averaged(bands[2], c * c, 1 / 7, rate, clips)
        fourth = self.first_difference if usual else self.fourth_band()
        self.first_difference = _averaged(fourth, d * d, 1 / 2, rate, clips)

    def variance(self) -> Vector:
        return minimum(minimum(self.bands[0], self.bands[1]), minimum(self.bands[2], self.fourth_band()))

    def fourth_band(self) -> Vector:
        return if_less(0.0, self.first_difference, self.first_difference, self.bands[0])

    def forget(self) -> None:
        self.bands[0] = self.bands[1] = self.bands[2] = self.first_difference = broadcast4(0.0)
        self.count = self.unbroken = self.since_usable = 0
