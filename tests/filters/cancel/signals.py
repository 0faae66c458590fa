"""Seeded pairs of signals."""

import numpy as np
from scipy import signal

from quatstream import Filter
from tests.signals import noise


def coloured(rows, columns=3, seed=0, pole=0.9):
    return signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], noise(rows, columns, seed), axis=0)


def smooth(rows, columns=3, seed=0, cutoff=0.03):
    rows = signal.sosfilt(signal.butter(3, cutoff, output="sos"), noise(rows, columns, seed), axis=0)
    return rows / rows.std()


def leak(x, delay=0):
    """What a sensor picks up of `x`, that many samples later."""
    return np.roll(x - 0.5 * np.roll(x, 1, axis=0)[:, ::-1], delay, axis=0)


def canceller(**fields):
    return Filter(**{"mode": "cancel", "signal": "vector", **fields})
