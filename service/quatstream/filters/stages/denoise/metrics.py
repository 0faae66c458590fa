"""What the denoiser did: the noise that it found, how much of that it removed, and the outliers.

For a sample x with noise of variance v, and an output y in which it has the leverage h, there are two estimates of
the squared error that is left:

    model = v * h                           exact for the best linear filter, but blind to lost signal and to lag
    SURE  = (y - x)^2 + 2 * v * h - v       Stein's unbiased risk estimate, which sees both

SURE is a small difference of large terms, so an error of a few percent in v swamps it when the filter does well.
The figure that is reported is the model's, plus whatever SURE shows beyond it and beyond that uncertainty.
https://ilkerbayram.github.io/SURE.html derives SURE.
"""

import math
from typing import Any

from quatstream.filters.compiler.jit import kernel
from quatstream.filters.compiler.spans import Samples, Values
from quatstream.filters.compiler.stage import state
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.compiler.vectors import Vector, broadcast4, cold_path, lane, lane_sums, pack
from quatstream.filters.primitives.algebra import TINY
from quatstream.filters.stages.denoise.kinds import SUSPECT
from quatstream.filters.stages.denoise.noise_ceiling import MARGIN, UNMEASURED
from quatstream.filters.stages.scoring.moving_average import MovingAverage
from quatstream.filters.stages.scoring.score import gain_db
from quatstream.protocol.rows import OUTLIER

_CHANCE = 0.025
"""Quick smoothers are best for moments by chance, which adds this much to the leverage but not to the error."""
_UNCERTAINTY = 0.05
"""The fraction of the noise variance by which SURE may exceed the model before that counts as lost signal."""


def lost_signal(excess: float, noise: float) -> float:
    """`excess` is SURE less the model's error."""
    return max(excess - _UNCERTAINTY * noise, 0.0)


def removed_db(sums: list[float], losses: list[float]) -> float:
    """Spikes that were removed may make up for real samples that were replaced, but never raise the figure."""
    (stated, model, _, _), (excess, spikes, mistakes, overstated) = sums, losses
    noise = max(stated - overstated, 0.0)
    left = max(model - _CHANCE * noise, model / 2) + lost_signal(excess, noise)
    return min(gain_db(left, noise), gain_db(left + mistakes, noise + spikes))


@kernel
def _claims(totals: Vector) -> tuple[Vector, Vector]:
    """A sample's sums and losses, from its noise variance, the model's error, (y - x)^2 and the ceiling.

    A given noise variance above the ceiling is refuted, and what the samples show takes its place.
    """
    stated, model, change, ceiling = lane(totals, 0), lane(totals, 1), lane(totals, 2), lane(totals, 3)
    noise = stated
    if not stated <= ceiling < UNMEASURED:
        cold_path()
        noise = 0.0 if ceiling >= UNMEASURED else ceiling / MARGIN
        model *= noise / (stated + TINY)
    return pack(stated, model, 1.0, 0.0), pack(change + model - noise, 0.0, 0.0, stated - noise)


class DenoiseMetrics(Stage, key="tally"):
    scored: Values
    samples: Samples
    outputs: Samples
    kinds: Values
    spikes_back: Values
    flags: Values
    is_median: Values
    """Nothing is claimed for such a row, since its noise is not white."""
    noise: Samples
    ceiling: Samples
    leverage: Samples
    width: int
    recent: MovingAverage
    """Of the noise variance, the model's error, the samples that those are for, and the outliers."""
    losses: MovingAverage
    """Of SURE less the model's error; of the energy taken from spikes, and from samples mistaken for them; and of
    the noise variance that is beyond the ceiling."""

    replaced: float = state(signed=False)
    """The energy taken from a sample that awaits its verdict."""

    def run(self, tile: Tile) -> None:
        samples, outputs, noise, ceiling = self.samples, self.outputs, self.noise, self.ceiling
        scored, kinds, flags, is_median = self.scored, self.kinds, self.flags, self.is_median
        leverage, recent, recent_losses = self.leverage, self.recent, self.losses
        in_hand, losses_in_hand = recent.in_hand, recent_losses.in_hand
        for i in range(tile.count):
            is_outlier = False
            if flags[i] > 0.0:
                cold_path()
                is_outlier = int(flags[i]) & OUTLIER != 0
            if scored[i] > 0.0 or is_outlier:
                sums, losses = pack(0.0, 0.0, 0.0, 1.0 if is_outlier else 0.0), broadcast4(0.0)
                if kinds[i] >= SUSPECT and not is_median[i] > 0.0:
                    change = outputs[i] - samples[i]
                    totals = lane_sums(noise[i], noise[i] * leverage[i], change * change, ceiling[i])
                    if not is_outlier:
                        sums, losses = _claims(totals)
                    if is_outlier or self.replaced > 0.0:
                        cold_path()
                        losses += self.book_replacement(self.spikes_back[i] > 0.0)
                        self.replaced = lane(totals, 2) if is_outlier and kinds[i] == SUSPECT else 0.0
                in_hand = recent.counted(in_hand + sums)
                losses_in_hand = recent_losses.counted(losses_in_hand + losses)
        recent.in_hand, recent_losses.in_hand = in_hand, losses_in_hand
        recent.summarise()
        recent_losses.summarise()

    def book_replacement(self, was_spike: bool) -> Vector:
        energy = self.replaced
        return pack(0.0, energy, 0.0, 0.0) if was_spike else pack(0.0, 0.0, energy, 0.0)

    def metrics(self) -> dict[str, Any]:
        recent, overall = self.recent.mean.tolist(), self.recent.overall_mean.tolist()
        (noise, _, count, outliers), (_, _, total_count, total_outliers) = recent, overall
        return {
            "noise_std": math.sqrt(max(noise, 0.0) / (count * self.width)) if count > 0 else None,
            "noise_removed_db": removed_db(recent, self.losses.mean.tolist()) if count > 0 else None,
            "outliers": round(outliers * self.recent.window),
            "total_noise_removed_db": (
                removed_db(overall, self.losses.overall_mean.tolist()) if total_count > 0 else None
            ),
            "total_outliers": round(total_outliers * self.recent.count),
        }
