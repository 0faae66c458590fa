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
    """Seconds for one frame from every session, and the memory that they add."""
    with Server(folder / f"scaling-{sessions}") as server:
        before = load.resident_bytes(server)
        with load.links(server.port, [load.stream_path(server) for _ in range(sessions)]) as links:
            seconds = sessions / load.frames_per_second(links, load.binary_frame(10), 4)
            return seconds, load.resident_bytes(server) - before


def report(folder):
    pairs = {
        "samples, 100,000 to a million": [
            in_library(count=n, step_size="auto") for n in (100_000, 1_000_000)
        ],
        "taps, 8 to 80, `auto`": [in_library(taps=n, step_size="auto") for n in (8, 80)],
        "taps, 25 to 250, fixed step": [in_library(taps=n) for n in (25, 250)],
        "sessions, 200 to 2,000": [on_server(folder, n) for n in (200, 2000)],
    }
    rows = [[name, large[0] / small[0], large[1] / small[1]] for name, (small, large) in pairs.items()]
    print_table("At ten times the work", ["ten times the", "times the time", "times the memory"], rows)
