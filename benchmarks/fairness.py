"""A quiet client beside one that floods and one that never reads, checkpoints in a crowd, and memory over a soak.

python -m benchmarks.fairness [--soak SECONDS]
"""

import argparse
import contextlib
import json
import multiprocessing
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks import load
from benchmarks.report import print_table
from quatstream_client import Client
from tests.harness import Redis, Server

FLOODS = {
    "no flood": lambda: b"",
    "one-sample frames": lambda: load.binary_frame(1) * 5000,
    "4,096-sample frames": lambda: load.binary_frame(4096),
    "65,536-sample frames": lambda: load.binary_frame(65_536),
    "JSON frames of 20,000 samples": lambda: load.wrap(json.dumps({"input": load.samples(20_000).tolist()})),
}


def push(port, path, data, seconds, reads):
    """Send as fast as the server takes it. One that does not read is cut off, and comes back."""
    end = time.monotonic() + seconds
    while data and time.monotonic() < end:
        link = load.Link(port, path)

        def discard(connection=link.socket):
            with contextlib.suppress(OSError):
                while connection.recv(1 << 20):
                    pass

        if reads:
            threading.Thread(target=discard, daemon=True).start()
        with contextlib.suppress(OSError), contextlib.closing(link):
            while time.monotonic() < end:
                link.send(data)


@contextlib.contextmanager
def bad_neighbours(server, flood, seconds):
    jobs = [(flood, True), (flood and load.binary_frame(4096), False)]
    processes = [
        multiprocessing.Process(
            target=push, args=(server.port, load.stream_path(server), data, seconds, reads)
        )
        for data, reads in jobs
    ]
    for process in processes:
        process.start()
    try:
        yield
    finally:
        for process in processes:
            process.kill()
            process.join()


def quiet_client(server, seconds=8):
    rows, frame = [], load.binary_frame(1)
    for name, flood in FLOODS.items():
        before = server.figure("quatstream_samples_total")
        with (
            bad_neighbours(server, flood(), seconds + 2),
            load.links(server.port, [load.stream_path(server)]) as (link,),
        ):
            trips, end = [], time.monotonic() + seconds
            while time.monotonic() < end:
                trips.extend(link.round_trips(frame, 1))
                time.sleep(0.005)
        rate = (server.figure("quatstream_samples_total") - before) / seconds
        rows.append([name, *load.percentiles_ms(trips), f"{rate:,.0f}"])
    header = ["the flood", "p50", "p99", "worst", "samples a second, in all"]
    print_table(
        "A quiet client's round trip in ms, beside a flood and a client that never reads", header, rows
    )


def checkpoint_gap(server, connections, seconds=8):
    with load.links(server.port, [load.stream_path(server) for _ in range(connections)]) as links:
        before = server.figure("quatstream_checkpoints_total")
        rate = load.frames_per_second(links, load.binary_frame(10), seconds)
        written = server.figure("quatstream_checkpoints_total") - before
    return f"{seconds * connections / max(written, 1):.2f} s, at {rate:,.0f} frames/s"


def crowds(folder):
    rows = []
    for count in (200, 1000, 2000, 5000):
        with Server(folder / f"sqlite-{count}") as server:
            embedded = checkpoint_gap(server, count)
        with Redis(folder / f"redis-{count}") as redis, Server(folder / "replica", redis=redis.url) as server:
            rows.append([f"{count:,}", embedded, checkpoint_gap(server, count)])
    title = "Mean time between a session's checkpoints, with every connection sending flat out"
    print_table(title, ["connections", "SQLite", "Redis"], rows)


def soak(server, seconds):
    """Sessions also come and go throughout, with sequenced streams."""
    sizes, x, churned = [], load.samples(5000), 0
    with bad_neighbours(server, load.binary_frame(4096), seconds + 5), Client(server.url) as client:
        for _ in range(6):
            readings, end = [], time.monotonic() + seconds / 6
            while time.monotonic() < end:
                session = client.create_session()
                with session.stream() as stream:
                    stream.process(x)
                session.delete()
                churned += 1
                readings.append(load.resident_bytes(server) / 1e6)
            sizes.append(float(np.median(readings)))
    title = f"Resident MB over {seconds} s of the same, while {churned} sessions came and went"
    print_table(title, [f"to {seconds * (n + 1) // 6} s" for n in range(6)], [sizes])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soak", type=int, default=120, choices=range(6, 3601), metavar="SECONDS")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        with Server(Path(folder)) as server:
            quiet_client(server)
            soak(server, args.soak)
        crowds(Path(folder))


if __name__ == "__main__":
    main()
