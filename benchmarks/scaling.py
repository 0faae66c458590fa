"""Whether time and memory grow faster than the work, when there is ten times as much of it."""

import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
from skimage import data

import quatstream
from benchmarks import load, photos
from benchmarks.files import write_table
from benchmarks.kernels import ours
from benchmarks.report import best_times, figure, print_table
from benchmarks.wire import start_echo
from tests.harness import Server

SESSIONS = 200, 2000
_COMMAND_THEN_STATUS = (
    "import atexit, runpy; atexit.register(lambda: print(open('/proc/self/status').read())); "
    "runpy.run_module('quatstream', run_name='__main__')"
)


def in_library(make_call, rounds=7):
    make_call()()
    tracemalloc.start()
    call = make_call()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return best_times(call, rounds=rounds, turn_s=0.01)[0], peak


def of_filter(**fields):
    return in_library(partial(ours, **fields))


def of_photograph(tiles):
    picture = photos.noisy(np.tile(data.coffee(), (*tiles, 1)).astype(float), 20)
    return in_library(lambda: partial(quatstream.clean, picture), rounds=3)


def of_table(folder, count):
    """The whole command. It reports its own peak, as the one that `wait4` gives starts from this process's."""
    table, out, peaks = folder / "rows.csv", folder / "rows-clean.csv", []
    write_table(table, count)

    def clean():
        out.unlink(missing_ok=True)
        command = [sys.executable, "-c", _COMMAND_THEN_STATUS, "clean", table, "-o", out]
        status = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        peaks.append(1024 * int(status.rpartition("VmHWM:")[2].split()[0]))

    return best_times(clean, rounds=2, turn_s=0.01)[0], min(peaks)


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


def on_echo(folder, connections):
    """Flat out too: what the sockets, the caches and the load generator do with no session behind them."""
    with start_echo(folder) as echo:
        before = load.resident_bytes(echo)
        with load.links(echo.port, ["/bytes"] * connections) as links:
            seconds = connections / load.frames_per_second(links, load.binary_frame(10), 4)
            return seconds, load.resident_bytes(echo) - before


def pairs(folder):
    auto = {"step_size": "auto"}
    yield "samples, 100,000 to a million", [of_filter(count=n, **auto) for n in (100_000, 1_000_000)]
    yield "taps, 8 to 80, `auto`", [of_filter(taps=n, **auto) for n in (8, 80)]
    yield "taps, 25 to 250, fixed step", [of_filter(taps=n) for n in (25, 250)]
    yield (
        "parts, 10 to 100, `denoise`",
        [of_filter(mode="denoise", signal=["vector"] * n, **auto) for n in (10, 100)],
    )
    yield "pixels, 1 to 10 million, `clean`", [of_photograph(tiles) for tiles in ((2, 2), (8, 5))]
    yield (
        "rows, 500,000 to 5 million, `quatstream clean`",
        [of_table(folder, n) for n in (500_000, 5_000_000)],
    )
    scheduled, flat_out = zip(*(on_server(folder, n) for n in SESSIONS), strict=True)
    yield "sessions, 200 to 2,000, each at 100 Hz (CPU time)", scheduled
    yield "sessions, 200 to 2,000, flat out", flat_out
    yield "an echo's connections, 200 to 2,000, flat out", [on_echo(folder, n) for n in SESSIONS]


def report(folder):
    rows = [
        [name, large[0] / small[0], large[1] / small[1], figure(large[0], "s"), figure(large[1] / 1e6, "MB")]
        for name, (small, large) in pairs(folder)
    ]
    header = ["ten times the", "times the time", "times the memory", "time then", "memory then"]
    print_table("At ten times the work", header, rows)
