"""Forecasts of a head's pose 50 ms ahead, beside constant velocity tuned with hindsight.

python -m benchmarks.heads --data FOLDER
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from benchmarks.report import print_table
from quatstream import Filter

AHEAD_S = 0.05
SCORED = slice(50, -20)
SETTINGS = list(itertools.product((1, 2, 3), (1, 0.8)))
"""Of constant velocity: the rows that its speed is taken over, and the share of that speed that it trusts."""


def earlier(rows, count):
    return rows[np.maximum(np.arange(len(rows)) - count, 0)]


def spans(t, count):
    return np.maximum(t - earlier(t, count), 1e-3)[:, None]


def position_errors(trace, kept):
    """Mean mm for holding the last sample, for ours, and for each setting of the peer."""
    t, position = trace[kept, 0], trace[kept, 1:4]
    truth = np.transpose([np.interp(t + AHEAD_S, trace[:, 0], axis) for axis in trace[:, 1:4].T])
    ours = Filter(signal="vector", time_unit="s", horizon_s=AHEAD_S).process(position, t=t).output
    peers = [
        position + (position - earlier(position, k)) / spans(t, k) * AHEAD_S * share for k, share in SETTINGS
    ]
    return [1000 * np.linalg.norm(guess - truth, axis=1)[SCORED].mean() for guess in (position, ours, *peers)]


def orientation_errors(trace):
    """Mean degrees, likewise."""
    t, now = trace[:, 0], Rotation.from_quat(trace[:, 4:8], scalar_first=True)
    truth = Slerp(t, now)(np.minimum(t + AHEAD_S, t[-1]))
    f = Filter(signal="orientation", order="xyzw", time_unit="s", horizon_s=AHEAD_S)
    turns = {k: (Rotation.from_quat(earlier(now.as_quat(), k)).inv() * now).as_rotvec() for k, _ in SETTINGS}
    peers = [now * Rotation.from_rotvec(turns[k] / spans(t, k) * AHEAD_S * share) for k, share in SETTINGS]
    guesses = now, Rotation.from_quat(f.process(now, t=t).output), *peers
    return [np.degrees((guess.inv() * truth).magnitude())[SCORED].mean() for guess in guesses]


def with_outages(rng, count):
    """A tenth lost at random, and five outages of 30 to 400 rows."""
    kept = rng.random(count) > 0.1
    for start in rng.integers(0, count, 5):
        kept[start : start + rng.integers(30, 400)] = False
    return kept


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of recordings")
    paths = sorted((parser.parse_args().data / "heads").glob("*.csv"))
    traces, rng = [np.loadtxt(path, delimiter=",", skiprows=1) for path in paths], np.random.default_rng(0)
    jobs = {
        "position, mm, a quarter lost": lambda trace: position_errors(trace, rng.random(len(trace)) > 0.25),
        "position, mm, half lost": lambda trace: position_errors(trace, rng.random(len(trace)) > 0.5),
        "position, mm, outages of seconds": lambda trace: position_errors(
            trace, with_outages(rng, len(trace))
        ),
        "orientation, degrees": orientation_errors,
    }
    errors = {name: np.mean([job(trace) for trace in traces], axis=0) for name, job in jobs.items()}
    rows = [[name, ours, min(peers), hold] for name, (hold, ours, *peers) in errors.items()]
    print_table("Mean error 50 ms ahead", ["", "quatstream", "constant velocity", "last sample"], rows)


if __name__ == "__main__":
    main()
