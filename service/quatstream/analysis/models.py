"""Mean-square models of a real regressor with independent Gaussian input.

With l the eigenvalues of C_x, m = mu G_c for output channel c, and s_c that channel's mean squared weight
error along the eigenvectors:

    small step      s_c <- (1 - 2 m l) s_c             + m^2 l noise
    fourth order    s_c <- (1 - 2 m l + 2 m^2 l^2) s_c + m^2 l (noise + sum over all channels of l . s)
    exact           s_c <- (1 - 2 m l + 2 m^2 l^2) s_c + m^2 l (noise + l . s_c)

Each is linear, so it is solved once into a sum of exponentials, and sample 10^12 costs as little as sample 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from quatstream.protocol.rows import Array

LONGEST = 10**15
"""Counts of samples stop here, where JSON numbers are still exact."""


def crossing(is_beyond: Callable[[float], bool], low: float, high: float) -> float:
    """The point between `low` and `high` from which on `is_beyond` holds."""
    while low < (middle := (low + high) / 2) < high:
        low, high = (low, middle) if is_beyond(middle) else (middle, high)
    return high


@dataclass(frozen=True)
class Decay:
    """steady + sum of amplitudes (1 - rates)^n."""

    steady: float
    amplitudes: Array
    rates: Array

    def __add__(self, other: "Decay") -> "Decay":
        return Decay(
            self.steady + other.steady,
            np.r_[self.amplitudes, other.amplitudes],
            np.r_[self.rates, other.rates],
        )

    def at(self, samples: ArrayLike) -> Array:
        modes = np.exp(np.multiply.outer(np.asarray(samples, dtype=float), np.log1p(-self.rates)))
        return np.asarray(np.maximum(self.steady + modes @ self.amplitudes, 0.0))

    def settles_below(self, level: float) -> int | None:
        """The sample from which on the curve stays at or under `level`."""
        grid = np.r_[0.0, np.geomspace(1, LONGEST, 300)]
        above = np.flatnonzero(self.at(grid) > level)
        if not above.size:
            return 0
        if level <= self.steady or above[-1] == len(grid) - 1:
            return None
        return int(np.ceil(crossing(lambda n: bool(self.at(n) <= level), *grid[above[-1] :][:2])))


class Learning(NamedTuple):
    emse: Decay
    msd: Decay


@dataclass(frozen=True)
class MeanSquareModel:
    eigenvalues: Array
    """Of the regressor's covariance; only those above zero."""
    gains: Array
    """G_c, for each output channel in use."""

    def _load(self, step: float) -> Array:
        """f_c: the share of a channel's error that its own weight noise makes. At 1 it feeds itself."""
        a = step * np.outer(self.gains, self.eigenvalues)
        return np.sum(a / (2 - 2 * a), axis=1) if a.max() < 1 else np.full(len(a), np.inf)

    def misadjustment(self, step: float) -> float:
        """By the exact model; infinite for an unstable step."""
        load = self._load(step)
        return float(np.mean(load / (1 - load))) if load.max() < 1 else np.inf

    def step_for(self, misadjustment: float) -> float:
        """The step that gives this misadjustment. For infinity, the exact stability bound."""
        ceiling = 1 / float(self.gains.max() * self.eigenvalues.max())
        return crossing(lambda step: self.misadjustment(step) >= misadjustment, 0.0, ceiling)

    def paper_bounds(self) -> tuple[float, float]:
        """From the trace alone, and from the trace and the largest eigenvalue."""
        gain, trace = float(self.gains.max()), float(self.eigenvalues.sum())
        return 1 / (3 * gain * trace), 1 / (gain * (float(self.eigenvalues.max()) + 2 * trace))

    # In the three models, `start` is s_c(0), a row for each channel.

    def small_step(self, step: float, noise: float, start: Array) -> Learning:
        m = step * self.gains[:, None] * np.ones_like(self.eigenvalues)
        steady, rates = m * noise / 2, (2 * m * self.eigenvalues).ravel()
        emse, msd = (
            Decay(float(np.sum(steady * weight)), ((start - steady) * weight).ravel(), rates)
            for weight in (self.eigenvalues, 1.0)
        )
        return Learning(emse, msd)

    def fourth_order(self, step: float, noise: float, start: Array) -> Learning | None:
        """None where this model is unstable."""
        if self._load(step).sum() >= 1:
            return None
        gains, counts, starts = self._alike(start)
        m, channels = np.repeat(step * gains, starts.shape[1]), np.repeat(counts, starts.shape[1])
        return _solve(m, np.tile(self.eigenvalues, len(gains)), channels, noise, starts.ravel())

    def exact(self, step: float, noise: float, start: Array) -> Learning:
        """For a stable step."""
        ones = np.ones_like(self.eigenvalues)
        first, *others = (
            _solve(step * gain * ones, self.eigenvalues, ones, count * noise, summed)
            for gain, count, summed in zip(*self._alike(start), strict=True)
        )
        return Learning(sum((o.emse for o in others), first.emse), sum((o.msd for o in others), first.msd))

    def _alike(self, start: Array) -> tuple[Array, Array, Array]:
        """Channels of one gain follow one recursion, so they are summed: gains, counts and starts."""
        gains = np.unique(self.gains)
        members = (gains[:, None] == self.gains).astype(float)
        return gains, members.sum(axis=1), members @ start


def _solve(m: Array, eigenvalues: Array, channels: Array, noise: float, start: Array) -> Learning:
    """s <- (1 - 2 a + 2 a^2) s + channels m a (noise + l . s), with a = m l.

    In terms of s / (m sqrt(channels)) the recursion's matrix is symmetric. One minus that matrix is what
    gets diagonalised, because the rates of small steps would be lost beside the 1.
    """
    a = m * eigenvalues
    own_rates, coupling = 2 * a * (1 - a), np.sqrt(channels) * a
    slack = max(1 - float(np.sum(channels * a / (2 - 2 * a))), np.finfo(float).eps)
    steady = channels * m * noise / (slack * (2 - 2 * a))
    rates, modes = np.linalg.eigh(np.diag(own_rates) - np.outer(coupling, coupling))
    rates = np.maximum(rates, slack * own_rates.min())
    scale = np.sqrt(channels) * m / m.max()
    excess = ((start - steady) / scale) @ modes
    return Learning(
        Decay(float(eigenvalues @ steady), (eigenvalues * scale) @ modes * excess, rates),
        Decay(float(steady.sum()), scale @ modes * excess, rates),
    )
