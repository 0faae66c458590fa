"""Whether a widely linear filter pays: Q-improperness, and the best fixed filter of each kind."""

import math

import numpy as np

from quatstream.analysis.algebra import extended_covariance, square_root
from quatstream.analysis.moments import Recording
from quatstream.analysis.report import Wiener
from quatstream.filters.quaternions import PRODUCT
from quatstream.protocol.rows import Array

_WORTHWHILE_DB = 0.5
"""About what the extra weights cost in misadjustment."""
_RESOLUTION = 1e-13
"""The smallest share of a power that a covariance resolves, and of an amplitude that a mean does."""


def improperness(covariance: Array) -> float | None:
    """The size of the three complementary covariances E{q q^iH}, E{q q^jH}, E{q q^kH} against E{q q^H}.

    It runs from 0, for a Q-proper signal, to 1, for one that moves along a single axis.

    >>> [round(improperness(np.diag(powers)), 3) for powers in ([1, 1, 1, 1], [0, 1, 1, 1], [0, 0, 0, 1])]
    [0.0, 0.333, 1.0]
    """
    if (power := covariance.trace()) <= 0:
        return None
    scaled = covariance / power
    proper = extended_covariance(scaled, "strictly-linear") / 4
    return min(1.0, float(np.linalg.norm(scaled - proper) / np.linalg.norm(proper)) / math.sqrt(3))


def fit(recording: Recording, width: int) -> tuple[Wiener, Array] | None:
    """Both errors, and the widely linear solution as W. None if the samples are too few to tell.

    The rows of a square root of the moments stand in for the samples. That keeps twice the digits of the
    normal equations, which a small signal on a large offset needs.
    """
    length = len(recording.mean) // 4 - 1
    if recording.count <= 2 * width * length:
        return None
    root = np.vstack([square_root(recording.centred), recording.mean])
    x, target = root[:, :-4], root[:, -4:]
    variances = np.maximum(recording.centred.diagonal(), 0)
    cutoff = max(_RESOLUTION, math.sqrt(_RESOLUTION * variances[:-4].max()) / float(np.linalg.norm(x)))
    floor = _RESOLUTION * variances[-4:].sum() + _RESOLUTION**2 * np.square(target).sum()

    def error(estimate: Array, parameters: float) -> float:
        """Of the values that a filter returns, corrected for being scored on the fitted samples."""
        residual = np.square(target - estimate)[:, 4 - width :].sum()
        return float(max(residual * recording.count / (recording.count - parameters), floor))

    weights, _, rank, _ = np.linalg.lstsq(x, target, rcond=cutoff)
    wide = error(x @ weights, int(rank))
    products = np.einsum("rcn,bco->ronb", x.reshape(len(x), 4, length), PRODUCT).reshape(4 * len(x), -1)
    conjugates, _, rank, _ = np.linalg.lstsq(products, target.ravel(), rcond=cutoff)
    strict = error((products @ conjugates).reshape(-1, 4), int(rank) / 4)

    gain = 10 * math.log10(strict / wide) if strict and wide else 0.0
    pays = gain >= _WORTHWHILE_DB
    verdict = (
        f"A widely linear filter will pay: its least error is {gain:.1f} dB below a strictly linear filter's."
        if pays
        else f"A widely linear filter will not pay: it would lower the error by under {_WORTHWHILE_DB} dB."
    )
    found = Wiener(strictly_linear=strict, widely_linear=wide, gain_db=gain, pays=pays, verdict=verdict)
    return found, np.asarray(weights, dtype=np.float64)
