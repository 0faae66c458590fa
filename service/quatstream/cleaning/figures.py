"""What cleaning did to a whole recording, from the metrics of its stretches."""

import math
from typing import Any

Metrics = dict[str, Any]


def _parts(metrics: Metrics) -> list[Metrics]:
    parts: list[Metrics] = metrics.get("parts", [metrics])
    return parts


class Figures:
    def __init__(self, before: Metrics) -> None:
        """`before` holds what the filter had counted when the recording itself began."""
        self._before = before
        self._rows = self._noise = self._noise_left = 0.0
        self.outliers = self.missing = self.lost = 0
        """Rows. `lost` are those that the times show to be absent."""
        self.delay: int | None = None

    def add(self, metrics: Metrics, rows: int) -> None:
        """After each stretch. The metrics' window is taken to stand for all of it."""
        for part in _parts(metrics):
            if (removed_db := part.get("noise_removed_db", part["gain_db"])) is not None:
                variance = part["noise_std"] ** 2 if "noise_std" in part else part["baseline_mse"]
                self._rows += rows
                self._noise += rows * variance
                self._noise_left += rows * variance * 10 ** (-removed_db / 10)
        self.outliers, self.missing, self.lost = (
            max(part.get(name, 0) for part in _parts(metrics))
            - max(part.get(name, 0) for part in _parts(self._before))
            for name in ("total_outliers", "missing", "lost")
        )
        self.delay = _parts(metrics)[0].get("delay")

    @property
    def noise_std(self) -> float | None:
        """On each axis. None if it could not be measured, or with a reference."""
        return math.sqrt(self._noise / self._rows) if self._rows and self.delay is None else None

    @property
    def noise_std_left(self) -> float | None:
        return None if self.noise_std is None else math.sqrt(self._noise_left / self._rows)

    @property
    def removed_db(self) -> float | None:
        """Of the noise; or with a reference, of the signal's power about its mean."""
        if not self._rows:
            return None
        return 10 * math.log10(self._noise / self._noise_left) if self._noise_left else 0.0
