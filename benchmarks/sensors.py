"""A thousand sensors on one server, beside an echo, the last release, and the same with a reader for each."""

import contextlib
import time
from functools import partial

import numpy as np

from benchmarks import load, release
from benchmarks.report import Row, print_table
from benchmarks.wire import start_echo
from tests.harness import Server

SENSORS = 1000
FRAME = load.binary_frame(10, 3)
TURNS = 7
SPELL_S = 2.4
"""Three rounds of checkpoints."""
HISTORY = 700
"""From the middle of the second spell on it is full, and drops as many rows as it gains."""


class Side:
    """One server's spells. Sides take turns, so that they meet the same disturbances."""

    def __init__(self, server, writers, readers=()):
        self.server, self._writers, self.readers = server, writers, readers
        self.delays_ms, self.cpu_shares = [], []

    def run(self, seconds):
        before = load.cpu_seconds(self.server)
        latencies = load.scheduled_latencies(self._writers, FRAME, 10, seconds, self.readers)
        if isinstance(self.server, Server):
            time.sleep(1)  # Its last checkpoints count as its own, and disturb nobody else.
        self.delays_ms.append(load.percentiles_ms(latencies))
        self.cpu_shares.append((load.cpu_seconds(self.server) - before) / seconds)

    @property
    def p99(self):
        return np.median(self.delays_ms, axis=0)[1]

    def kb_a_second(self, seconds=2 * SPELL_S):
        """What one sensor costs the store, from when every session is changing."""
        load.scheduled_latencies(self._writers, FRAME, 10, 1)
        written = partial(self.server.figure, "quatstream_checkpoint_bytes_total")
        before, start = written(), time.perf_counter()
        load.scheduled_latencies(self._writers, FRAME, 10, seconds)
        return (written() - before) / (time.perf_counter() - start) / SENSORS / 1000

    def cells(self):
        median, p99, worst = np.transpose(self.delays_ms)
        spread = f"{p99.min():.2f} to {p99.max():.2f}"
        return [np.median(median), self.p99, spread, worst.max(), np.median(self.cpu_shares)]


@contextlib.contextmanager
def sensors_on(server, **options):
    with server, load.sensors(server, SENSORS, **options) as links:
        yield Side(server, *links)


def take_turns(title, sides, turns, seconds):
    for _ in range(turns):
        for side in sides.values():
            side.run(seconds)
    header = ["server", "median, ms", "p99, ms", "p99 of single spells", "worst, ms", "share of a core"]
    print_table(title, header, [[name, *side.cells()] for name, side in sides.items()])


def delays(folder):
    earlier = Server(folder / "sensors-release", env={"PYTHONPATH": release.search_paths(folder)[1]})
    with (
        sensors_on(earlier) as released,
        sensors_on(Server(folder / "sensors")) as ours,
        start_echo(folder) as echo,
        load.links(echo.port, ["/bytes"] * SENSORS) as links,
    ):
        sides = {"release": released, "quatstream": ours, "echo": Side(echo, links)}
        take_turns("The delay of 1,000 sensors: medians of spells", sides, TURNS, SPELL_S)
        what = "1,000 sensors at 100 Hz, 99th percentile"
        yield Row.time(what, ours.p99, "echo", sides["echo"].p99, "ms", 1.3, 1)
        yield Row.time(what, ours.p99, "release", released.p99, "ms", 1, 0.3 / released.p99)
        now, before, samples = ours.kb_a_second(), released.kb_a_second(), 100 * 24 / 1000
        row = Row.time("stored for one of them", now, "release", before, "KB/s", 1, 2 * samples / before)
        yield row._replace(ratio=row.ratio.replace("time", "bytes"))


def histories(folder):
    """Each spell ends only when every reader has had every row, with the writer's very bits."""
    with (
        sensors_on(Server(folder / "without")) as without,
        sensors_on(Server(folder / "histories"), history=HISTORY, readers_each=1) as kept,
    ):
        sides = {"without": without, "with `history` and a reader each": kept}
        take_turns("1,000 sensors and their histories: medians of spells", sides, 4, 2 * SPELL_S)
        late = load.percentiles_ms([delay for reader in kept.readers for delay in reader.delays])
        print_table("From a writer's reply to its reader's rows, ms", ["median", "p99", "worst"], [late])
        ours, theirs = (1000 * np.median(side.cpu_shares) for side in (kept, without))
        yield Row.time("with `history` and a reader each, CPU", ours, "without", theirs, "ms/s", 2.5, 1.5)


def rows(folder):
    yield from delays(folder)
    yield from histories(folder)
