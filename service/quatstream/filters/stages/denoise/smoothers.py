"""A bank of exponential smoothers, alpha-beta filters and alpha-beta-gamma filters, which predicts the signal's
level.

On each axis, with e the sample less a filter's level,

    acceleration <- acceleration + gamma * e        trend <- trend + beta * e + acceleration
    level <- level + alpha * e + trend

The levels are mixed as in `primitives/mixing.py`, with p = 16. FilterPy's `gh_filter.py` has these filters under
their other names, g-h and g-h-k, and the gains of Benedict and Bordner.
"""

import numpy as np

from quatstream.filters.compiler.spans import Eights
from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.vectors import (
    Vector,
    broadcast8,
    cold_path,
    fma,
    if_less,
    low_half,
    maximum,
    minimum,
    twice,
)
from quatstream.filters.primitives.algebra import TINY, sum_of_halves, swapped
from quatstream.filters.primitives.mixing import loss_ratio, sixteenth_power

_ALPHAS = np.repeat(
    (0.7, 0.4, 0.2, 0.1, 0.05, 0.02, 0.008, 0.002, 0.4, 0.15, 0.05, 0.015, 0.3, 0.15), 4
).reshape(-1, 8)
"""For each filter and axis, two filters to a vector. They span memories from about one sample to 500."""
_PAIRS = len(_ALPHAS)
_LONGEST_MEMORY = 1 / _ALPHAS.min()
"""Samples after which no filter is a plain mean."""
_FIRST_WITH_TREND = 4
"""The pairs from this one on have a trend."""
_FIRST_WITH_ACCELERATION = 6
"""And from this one on, an acceleration."""
_BETAS = _ALPHAS**2 / (2 - _ALPHAS)
"""The Benedict-Bordner gains, beta = alpha^2 / (2 - alpha), which minimise the transient error."""
_FORGETTING = 0.985
"""Of the losses, which so cover about 70 samples."""
_REWEIGHT_EVERY = 4
"""Samples between two updates of the mixing weights."""
_LEAST_RATIO = 1e-3
"""Keeps the weights, and their products with the levels, out of the denormals."""
_FIRST_REINITIALISATION = 8
"""Samples after a start before any smoother is judged to have fallen behind."""
_WORST = 1.35
"""Times the least loss. A filter that falls further behind is moved to the mix and has its loss held there, so that
a slow one is of use again as soon as a movement ends."""


class SmootherBank(Part, key="smoothers"):
    adapt: bool
    alphas: Eights = _ALPHAS
    betas: Eights = _BETAS
    gammas: Eights = _BETAS**2 / _ALPHAS
    """beta^2 / alpha, so that each gain is the same fraction of the one before."""

    levels: Eights = state(_PAIRS)
    trends: Eights = state(_PAIRS)
    accelerations: Eights = state(_PAIRS, key="bends")
    losses: Eights = state(_PAIRS, signed=False, key="scores")
    mixing_weights: Eights = state(_PAIRS, signed=False, key="shares")
    level: Vector = state()
    """The mix: where the next sample is expected."""
    rate: Vector = state(signed=False)
    """The mix of the alphas, which is the sample's leverage."""
    count: int = state()
    """Samples since the last start. Until its alpha takes over, each filter is their plain mean."""
    until_reweighting: int = state(key="until_ranking")

    def start(self, sample: Vector) -> None:
        for k in range(_PAIRS):
            self.levels[k] = twice(sample)
            self.trends[k] = self.accelerations[k] = broadcast8(0.0)
        self.count = 1
        self.reweight()
        self.level = sample

    def forget(self) -> None:
        for k in range(_PAIRS * self.adapt):
            self.losses[k] = broadcast8(0.0)

    def extrapolate(self) -> None:
        """Follow the trends over a row that brings no sample."""
        for k in range(_FIRST_WITH_TREND, _PAIRS):
            self.levels[k] += self.trends[k]
        self.level += sum_of_halves(self.mixed(self.trends, _FIRST_WITH_TREND))

    def update(self, sample: Vector, each_row: float) -> None:
        """The sample came 1 / `each_row` rows after the last."""
        self.count += 1
        if self.count >= _LONGEST_MEMORY and each_row == 1.0:
            for k in range(_PAIRS):
                self.step(k, twice(sample), self.alphas[k], broadcast8(1.0))
        else:
            cold_path()
            for k in range(_PAIRS):
                alphas, least = self.alphas[k], 1.0 / self.count
                self.step(k, twice(sample), maximum(alphas, least), if_less(least, alphas, each_row, 0.0))
        if self.until_reweighting:
            self.until_reweighting -= 1
            self.level = sum_of_halves(self.mixed(self.levels, 0))
        else:
            self.until_reweighting = _REWEIGHT_EVERY - 1
            self.reweight()

    def step(self, k: int, sample: Vector, alphas: Vector, to_trend: Vector) -> None:
        """Score a pair, and take the sample into it. The trends take in `to_trend` times its error."""
        error = sample - self.levels[k]
        if self.adapt:
            self.losses[k] = fma(error, error, self.losses[k] * _FORGETTING)
        level = fma(error, alphas, self.levels[k])
        if k >= _FIRST_WITH_TREND:
            correction = error * to_trend
            trend = fma(correction, self.betas[k], self.trends[k])
            if k >= _FIRST_WITH_ACCELERATION:
                self.accelerations[k] = fma(correction, self.gammas[k], self.accelerations[k])
                trend += self.accelerations[k]
            level, self.trends[k] = level + trend, trend
        self.levels[k] = level

    def mixed(self, values: Eights, first: int) -> Vector:
        """The two halves are yet to be added."""
        weights = self.mixing_weights
        even, odd = weights[first] * values[first], weights[first + 1] * values[first + 1]
        for k in range(first + 2, _PAIRS):
            even, odd = odd, fma(weights[k], values[k], even)
        return even + odd

    def reweight(self) -> None:
        best = self.losses[0]
        for k in range(1, _PAIRS):
            best = minimum(best, self.losses[k])
        best = minimum(best, swapped(best))
        total = rate = broadcast8(0.0)
        least_alpha = 1.0 / (self.count + 1)
        for k in range(_PAIRS):
            weight = sixteenth_power(maximum(loss_ratio(best, self.losses[k]), _LEAST_RATIO))
            self.mixing_weights[k] = weight
            total += weight
            rate = fma(weight, maximum(self.alphas[k], least_alpha), rate)
        # Mixing before the weights are normalised need not wait for the division.
        inverse = 1.0 / (total + swapped(total))
        level, trend = self.mixed(self.levels, 0), self.mixed(self.trends, _FIRST_WITH_TREND)
        level, trend = (level + swapped(level)) * inverse, (trend + swapped(trend)) * inverse
        self.level, self.rate = low_half(level), sum_of_halves(rate) * low_half(inverse)
        for k in range(_PAIRS):
            self.mixing_weights[k] *= inverse
        if self.adapt and self.count >= _FIRST_REINITIALISATION:
            self.reinitialise(best * _WORST, level, trend)

    def reinitialise(self, worst: Vector, level: Vector, trend: Vector) -> None:
        for k in range(_PAIRS):
            loss = self.losses[k]
            self.levels[k] = if_less(worst, loss, level, self.levels[k])
            if k >= _FIRST_WITH_TREND:
                self.trends[k] = if_less(worst, loss, trend, self.trends[k])
            self.losses[k] = minimum(loss, worst) + TINY
