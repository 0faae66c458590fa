"""The evidence for each delay, with NumPy's transforms."""

import numpy as np


def flattened(rows, size):
    """The signal, at the end of `size` rows, with an equal weight in each octave."""
    index = np.arange(len(rows))
    edge = np.minimum((np.minimum(index, index[::-1]) + 0.5) / 32, 1)[:, None]
    tapered = (rows - rows.mean(axis=0)) * edge**2 * (3 - 2 * edge)
    spectrum = np.fft.fft(np.pad(tapered, ((size - len(rows), 0), (0, 0))), axis=0)
    powers = np.abs(spectrum) ** 2
    nearby = sum(np.roll(powers, k, axis=0) for k in range(-8, 9)) + 1e-9 * powers.mean(axis=0)
    spectrum /= np.sqrt(nearby * np.sqrt(np.abs(np.fft.fftfreq(size)) + 1 / 256)[:, None])
    spectrum[0] = 0
    return np.fft.ifft(spectrum, axis=0).real


def matches(inputs, targets, size, lags):
    x, d = flattened(inputs, size), flattened(targets, size)
    overlapping = range(min(lags, len(inputs)))
    squares = np.array([np.sum((d.T @ np.roll(x, lag, axis=0)) ** 2) for lag in overlapping])
    chance = np.array([np.sum(d**2, axis=1) @ np.roll(np.sum(x**2, axis=1), lag) for lag in overlapping])
    found = squares / (chance + 0.1 * chance.max())
    return np.pad(found / max(found.mean(), 1), (0, lags - len(found)))


def evidence(inputs, desired, lookahead):
    """For each delay from -`lookahead` on, at the end of a stream with no missing rows."""
    size, lags = 2048, 1057 + lookahead
    total = np.zeros(lags)
    for end in range(512, len(desired) - lookahead + 1, 512):
        found = matches(inputs[: end + lookahead][-size:], desired[:end][lags - 1 - size :], size, lags)
        total += (found / (1 + np.abs(np.arange(lags) - lookahead) / 2048) - total) / 3
    return total
