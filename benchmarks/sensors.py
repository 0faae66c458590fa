"""A thousand sensors on one server."""

import time

import numpy as np

from benchmarks import load, release
from benchmarks.report import Row
from tests.harness import Server

SENSORS = 1000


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


def rows(folder):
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
