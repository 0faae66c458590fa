"""What the denoiser did: the noise that it found, how much of that it removed, and the outliers."""

import math
from typing import Any

from quatstream.filters.kernels.spans import Samples, Values
from quatstream.filters.kernels.tile import Stage, Tile
from quatstream.filters.kernels.vectors import pack, spread4, totals
from quatstream.filters.stages.denoise.kinds import ORDINARY
from quatstream.filters.stages.scoring.recent import Recent
from quatstream.filters.stages.scoring.score import gain_db

_CHANCE = 0.02
"""Quick smoothers lead for moments by chance, which adds this much to the sample's share but not to the error."""


class Tally(Stage):
    """The best linear estimate's squared error is the noise variance times the share of the sample in it."""

    scored: Values
    kinds: Values
    noise: Samples
    passed: Samples
    outliers: Values
    share_done: float
    """Of the cleaning: below 1 if `smoothness` is."""
    width: int
    recent: Recent
    """Of the noise variance, what is left of it, the samples that those are for, and the outliers."""

    def run(self, tile: Tile) -> None:
        zero = spread4(0.0)
        for i in range(tile.count):
            if self.scored[i]:
                sums, noise = pack(0.0, 0.0, 0.0, self.outliers[i]), self.noise[i]
                if self.kinds[i] >= ORDINARY:
                    sums += totals(noise, noise * self.passed[i], pack(1.0, 0.0, 0.0, 0.0), zero)
                self.recent.add(sums)
        self.recent.summarise()

    def removed_db(self, noise: float, left: float) -> float:
        left = max(left - _CHANCE * noise, left / 2)
        return gain_db(left + (1.0 - self.share_done) ** 2 * (noise - left), noise)

    def metrics(self) -> dict[str, Any]:
        noise, left, heard, outliers = self.recent.mean.tolist()
        total_noise, total_left, total_heard, total_outliers = self.recent.overall_mean.tolist()
        return {
            "noise_std": math.sqrt(max(noise, 0.0) / (heard * self.width)) if heard > 0 else None,
            "noise_removed_db": self.removed_db(noise, left) if heard > 0 else None,
            "outliers": round(outliers * self.recent.window),
            "total_noise_removed_db": self.removed_db(total_noise, total_left) if total_heard > 0 else None,
            "total_outliers": round(total_outliers * self.recent.count),
        }
