"""Whether time and memory grow faster than the work, at ten times the samples, taps and sessions."""

import tracemalloc

from benchmarks import load
from benchmarks.kernels import ours
from benchmarks.report import best_times, print_table
from tests.harness import Server


def in_library(**fields):
    ours(**fields)()
    tracemalloc.start()
    call = ours(**fields)
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return best_times(call, rounds=7)[0], peak


def on_server(folder, sessions):
    """The server's CPU seconds at ten frames a second from each session, then the seconds for one frame from
    each when they send flat out. With each, the memory that the sessions add."""
    frame = load.binary_frame(10)
    with Server(folder / f"scaling-{sessions}") as server:
        before = load.resident_bytes(server)
        with load.links(server.port, [load.stream_path(server) for _ in range(sessions)]) as links:
            start = server.figure("process_cpu_seconds_total")
            load.scheduled_latencies(links, frame, 10, 6)
            cpu = server.figure("process_cpu_seconds_total") - start
            scheduled = cpu, load.resident_bytes(server) - before
            seconds = sessions / load.frames_per_second(links, frame, 4)
            return scheduled, (seconds, load.resident_bytes(server) - before)


def report(folder):
    scheduled, flat_out = zip(*(on_server(folder, n) for n in (200, 2000)), strict=True)
    pairs = {
        "samples, 100,000 to a million": [
            in_library(count=n, step_size="auto") for n in (100_000, 1_000_000)
        ],
        "taps, 8 to 80, `auto`": [in_library(taps=n, step_size="auto") for n in (8, 80)],
        "taps, 25 to 250, fixed step": [in_library(taps=n) for n in (25, 250)],
        "sessions, 200 to 2,000, each at 100 Hz (CPU time)": scheduled,
        "sessions, 200 to 2,000, flat out": flat_out,
    }
    rows = [[name, large[0] / small[0], large[1] / small[1]] for name, (small, large) in pairs.items()]
    print_table("At ten times the work", ["ten times the", "times the time", "times the memory"], rows)
