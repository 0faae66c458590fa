"""Signals that are generated, for trying the service with no data at hand."""

import numpy as np

from quatstream.protocol.rows import Array


def lorenz(count: int, step: float = 0.005) -> Array:
    """A path on the Lorenz attractor (sigma 10, rho 28, beta 8/3), by Heun's method.

    >>> lorenz(1000).shape
    (1000, 3)
    """

    def slope(x: float, y: float, z: float) -> tuple[float, float, float]:
        return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z

    path = np.empty((count, 3))
    point = [-6.0, -8.0, 22.0]
    for row in path:
        first = slope(*point)
        second = slope(*(value + step * rate for value, rate in zip(point, first, strict=True)))
        row[:] = point = [
            value + step * (a + b) / 2 for value, a, b in zip(point, first, second, strict=True)
        ]
    return path
