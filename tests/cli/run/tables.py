import numpy as np


def waves(count, columns):
    phases = np.arange(count)[:, None] * (0.05 + 0.02 * np.arange(columns))
    return np.sin(phases) + 0.01 * np.random.default_rng(0).standard_normal((count, columns))


def rotations(count):
    rows = waves(count, 4) + np.array([3, 0, 0, 0])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def save(name, header, rows):
    np.savetxt(name, rows, delimiter=",", header=header, comments="", fmt="%.17g")


def columns(path, field, axes="xyz"):
    table = np.genfromtxt(path, delimiter=",", names=True)
    return np.column_stack([table[f"{field}_{axis}"] for axis in axes])
