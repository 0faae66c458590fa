"""Whether time and memory grow faster than the work, when there is ten times as much of it."""

import contextlib
import itertools
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial

import numpy as np
from skimage import data

import quatstream
from benchmarks import load, photos
from benchmarks.files import write_table
from benchmarks.kernels import ours
from benchmarks.report import Row, best_times, figure, print_table
from benchmarks.wire import start_echo
from tests.harness import Server

SESSIONS = 200, 2000
READERS = 100, 1000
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


def on_schedule(folder, sessions, **options):
    """The server's CPU seconds at ten frames a second from each session, and the memory that they add."""
    with Server(tempfile.mkdtemp(dir=folder)) as server:
        before = load.resident_bytes(server)
        with load.sensors(server, sessions, **options) as (writers, readers):
            start = load.cpu_seconds(server)
            load.scheduled_latencies(writers, load.binary_frame(10, 3), 10, 4.8, readers)
            return load.cpu_seconds(server) - start, load.resident_bytes(server) - before


def flat_out(folder, turns=5):
    """For quatstream and then the echo, few and then many: the seconds for one frame from each connection in each
    spell, and the memory that the connections add. The four take turns, as a machine's speed drifts."""
    frame, sides = load.binary_frame(10), []
    with contextlib.ExitStack() as stack:
        for is_echo, count in itertools.product((False, True), SESSIONS):
            server = stack.enter_context(start_echo(folder) if is_echo else Server(folder / f"flat-{count}"))
            before = load.resident_bytes(server)
            paths = ["/bytes" if is_echo else load.stream_path(server) for _ in range(count)]
            sides.append((server, before, stack.enter_context(load.links(server.port, paths)), []))
        for _ in range(turns):
            for server, _, links, spells in sides:
                spells.append(len(links) / load.frames_per_second(links, frame, 1.6))
                if isinstance(server, Server):
                    time.sleep(0.9)  # For its last checkpoints.
        return [(spells, load.resident_bytes(server) - before) for server, before, _, spells in sides]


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
    yield "sessions, 200 to 2,000, each at 100 Hz (CPU time)", [on_schedule(folder, n) for n in SESSIONS]
    yield (
        "readers of one session, 100 to 1,000 (CPU time)",
        [on_schedule(folder, 1, history=1000, readers_each=n) for n in READERS],
    )
    yield (
        "sessions with a reader each, 100 to 1,000 (CPU time)",
        [on_schedule(folder, n, history=1000, readers_each=1) for n in READERS],
    )


def report_flat_out(sides):
    rows = []
    for name, ((few, _), (many, _)) in sides.items():
        factors = np.divide(many, few)
        what = f"{name}; {factors.min():.1f}x to {factors.max():.1f}x in single turns"
        rows.append(Row.time(what, 1000 * np.median(many), "a tenth", 1000 * np.median(few), "ms", 12, 10))
    ours, echo = rows
    print_table("A frame from each connection", Row._fields, [ours, echo._replace(target="", stretch="")])


def report(folder):
    measured, spells = dict(pairs(folder)), flat_out(folder)
    sides = {
        "sessions, 200 to 2,000, flat out": spells[:2],
        "an echo's connections, 200 to 2,000, flat out": spells[2:],
    }
    measured |= {name: [(np.median(times), size) for times, size in pair] for name, pair in sides.items()}
    rows = [
        [name, large[0] / small[0], large[1] / small[1], figure(large[0], "s"), figure(large[1] / 1e6, "MB")]
        for name, (small, large) in measured.items()
    ]
    header = ["ten times the", "times the time", "times the memory", "time then", "memory then"]
    print_table("At ten times the work", header, rows)
    report_flat_out(sides)
