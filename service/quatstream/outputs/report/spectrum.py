"""Power spectra by Welch's method, from a piece of a signal at a time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from quatstream.protocol.rows import Array

_LONGEST_WINDOW, _SHORTEST_WINDOW = 1024, 16


def _bridged(column: Array) -> Array:
    known = np.flatnonzero(~np.isnan(column))
    return np.interp(np.arange(len(column)), known, column[known]) if len(known) else np.zeros(len(column))


class Spectrum:
    """Of a signal's axes together. The first piece sets the window's length, and gaps are bridged by lines."""

    def __init__(self) -> None:
        self._size = self._windows = 0
        self._power = np.zeros(1)

    def add(self, rows: Array) -> None:
        self._size = self._size or min(max(len(rows) // 4, _SHORTEST_WINDOW), _LONGEST_WINDOW)
        if len(rows) < self._size:
            return
        taper = np.hanning(self._size)
        axes = np.array([_bridged(column) for column in rows.T])
        windows = sliding_window_view(axes, self._size, axis=1)[:, :: self._size // 2]
        waves = np.fft.rfft((windows - windows.mean(axis=2, keepdims=True)) * taper)
        self._power = self._power + np.square(np.abs(waves)).sum(axis=(0, 1)) * 2 / (taper @ taper)
        self._windows += windows.shape[1]

    def density(self, step: float) -> tuple[Array, Array]:
        """Frequencies above 0, and the power for each unit of frequency in dB, if samples are `step` apart."""
        if not self._windows:
            return np.empty(0), np.empty(0)
        with np.errstate(divide="ignore"):
            decibels = 10 * np.log10(self._power[1:] / self._windows * step)
        return np.arange(1, len(self._power)) / (self._size * step), decibels
