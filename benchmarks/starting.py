"""The wait for a first result, with an empty kernel cache and with a warm one."""

import tempfile
import time

import numpy as np

from benchmarks import load, release
from benchmarks.release import python
from benchmarks.report import Row, best_times
from tests.harness import Server, listening, wait_for

_FIRST_RESULT = """
import os, quatstream
quatstream.Filter(mode="denoise", signal="vector").process([1, 2, 3])
os._exit(0)
"""


def empty_cache(folder):
    return {"QUATSTREAM_CACHE_DIR": tempfile.mkdtemp(dir=folder)}


def library(folder):
    def cold(path):
        return lambda: python("-c", _FIRST_RESULT, PYTHONPATH=path, **empty_cache(folder))

    ours, theirs = best_times(*map(cold, release.search_paths(folder)), rounds=3, turn_s=0.01)
    yield Row.time(
        "empty cache: the library's first `denoise` result", ours, "release", theirs, "s", 0.8, 0.4
    )


def milestones(folder, path, cache, until_ready=True):
    """Seconds from `serve` to the page and its progress, to a default session's first result, and to /readyz.

    Then the slowest round trip of that session's stream meanwhile, in seconds.
    """
    server = Server(tempfile.mkdtemp(dir=folder), {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": ""} | cache)
    began, frame, slowest = time.perf_counter(), load.binary_frame(1), 0.0
    server.start(wait=False)
    try:
        wait_for(lambda: listening(server.port), 600)
        for route in ("/", "/healthz"):
            server.http.get(route).raise_for_status()
        page = time.perf_counter() - began
        with load.links(server.port, [load.stream_path(server)]) as (link,):
            link.round_trips(frame, 1)
            result = time.perf_counter() - began
            while until_ready and not server.ready() and time.perf_counter() < began + 600:
                for _ in range(20):
                    slowest = max(slowest, *link.round_trips(frame, 1))
                    time.sleep(0.01)
        return page, result, time.perf_counter() - began, slowest
    finally:
        server.stop()


def server(folder):
    (path, released), cache = release.search_paths(folder), empty_cache(folder)
    *_, ready, slowest = first = milestones(folder, path, cache)
    cold, warm = [first], []
    for _ in range(3):
        warm.append(milestones(folder, path, cache))
        cold.append(milestones(folder, path, empty_cache(folder), until_ready=False))
    cold, warm = np.min(cold, axis=0), np.min(warm, axis=0)
    before = milestones(folder, released, empty_cache(folder))
    yield Row.time("empty cache: the page and its progress", cold[0], "a warm cache", warm[0], "s", 3, 1.2)
    yield Row.time(
        "empty cache: a default session's first result", cold[1], "release", before[1], "s", 0.4, 0.2
    )
    yield Row.time("empty cache: every kernel, and /readyz", ready, "release", before[2], "s", 1, 0.5)
    yield Row.at_most("meanwhile, a running stream's slowest reply", 1000 * slowest, "ms", 100, 20)
    yield Row.at_most("warm cache: ready, with a first result", warm[2], "s", 4, 2)


def rows(folder):
    yield from library(folder)
    yield from server(folder)
    (seconds,) = best_times(lambda: python("-m", "quatstream", "--help"), rounds=5, turn_s=0.01)
    yield Row.at_most("`quatstream --help`", seconds, "s", 0.5, 0.2)
