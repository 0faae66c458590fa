"""Seeded signals for the tests."""

import numpy as np


def noise(rows, columns=3, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, columns))


def tones(rows, columns=3, seed=0, hiss=0.01):
    """Two sinusoids on each axis, with a little noise."""
    rng = np.random.default_rng(seed)
    time = np.arange(rows)[:, None]
    waves = sum(np.sin(rate * time + rng.uniform(0, 6, columns)) for rate in (0.11, 0.37))
    return waves + hiss * rng.standard_normal((rows, columns))


def turning(rows, seed=0):
    """Unit quaternions of a smooth tumble that passes through w = 0."""
    angle = np.linspace(0, rows / 60, rows)[:, None]
    axis = 2 + np.sin(angle * [0.3, 0.5, 0.7])
    q = np.hstack([np.cos(angle), np.sin(angle) * axis / np.linalg.norm(axis, axis=1, keepdims=True)])
    q += 1e-4 * noise(rows, 4, seed)
    return q / np.linalg.norm(q, axis=1, keepdims=True)


def picture(height, width):
    """Slanted stripes and a disc, in colour."""
    y, x = np.mgrid[:height, :width]
    shade = (
        110
        + 60 * np.sin((x + 2 * y) / 7)
        + 50 * ((x - width / 2) ** 2 + (y - height / 2) ** 2 < height**2 / 9)
    )
    return np.rint(shade[..., None] * [1.0, 0.8, 0.6])


def gain_db(baseline_error, error):
    return 10 * np.log10(np.nansum(baseline_error**2) / np.nansum(error**2))


def same_bits(first, second):
    first, second = np.asarray(first), np.asarray(second)
    return first.shape == second.shape and first.tobytes() == second.tobytes()
