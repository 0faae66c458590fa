"""What cleaning did to a whole recording, from its rows' flags and the filter's metrics."""

import math
from typing import Any

import numpy as np

from quatstream.filters.stages.scoring.moving_average import BLOCK, BLOCKS
from quatstream.protocol.rows import JUMP, MISSING, OUTLIER, Flags

Metrics = dict[str, Any]

STRETCH = BLOCK * BLOCKS
"""The metrics' window. Read after each stretch of this many rows, the metrics cover every row about once."""


def _parts(metrics: Metrics) -> list[Metrics]:
    parts: list[Metrics] = metrics.get("parts", [metrics])
    return parts


def _share_left(removed_db: float | None) -> float:
    return 10 ** (-(removed_db or 0.0) / 10)


class _Energies:
    """Of one part: the sum of squares of its noise, and of the error that is left. Decibels do not add; these do."""

    def __init__(self, run_in: Metrics) -> None:
        self._run_in = self._latest = run_in
        self.rows = self.noise = self._left_in_stretches = 0.0

    def add(self, metrics: Metrics, rows: int) -> None:
        self._latest = metrics
        if rows and (removed_db := metrics.get("noise_removed_db", metrics["gain_db"])) is not None:
            variance = metrics["noise_std"] ** 2 if "noise_std" in metrics else metrics["baseline_mse"]
            self.rows += rows
            self.noise += rows * variance
            self._left_in_stretches += rows * variance * _share_left(removed_db)

    @property
    def left(self) -> float:
        """A denoiser's estimate is steadier over all rows than over a stretch, so it is its total less the run-in's.

        That is a difference of estimates. It is believed only down to the better of the two direct figures.
        """
        run_in, total_db = self._run_in, self._latest.get("total_noise_removed_db")
        if total_db is None:
            return self._left_in_stretches
        noise_before = run_in["window"] * (run_in["noise_std"] or 0.0) ** 2
        left_before = noise_before * _share_left(run_in["total_noise_removed_db"])
        left: float = (noise_before + self.noise) * _share_left(total_db) - left_before
        return max(left, min(self.noise * _share_left(total_db), self._left_in_stretches))


class Figures:
    def __init__(self, run_in: Metrics) -> None:
        """`run_in` holds the filter's metrics as the recording itself began."""
        self._energies = [_Energies(part) for part in _parts(run_in)]
        self.outliers = self.jumps = 0
        """How many flags say so, over all parts."""
        self.delay: int | None = None
        self.hum_hz: float | None = None
        """The latest tone that was removed; in cycles a sample if the rows have no times."""

    def add(self, metrics: Metrics, flags: Flags) -> None:
        """After each stretch, with the flags of those of its rows that are the recording's."""
        for energies, part, lacking in zip(self._energies, _parts(metrics), flags.T & MISSING, strict=True):
            energies.add(part, len(flags) - int(np.count_nonzero(lacking)))
        self.outliers += int(np.count_nonzero(flags & OUTLIER))
        self.jumps += int(np.count_nonzero(flags & JUMP))
        self.delay = _parts(metrics)[0].get("delay")
        self.hum_hz = next(filter(None, (part.get("hum_hz") for part in _parts(metrics))), self.hum_hz)

    @property
    def _rows(self) -> float:
        return sum(part.rows for part in self._energies)

    @property
    def _noise(self) -> float:
        return sum(part.noise for part in self._energies)

    @property
    def noise_std(self) -> float | None:
        """On each axis. None if it could not be measured, or with a reference."""
        return math.sqrt(self._noise / self._rows) if self._rows and self.delay is None else None

    @property
    def removed_db(self) -> float | None:
        """Of the noise; or with a reference, of the signal's power about its mean. Negative for harm."""
        if not self._rows:
            return None
        left = sum(part.left for part in self._energies)
        return 10 * math.log10(self._noise / left) if left and self._noise else 0.0
