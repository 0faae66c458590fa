"""The models in the bank: four families, each over a range of bandwidths.

A model's bandwidth is the frequency at which its motion and its noise have the same spectral density. Its variances
are scaled so that its steady innovation has variance 1, so one learned scale, in the signal's units, serves them all.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from quatstream.filters.stages.track import kalman
from quatstream.protocol.rows import Array

LANES = 8


class Family(NamedTuple):
    """Bandwidths are in radians a step. The two rates of motion are multiples of the bandwidth."""

    members: int
    slowest: float
    fastest: float
    acceleration_rate: float
    drag: float
    markov_variance: float = 0.0
    """In multiples of the white noise's."""
    markov_rate: float = 0.3
    """For each step."""


FAMILIES = (
    # Motion that starts and stops, seen through white noise.
    Family(16, 0.015, 4.0, acceleration_rate=1.0, drag=0.7),
    # Smooth motion, whose acceleration lasts.
    Family(8, 0.07, 4.0, acceleration_rate=0.3, drag=0.0),
    # Correlated noise. Only slow models may have it, or a clean and fast signal would be taken for it.
    Family(8, 0.01, 0.5, acceleration_rate=1.0, drag=0.0, markov_variance=5.0, markov_rate=0.8),
    Family(8, 0.01, 0.35, acceleration_rate=1.0, drag=0.0, markov_variance=20.0, markov_rate=0.25),
)
GROUPS = sum(family.members for family in FAMILIES) // LANES
_RICCATI_STEPS = 250
"""Enough for the slowest model's innovation variance to be within 1% of its steady value."""


def _parameters(family: Family) -> Array:
    """A row for each parameter, and a column for each member."""
    w = np.geomspace(family.slowest, family.fastest, family.members)
    rate, drag, pole = family.acceleration_rate * w, family.drag * w, np.exp(-family.markov_rate)
    noise = 1 + family.markov_variance * (1 - pole**2) / (1 + pole**2 - 2 * pole * np.cos(w))
    variance = noise * w**2 * (w**2 + drag**2) * (w**2 + rate**2) / (2 * rate)
    return np.array(
        np.broadcast_arrays(variance, rate, drag, 1.0, family.markov_variance, family.markov_rate)
    )


@cache
def model_table() -> Array:
    """Of shape (group, parameter, lane)."""
    models = np.hstack([_parameters(family) for family in FAMILIES])
    f, p = kalman.transition(models, 1.0), kalman.initial_covariance(models)
    for _ in range(_RICCATI_STEPS):
        p = kalman.predict_covariance(p, f, models, 1.0)
        variance = kalman.innovation_variance(p, models[kalman.WHITE_VARIANCE])
        p, _ = kalman.correct_covariance(p, 1 / variance)
    models[[kalman.ACCELERATION_VARIANCE, kalman.WHITE_VARIANCE, kalman.MARKOV_VARIANCE]] /= variance
    return np.ascontiguousarray(models.reshape(kalman.PARAMETERS, GROUPS, LANES).swapaxes(0, 1))


def averaging_table() -> Array:
    """The same, with logarithms for the two parameters that span decades. A weighted mean of these is a model."""
    table = model_table().copy()
    table[:, : kalman.DRAG] = np.log(table[:, : kalman.DRAG])
    return table


def transition_table() -> Array:
    """For the usual step, of shape (group, entry, lane)."""
    return np.stack(kalman.transition(model_table().swapaxes(0, 1), 1.0), axis=1)
