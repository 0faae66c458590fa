"""From a prediction to a cleaned sample. The best linear estimate of a sample in white noise is, on each axis,

    clean = sample - (noise variance / error variance) * error

For an image the axes are brightness and two colour differences, since edges lie mostly in the first, and so
the other two can be smoothed much harder.
"""

from quatstream.filters.kernels.algebra import TINY
from quatstream.filters.kernels.compiler import kernel
from quatstream.filters.kernels.spans import Samples, Values
from quatstream.filters.kernels.stage import column, state
from quatstream.filters.kernels.tile import Stage, Tile
from quatstream.filters.kernels.vectors import Vector, fma, lane, lesser, pack, spread4, totals
from quatstream.filters.stages.denoise.noise import NoiseProbe

_ERROR_RATE = 0.03
_PIXEL_ERROR_RATE = 0.07
_MARGIN = 1.2
"""The error variance is a short, rough average: a small excess over the noise is taken for chance."""


@kernel
def _colour_axes() -> tuple[Vector, Vector, Vector]:
    a, b, c = 3.0**-0.5, 2.0**-0.5, 6.0**-0.5
    return pack(a, a, a, 0.0), pack(b, 0.0, -b, 0.0), pack(c, -2.0 * c, c, 0.0)


class Shrink(Stage):
    samples: Samples
    known: Values
    predictions: Samples
    floors: Samples = None
    """The least share of the error to keep, as the probe may take signal for noise."""
    noise_variance: float
    """Below zero if it was not given."""
    is_image: bool
    probe: NoiseProbe
    cleaned: Samples = column()
    error_variance: Vector = state(signed=False)
    count: int = state()

    @property
    def has_floors(self) -> bool:
        return self.floors is not None and self.noise_variance < 0.0

    def run(self, tile: Tile) -> None:
        for i in range(tile.count):
            if not self.known[i]:
                self.probe.run_length = 0
                self.cleaned[i] = self.predictions[i]
                continue
            sample = self.samples[i]
            noise = self.noise(self.probe.hear(self.to_axes(sample)))
            if self.count > 0:
                error = self.to_axes(sample - self.predictions[i])
                rate = max(_PIXEL_ERROR_RATE if self.is_image else _ERROR_RATE, 1.0 / self.count)
                self.error_variance = fma(
                    fma(error, error, TINY) - self.error_variance, rate, self.error_variance
                )
                most = 1.0 - self.floors[i] if self.has_floors else spread4(1.0)
                sample -= self.from_axes(lesser(noise * _MARGIN / self.error_variance, most) * error)
            self.count += 1
            self.cleaned[i] = sample

    def noise(self, probed: Vector) -> Vector:
        if self.noise_variance < 0.0:
            return probed
        # A grey picture has one noise in all three channels, which all falls on brightness.
        grey = self.is_image and lane(probed, 1) + lane(probed, 2) < 1e-12 * lane(probed, 0)
        return spread4(self.noise_variance * (3.0 if grey else 1.0))

    def to_axes(self, sample: Vector) -> Vector:
        a, b, c = _colour_axes()
        return totals(a * sample, b * sample, c * sample, spread4(0.0)) if self.is_image else sample

    def from_axes(self, sample: Vector) -> Vector:
        a, b, c = _colour_axes()
        return a * lane(sample, 0) + b * lane(sample, 1) + c * lane(sample, 2) if self.is_image else sample

    def nanoseconds(self) -> float:
        return 30.0
