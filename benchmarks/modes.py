"""The speed of `track`, `notch` and `monitor`."""

from itertools import cycle

import numpy as np
from filterpy.common import Q_discrete_white_noise
from filterpy.kalman import KalmanFilter
from scipy import signal

from benchmarks import release
from benchmarks.everyday import BLOCK, wavy
from benchmarks.kernels import per_sample
from benchmarks.report import Row, best_times, figure
from quatstream import Filter

RATE_HZ, MAINS_HZ, HARMONICS = 1000, 50, (1, 2, 3)
LENGTH = 20 * BLOCK
"""Whole cycles of the hum, so that it has no jump where the rows start again."""


def in_blocks(process, rows):
    """A call that takes the next block. All the rows have been through once."""
    process(rows)
    blocks = cycle(rows.reshape(-1, BLOCK, rows.shape[1]))
    return lambda: process(next(blocks))


def track(folder):
    fields = ({"mode": mode, "signal": "vector"} for mode in ("track", "denoise"))
    mine, rival = release.best_seconds(folder, BLOCK, *fields) / BLOCK * 1e9
    yield Row.time(
        "`track`, a sample in blocks of 4,096", mine, "the release's `denoise`", rival, "ns", 4, 1.5
    )


def constant_velocity():
    """The state is three positions and then three velocities."""
    peer = KalmanFilter(dim_x=6, dim_z=3)
    peer.F, peer.H, peer.R = np.eye(6) + np.eye(6, k=3), np.eye(3, 6), 0.01 * np.eye(3)
    peer.Q = Q_discrete_white_noise(dim=2, var=1e-4, block_size=3, order_by_dim=False)
    return peer


def landmarks():
    frames = wavy(256, 99)
    body, peers = Filter(mode="track", signal=["vector"] * 33), [constant_velocity() for _ in range(33)]

    def with_filterpy():
        for frame in frames.reshape(-1, 33, 3):
            for peer, position in zip(peers, frame, strict=True):
                peer.predict()
                peer.update(position)

    calls = lambda: [body.process(frame) for frame in frames], with_filterpy
    mine, rival = np.array(best_times(*calls, rounds=12, turn_s=0.05)) / len(frames) * 1e6
    yield Row.speed("`track`, 33 landmarks a frame", mine, "33 FilterPy `KalmanFilter`s", rival, "µs", 20, 60)


def notch():
    quiet, phase = wavy(LENGTH, 3), 2 * np.pi * MAINS_HZ / RATE_HZ * np.arange(LENGTH)[:, None]
    humming = quiet + sum(np.sin(k * phase + np.arange(3)) / k for k in HARMONICS)
    locked, waiting = (Filter(mode="notch", signal="vector", hum=MAINS_HZ, rate_hz=RATE_HZ) for _ in range(2))
    sections = np.array([np.concatenate(signal.iirnotch(k * MAINS_HZ, 30, fs=RATE_HZ)) for k in HARMONICS])
    delays = np.zeros((len(sections), 2, 3))

    def fixed(rows):
        output, delays[:] = signal.sosfilt(sections, rows, axis=0, zi=delays)
        return output

    calls = in_blocks(locked.process, humming), in_blocks(waiting.process, quiet), in_blocks(fixed, humming)
    *mine, rival = per_sample(*calls)
    if locked.metrics["hum_hz"] is None or waiting.metrics["hum_hz"] is not None:
        raise RuntimeError("`notch` must be locked on the hum, and on nothing else")
    for what, time in zip(("locked on 3 harmonics of 50 Hz", "with no hum"), mine, strict=True):
        yield Row.time(f"`notch` at 1 kHz, {what}", time, "`sosfilt` of 3 notches", rival, "ns", 4, 1.5)


def monitor():
    rows, watching = wavy(LENGTH, 3), Filter(mode="monitor", signal="vector")
    learning = Filter(mode="monitor", signal="vector", baseline=BLOCK)

    def learn():
        learning.reset()
        learning.process(rows[:BLOCK])

    predicting = in_blocks(Filter(mode="predict", signal="vector").process, rows)
    watch, first, rival = per_sample(in_blocks(watching.process, rows), learn, predicting)
    yield Row.time("`monitor`, after its baseline", watch, "`predict`", rival, "ns", 1.5, 1)
    what = "`monitor`, while it learns a baseline of 4,096"
    yield Row(
        what,
        figure(first, "ns"),
        f"`predict`: {figure(rival, 'ns')}",
        f"{figure(first / rival, 'x')} the time",
        "",
        "",
    )


def rows(folder):
    yield from track(folder)
    yield from landmarks()
    yield from notch()
    yield from monitor()
