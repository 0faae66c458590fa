"""The paper's filters written out literally, one quaternion at a time. Slow, and easy to check by eye."""

import numpy as np
import quaternion

UNITS = [np.quaternion(0, 1, 0, 0), np.quaternion(0, 0, 1, 0), np.quaternion(0, 0, 0, 1)]
ZERO = np.quaternion(0, 0, 0, 0)
GRADIENTS = {
    "qlms": (1 / 2, -1 / 4),
    "iqlms": (3 / 4, 0),
    "wl-qlms": (1 / 2, -1 / 4),
    "wl-iqlms": (3 / 4, 0),
    "rc-wl-qlms": (1 / 2, -1 / 4),
    "rc-wl-iqlms": (3 / 4, 0),
    "4ch-lms": (1, 0),
}


def quaternions(rows, width):
    rows = np.asarray(rows, float).reshape(len(rows), -1, width)
    return quaternion.from_float_array(np.pad(rows, ((0, 0), (0, 0), (4 - width, 0))))


def regressor(algorithm, samples, newest, taps):
    q = [value if newest >= tap else ZERO for tap in range(taps) for value in samples[max(newest - tap, 0)]]
    if algorithm in ("qlms", "iqlms"):
        return np.array(q)
    if algorithm.startswith("wl-"):
        return np.array(q + [-unit * value * unit for unit in UNITS for value in q])
    return np.array([np.quaternion(value.components[part], 0, 0, 0) for part in range(4) for value in q])


def run(
    algorithm, inputs, desired=None, *, taps, step, horizon=1, gradient=None, normalized=False, leakage=0
):
    """Estimates and final weights. With no `desired`, the filter predicts `horizon` samples ahead."""
    width = np.shape(inputs if desired is None else desired)[1]
    samples = quaternions(inputs, width)
    targets = (samples if desired is None else quaternions(desired, width))[:, 0]
    lag = horizon if desired is None else 0
    g, h = gradient or GRADIENTS[algorithm]
    w = np.full(len(regressor(algorithm, samples, 0, taps)), ZERO)
    estimates = [ZERO] * lag
    for n, d in enumerate(targets):
        u = regressor(algorithm, samples, n - lag, taps)
        estimate = np.sum(w.conj() * u)
        p = u * (d - estimate).conj()
        energy = np.sum(np.abs(u) ** 2) if normalized else 1
        w = (1 - leakage) * w + (step / energy if energy else 0) * (g * p + h * p.conj())
        estimates.append(np.sum(w.conj() * regressor(algorithm, samples, n, taps)) if lag else estimate)
    weights = quaternion.as_float_array(w.conj() if algorithm == "4ch-lms" else w)
    return quaternion.as_float_array(np.array(estimates[: len(targets)]))[:, 4 - width :], weights
