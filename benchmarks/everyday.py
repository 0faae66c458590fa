"""The speed that users feel: default settings, the first result, whole files. Beside the last release, or a peer."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import polars as pl
from OneEuroFilter import OneEuroFilter
from skimage import data

import quatstream
from benchmarks import load, photos, release
from benchmarks.report import Row, best_times
from tests.harness import Server

BLOCK = 4096
SENSORS = 1000
_FIRST_RESULT = "from quatstream import Filter; Filter(mode='denoise', signal='vector').process([1, 2, 3])"
_POLARS = (
    "import sys, polars as pl; "
    "pl.read_csv(sys.argv[1]).with_columns(pl.exclude('t').ewm_mean(alpha=0.1))"
    ".write_csv(sys.argv[2], float_precision=6)"
)


def python(*arguments, **env):
    """With bytecode kept, as in an installed copy."""
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | env
    subprocess.run([sys.executable, *arguments], env=env, check=True, capture_output=True)


def first_result(folder):
    def cold(path):
        return lambda: python(
            "-c", _FIRST_RESULT, PYTHONPATH=path, QUATSTREAM_CACHE_DIR=tempfile.mkdtemp(dir=folder)
        )

    ours, theirs = best_times(*map(cold, release.search_paths(folder)), rounds=1, turn_s=0.01)
    yield Row.time("first `denoise` result, empty cache", ours, "release", theirs, "s", 0.5, 0.15)


def library(folder):
    with release.timers(folder) as sides:

        def both(count, **fields):
            return np.min(
                [[side(count, signal="vector", **fields) for side in sides] for _ in range(15)], axis=0
            )

        for mode, goals in (("predict", (1.1, 0.6)), ("denoise", (1.25, 0.5)), ("cancel", (3, 1.5))):
            ours, theirs = both(BLOCK, mode=mode) / BLOCK * 1e9
            yield Row.time(
                f"default `{mode}`, a sample in blocks of 4,096", ours, "release", theirs, "ns", *goals
            )
        for mode in ("predict", "denoise"):
            ours, theirs = both(1, mode=mode) * 1e6
            yield Row.time(f"`{mode}`, one sample a call", ours, "release", theirs, "µs", 0.6, 0.3)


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


def write_table(path, count):
    columns = {"t": np.arange(count) / 100, **dict(zip("xyz", wavy(count, 3).T, strict=True))}
    pl.DataFrame(columns).write_csv(path, float_precision=6)


def whole_files(folder):
    table, out = folder / "million.csv", folder / "out.csv"
    write_table(table, 1_000_000)

    def clean():
        out.unlink(missing_ok=True)
        python("-m", "quatstream", "clean", table, "-o", out)

    ours, theirs = best_times(clean, lambda: python("-c", _POLARS, table, out), rounds=4, turn_s=0.01)
    yield Row.time(
        "`quatstream clean`, a million rows", ours, "polars: read, `ewm_mean`, write", theirs, "s", 5, 2
    )
    picture = photos.noisy(np.tile(data.coffee(), (3, 3, 1))[:, :1667].astype(float), 20)
    calls = lambda: quatstream.clean(picture), lambda: photos.non_local_means(picture, 20, 0.6)
    ours, theirs = best_times(*calls, rounds=2, turn_s=0.01)
    yield Row.speed("`clean`, a 2-megapixel photograph", ours, "non-local means", theirs, "s", 3, 10)


def sensors_on(server):
    """The 99th percentile of the latency in ms, and the KB a second that each sensor costs the store."""
    paths = [load.stream_path(server, signal="vector") for _ in range(SENSORS)]
    frame, written = load.binary_frame(10, 3), "quatstream_checkpoint_bytes_total"
    with load.links(server.port, paths) as links:
        load.scheduled_latencies(links, frame, 10, 2)
        before, start = server.figure(written), time.perf_counter()
        latencies = load.scheduled_latencies(links, frame, 10, 12)
        rate = (server.figure(written) - before) / (time.perf_counter() - start)
    return load.percentiles_ms(latencies)[1], rate / SENSORS / 1000


def server_rows(folder):
    figures = []
    for turn, path in enumerate(release.search_paths(folder) * 3):
        with Server(folder / f"everyday-{turn}", env={"PYTHONPATH": path}) as server:
            figures.append(sensors_on(server))
    (late, bytes_now), (late_before, bytes_before) = np.median(np.reshape(figures, (3, 2, 2)), axis=0)
    what = "1,000 sensors at 100 Hz, 99th percentile"
    yield Row.time(what, late, "release", late_before, "ms", 1, 0.3 / late_before)
    samples = 100 * 24 / 1000
    row = Row.time(
        "stored for one of them", bytes_now, "release", bytes_before, "KB/s", 1, 2 * samples / bytes_before
    )
    yield row._replace(ratio=row.ratio.replace("time", "bytes"))


def rows(folder):
    yield from first_result(folder)
    yield from library(folder)
    yield from landmarks()
    yield from whole_files(folder)
    yield from server_rows(folder)
