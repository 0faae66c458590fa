"""Compiling in other processes, and what happens when they cannot help."""

import numpy as np
import pytest

from quatstream import Filter
from quatstream.filters.compiler import pool
from quatstream.filters.program import every_kernel
from tests.cold_start import lacking, worker_ids
from tests.filters.compiler.scripts import python

LACKED = ["Correntropy.learn", "sample"]
ROWS = np.random.default_rng(0).standard_normal((50, 4))
# As the server does, so that no kernel is compiled here only because no worker had started.
SCRIPT = """
import sys, numpy as np
from quatstream import Filter
from quatstream.filters import program
from quatstream.filters.compiler import internals, pool
here, compile = [], internals.compile_entry_point
internals.compile_entry_point = lambda *given: here.append(1) or compile(*given)
{}
pool.load_in_background(program.every_kernel(), 2)
f = Filter(algorithm="rc-wl-qmcc", step_size=0.01)
print(len(here), f.process(np.random.default_rng(0).standard_normal((50, 4))).output[-1].tolist())
"""


def last_row():
    return Filter(algorithm="rc-wl-qmcc", step_size=0.01).process(ROWS).output[-1].tolist()


@pytest.mark.parametrize(
    ("in_workers", "here", "compiled_here"),
    [
        ("pass", "", 0),
        ("print('a greeting', end='')", "", 0),
        ("os._exit(1)", "", 2),
        (
            "import numba; numba.config.OPT = numba.core.config._OptLevel(1); numba.config.reload_config = int",
            "",
            2,
        ),
        ("pass", "sys.frozen = True", 2),
        ("pass", "sys.executable = '/nowhere/python'", 2),
    ],
    ids=["usual", "talkative", "dead", "other code", "frozen", "no executable"],
)
def test_rows_are_the_same_whoever_compiles(tmp_path, in_workers, here, compiled_here):
    env = lacking(tmp_path, LACKED, in_workers)
    done = python("-c", SCRIPT.format(here), **env)
    assert done.stdout == f"{compiled_here} {last_row()}\n", done.stderr
    assert len(list((tmp_path / "kernels").iterdir())) == len(set(every_kernel()))


@pytest.mark.parametrize(("threads", "most_workers"), [("1", 0), ("2", 1)])
def test_the_library_uses_the_cores_that_it_may_and_runs_its_script_once(tmp_path, threads, most_workers):
    (tmp_path / "script.py").write_text(
        "import quatstream; print('once'); quatstream.Filter(algorithm='rc-wl-qmcc', step_size=0.01)"
    )
    done = python(tmp_path / "script.py", **lacking(tmp_path, LACKED) | {"NUMBA_NUM_THREADS": threads})
    assert (done.stdout, done.stderr.count("\n")) == ("once\n", 1)
    assert len(worker_ids(tmp_path)) == most_workers


def test_what_a_filter_waits_for_is_compiled_first():
    first, second, third = entries = list(dict.fromkeys(every_kernel()))[:3]
    queue = pool.Pool(entries, processes=0)
    queue.urgent.append(third)
    assert list(iter(queue._take, None)) == [third, first, second]


def test_the_default_mode_comes_first():
    code = (
        "from quatstream import Filter; from quatstream.filters import program;"
        "from quatstream.filters.compiler import cache; Filter(); used = set(cache.loaded);"
        "print(used == set(list(dict.fromkeys(program.every_kernel()))[: len(used)]))"
    )
    assert python("-c", code).stdout == "True\n"


@pytest.mark.parametrize(("limit", "cores"), [("max", 8), (f"{2 << 30}\n", 3), (f"{256 << 20}\n", 1)])
def test_a_containers_memory_limits_the_processes(tmp_path, monkeypatch, limit, cores):
    (tmp_path / "memory.max").write_text(limit)
    monkeypatch.setattr(pool, "_MEMORY_LIMITS", [tmp_path / "memory.max"])
    monkeypatch.setattr(pool.numba.config, "NUMBA_NUM_THREADS", 64)
    assert pool.usable_cores() == cores
