"""The denoiser's guarantee, as a limited translation rule: on each axis of a row that is not flagged as an outlier,

    |output - sample| <= LIMIT * max(smoothness, 1) * the noise's standard deviation

Whatever the stages before it believe, a larger difference is not white noise.
"""

from quatstream.filters.compiler.spans import Samples, Values
from quatstream.filters.compiler.stage import column
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.compiler.vectors import cold_path, count_less, maximum, minimum, sqrt, within
from quatstream.filters.stages.denoise.alignment import Aligner
from quatstream.protocol.rows import OUTLIER

LIMIT = 4.0
"""Gaussian noise goes further once in 16,000 samples, so this costs nothing on white noise."""


class LimitedTranslation(Stage, key="limited_translation"):
    samples: Samples
    known: Values
    cleaned: Samples
    noise: Samples
    given_flags: Values
    is_median: Values
    """Such a row is not limited. It is flagged if it is beyond the limit."""
    limit: float
    aligner: Aligner

    output: Samples = column()
    flags: Values = column()

    def run(self, tile: Tile) -> None:
        samples, cleaned, noise, is_median = self.samples, self.cleaned, self.noise, self.is_median
        given_flags, outputs, flags, limit = self.given_flags, self.output, self.flags, self.limit
        for i in range(tile.count):
            outputs[i], flags[i], change = cleaned[i], given_flags[i], cleaned[i] - samples[i]
            if count_less(noise[i] * (limit * limit), change * change) or is_median[i] > 0.0:
                cold_path()
                if self.known[i]:
                    self.restrict(i)

    def restrict(self, i: int) -> None:
        output, sample, most = self.cleaned[i], self.samples[i], sqrt(self.noise[i]) * self.limit
        if self.is_median[i]:
            sample = self.aligner.aligned(sample, output)
        limited = minimum(maximum(output, sample - most), sample + most)
        if self.is_median[i]:
            self.flags[i] = 0 if within(limited - output, 0.0) else OUTLIER
        elif not int(self.flags[i]) & OUTLIER:
            self.output[i] = limited
