"""Smoothing splines of several stiffnesses through a window of samples, by Kalman's filter and a pass back.

The model is a level and a trend, whose changes are white noise; the noise on a sample has variance 1. The pass
back is the disturbance smoother of Durbin and Koopman, in their letters: F, K, r, N, u and D.
"""

from quatstream.filters.kernels.spans import Samples, Values
from quatstream.filters.kernels.stage import Part, scratch, state
from quatstream.filters.kernels.vectors import fma, lane, pack, spread4

UNUSED, USED, BREAK = 0.0, 1.0, 2.0
"""What is done with a row. No spline reaches across a break, which lies before its row."""

_CHANGES = (1e4, *((1.5 / 2**k) ** 4 for k in range(7)))
"""The variance of the trend's changes. Its fourth root is the cutoff, in radians a sample: these are an octave
apart, but for the first, which goes through every sample."""
COUNT = len(_CHANGES)
_UNKNOWN_LEVEL, _UNKNOWN_TREND = 1e6, 1e4
_GAP_DAMPING = 0.85
"""The trend fades where there are no samples, so that a long gap is crossed in a nearly straight line."""


class Splines(Part):
    rows: int
    """In the window."""
    step: int
    """Rows by which the window moves on."""

    # What the rows before the window say of its first.
    levels: Samples = state(COUNT)
    trends: Samples = state(COUNT)
    covariances: Samples = state(COUNT)
    """The level's variance, the covariance, and the trend's variance."""

    fit: Samples = scratch(lambda self: self.rows)
    leverages: Values = scratch(lambda self: self.rows)
    """The share of each sample in its own fit."""
    innovations: Samples = scratch(lambda self: self.rows)
    gains: Samples = scratch(lambda self: self.rows)

    def smooth(self, k: int, samples: Samples, uses: Values) -> None:
        """Fill `fit` and `leverages` with spline k, and move its window on."""
        self.forward(k, samples, uses)
        self.back(uses)

    def forward(self, k: int, samples: Samples, uses: Values) -> None:
        level, trend, covariance = self.levels[k], self.trends[k], self.covariances[k]
        p, c, q = lane(covariance, 0), lane(covariance, 1), lane(covariance, 2)
        for t in range(self.rows):
            if uses[t] == BREAK:
                level, trend, p, c, q = samples[t], spread4(0.0), _UNKNOWN_LEVEL, 0.0, _UNKNOWN_TREND
            inverse_f, damping, innovation = 0.0, _GAP_DAMPING, spread4(0.0)
            if uses[t] != UNUSED:
                inverse_f, damping = 1.0 / (p + 1.0), 1.0
                innovation = (samples[t] - level) * inverse_f
            self.fit[t], self.innovations[t], self.gains[t] = (
                level,
                innovation,
                pack(inverse_f, p, c, damping),
            )
            level, trend = fma(innovation, p, level), fma(innovation, c, trend)
            if uses[t] != UNUSED:
                p, c, q = p * inverse_f, c * inverse_f, q - c * c * inverse_f
            level, trend = level + trend, trend * damping
            p, c, q = p + 2.0 * c + q, damping * (c + q), damping * damping * q + _CHANGES[k]
            if t + 1 == self.step:
                self.levels[k], self.trends[k], self.covariances[k] = level, trend, pack(p, c, q, 0.0)

    def back(self, uses: Values) -> None:
        r0 = r1 = spread4(0.0)
        n00 = n01 = n11 = 0.0
        for t in range(self.rows - 1, -1, -1):
            gains = self.gains[t]
            inverse_f, p, c, damping = lane(gains, 0), lane(gains, 1), lane(gains, 2), lane(gains, 3)
            k0, k1 = (p + c) * inverse_f, c * inverse_f
            u = self.innovations[t] - fma(r0, k0, r1 * k1)
            nk0, nk1 = n00 * k0 + n01 * k1, n01 * k0 + n11 * k1
            d = inverse_f + k0 * nk0 + k1 * nk1
            r0, r1 = r0 + u, fma(r1, damping, r0)
            n11 = n00 + damping * (2.0 * n01 + damping * n11)
            n01 = n00 + damping * (n01 - nk1) - nk0
            n00 += d - 2.0 * nk0
            self.fit[t] = fma(r0, p, fma(r1, c, self.fit[t]))
            self.leverages[t] = 1.0 - d
            if uses[t] == BREAK:
                r0 = r1 = spread4(0.0)
                n00 = n01 = n11 = 0.0
