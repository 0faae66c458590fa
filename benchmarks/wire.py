"""The server's and the client's speed, beside an echo."""

import contextlib
import json
import os
import sys
import threading

import numpy as np

from benchmarks import load
from benchmarks.report import Row, best_times
from quatstream_client import Client
from tests.harness import Process, Server, free_port

CONNECTIONS = 1000


def median_round_trips(pairs, frame, count):
    """In microseconds. The sides take turns, in twenty spells that together span many checkpoints."""
    links = [load.Link(port, path) for port, path in pairs]
    spells = [[link.round_trips(frame, count // 20) for link in links] for _ in range(20)]
    for link in links:
        link.close()
    return 1e6 * np.median(spells, axis=(0, 2))


@contextlib.contextmanager
def on_separate_cores(*servers):
    """Left to itself the scheduler moves one server or the other onto the client's core, which swamps the rest."""
    cores = os.sched_getaffinity(0)
    places = {0: {min(cores)}} | {server.process.pid: {max(cores)} for server in servers}
    try:
        for pid, place in places.items():
            os.sched_setaffinity(pid, place)
        yield
    finally:
        for pid in places:
            os.sched_setaffinity(pid, cores)


def round_trips(server, echo):
    def compare(frame, count, echo_path="/bytes", query="", **config):
        pairs = [(server.port, load.stream_path(server, query, **config)), (echo.port, echo_path)]
        return median_round_trips(pairs, frame, count)

    ours, theirs = compare(load.binary_frame(1), 40_000)
    yield Row.time("round trip, one binary sample, defaults", ours, "echo", theirs, "µs", 1.3, 1.1)
    ours, theirs = compare(load.binary_frame(4096), 8000, query="?fields=output", step_size=1e-4)
    yield Row.time("round trip, 4,096 samples, fixed step, one field", ours, "echo", theirs, "µs", 2, 1.3)
    ours, theirs = compare(load.wrap(json.dumps({"input": load.samples(32).tolist()})), 10_000, "/json")
    yield Row.speed(
        "JSON frames of 32 samples, three fields", ours, "echo through `json`", theirs, "µs", 1, 2
    )


def many_connections(server, echo):
    frame, rates = load.binary_frame(10), []
    paths = [load.stream_path(server) for _ in range(CONNECTIONS)]
    with load.links(server.port, paths) as mine, load.links(echo.port, ["/bytes"] * CONNECTIONS) as theirs:
        for _ in range(2):
            rates.append([load.frames_per_second(links, frame, 3.2) for links in (mine, theirs)])
    what = "1,000 connections, 10 samples a frame"
    yield Row.speed(what, np.mean(rates, axis=0)[0], "echo", np.mean(rates, axis=0)[1], "frames/s", 0.6, 0.9)


def python_client(server):
    frames, frame = 250, load.binary_frame(4096)
    x, link = np.tile(load.samples(4096), (frames, 1)), load.Link(server.port, load.stream_path(server))

    def raw():
        sender = threading.Thread(target=lambda: [link.send(frame) for _ in range(frames)])
        sender.start()
        rows = np.empty((frames, 3 * 4096 * 32), np.uint8)
        for row in rows:
            row[:] = link.receive()[40:]
        sender.join()

    with Client(server.url) as client, client.create_session().stream() as stream:
        mine, theirs = (
            len(x) / seconds / 1e6 for seconds in best_times(lambda: stream.process(x), raw, rounds=25)
        )
    link.close()
    yield Row.speed(
        "Python client, a million samples", mine, "a raw pipelined socket", theirs, "M/s", 0.8, 0.95
    )


def memory(folder):
    frame = load.binary_frame(10)
    with Server(folder / "memory") as server:
        with load.links(server.port, [load.stream_path(server) for _ in range(20)]) as links:
            load.frames_per_second(links, frame, 1)
        before = load.resident_bytes(server)
        with load.links(server.port, [load.stream_path(server) for _ in range(CONNECTIONS)]) as links:
            load.frames_per_second(links, frame, 3)
            each = (load.resident_bytes(server) - before) / CONNECTIONS
    yield Row.at_most("memory for a connected default session", each / 1000, "KB", 150, 50)


def start_echo(folder):
    port = free_port()
    return Process([sys.executable, "-m", "benchmarks.echo", port], port, folder / "echo.log")


def rows(folder):
    with Server(folder / "wire") as server, start_echo(folder) as echo:
        with on_separate_cores(server, echo):
            yield from round_trips(server, echo)
        yield from python_client(server)
        yield from many_connections(server, echo)
    yield from memory(folder)
