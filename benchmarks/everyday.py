"""The library's speed with default settings, beside the last release or a peer."""

import numpy as np
from OneEuroFilter import OneEuroFilter

import quatstream
from benchmarks import release
from benchmarks.report import Row, best_times

BLOCK = 4096


def library(folder):
    for mode, goals in (("predict", (1.05, 0.7)), ("denoise", (0.8, 0.5)), ("cancel", (1.05, 0.7))):
        fields = {"mode": mode, "signal": "vector"}
        ours, theirs = release.best_seconds(folder, BLOCK, fields, fields) / BLOCK * 1e9
        yield Row.time(
            f"default `{mode}`, a sample in blocks of 4,096", ours, "release", theirs, "ns", *goals
        )
    for mode in ("predict", "denoise"):
        fields = {"mode": mode, "signal": "vector"}
        ours, theirs = release.best_seconds(folder, 1, fields, fields) * 1e6
        yield Row.time(f"`{mode}`, one sample a call", ours, "release", theirs, "µs", 1.05, 0.7)


def wavy(count, width):
    rng = np.random.default_rng(0)
    return np.sin(np.arange(count)[:, None] * rng.uniform(0.01, 0.1, width)) + 0.1 * rng.standard_normal(
        (count, width)
    )


def landmarks():
    frames = wavy(1024, 99)
    lists, body = frames.tolist(), quatstream.Filter(mode="denoise", signal=["vector"] * 33)
    peers = [OneEuroFilter(freq=30, mincutoff=1.0, beta=0.1) for _ in range(99)]
    calls = (
        lambda: [body.process(frame) for frame in frames],
        lambda: [[peer(value) for peer, value in zip(peers, frame, strict=True)] for frame in lists],
    )
    ours, theirs = np.array(best_times(*calls, rounds=12, turn_s=0.01)) / len(frames) * 1e6
    yield Row.speed(
        "`denoise`, 33 landmarks a frame", ours, "OneEuroFilter on 99 values", theirs, "µs", 10, 30
    )


def rows(folder):
    yield from library(folder)
    yield from landmarks()
