"""What a sensor costs a replica and Redis, and how long a take-over lasts.

python -m benchmarks.capacity
"""

import signal
import tempfile
import time
from pathlib import Path

from benchmarks import load
from benchmarks.report import figure, print_table
from tests.harness import Redis, Server

SENSORS, SECONDS = 500, 12


def cost(server, redis, **config):
    """For one 3D sensor at 100 Hz, in frames of 10."""

    def counters():
        info = redis.client.info()
        redis_cpu = info["used_cpu_sys"] + info["used_cpu_user"]
        return server.figure("process_cpu_seconds_total"), redis_cpu, info["total_net_input_bytes"]

    stored, resident = redis.client.info()["used_memory"], load.resident_bytes(server)
    paths = [load.stream_path(server, signal="vector", **config) for _ in range(SENSORS)]
    with load.links(server.port, paths) as links:
        before = counters()
        load.scheduled_latencies(links, load.binary_frame(10, 3), 10, SECONDS)
        cpu, redis_cpu, traffic = (
            (b - a) / SENSORS / SECONDS for a, b in zip(before, counters(), strict=True)
        )
        resident, stored = load.resident_bytes(server) - resident, redis.client.info()["used_memory"] - stored
    figures = 1e6 * cpu, resident / SENSORS / 1e3, 1e6 * redis_cpu, traffic / 1e3, stored / SENSORS / 1e3
    return [figure(value) for value in figures]


def take_over(folder, redis, successor, number):
    with Server(folder, redis=redis.url) as owner:
        path = load.stream_path(owner)
        with load.links(owner.port, [path]) as (link,):
            link.round_trips(load.binary_frame(10), 1)
            if number:
                owner.signal(number)
            start = time.perf_counter()
            with load.links(successor.port, [path]):
                return time.perf_counter() - start


def main():
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for label, config in (("auto", {}), ("fixed step", {"step_size": 1e-3})):
            with Redis(folder / label) as redis, Server(folder, redis=redis.url) as server:
                rows.append([label, *cost(server, redis, **config)])
        with Redis(folder / "moves") as redis, Server(folder, redis=redis.url) as server:
            signals = {"live": None, "killed": signal.SIGKILL, "frozen": signal.SIGSTOP}
            times = [take_over(folder, redis, server, number) for number in signals.values()]
    header = [
        "8 taps",
        "replica CPU, µs/s",
        "replica memory, KB",
        "Redis CPU, µs/s",
        "to Redis, KB/s",
        "in Redis, KB",
    ]
    print_table("One 3D sensor at 100 Hz in frames of 10", header, rows)
    print_table("Seconds to take a session over from an owner that is", list(signals), [map(figure, times)])


if __name__ == "__main__":
    main()
