"""A kernel cache that lacks a few kernels, and compiler processes that a test can hold up or break."""

import os
import sys
from unittest.mock import patch

from quatstream.filters.compiler import cache
from quatstream.filters.program import every_kernel, load_every_kernel
from tests.harness import Server, listening

_IN_WORKERS = """
import os, pathlib, sys, time
folder = pathlib.Path(__file__).parent
if "quatstream.filters.compiler.worker" in sys.orig_argv:
    (folder / f"worker-{{os.getpid()}}").touch()
    {}
"""
HELD = 'while not (folder / "go").exists(): time.sleep(0.02)'


def lacking(folder, titles, in_workers="pass"):
    """The environment of a process whose cache has all but these. Its workers run `in_workers` as they start."""
    load_every_kernel()
    kept = {entry: cache.read(entry) for entry in every_kernel() if entry.title not in titles}
    assert len({entry.title for entry in every_kernel()} & set(titles)) == len(titles)
    (folder / "kernels").mkdir()
    env = {"QUATSTREAM_CACHE_DIR": str(folder / "kernels"), "NUMBA_NUM_THREADS": "2"}
    with patch.dict(os.environ, env):
        for entry, code in kept.items():
            cache.write(entry, code)
    (folder / "sitecustomize.py").write_text(_IN_WORKERS.format(in_workers))
    return env | {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}


def worker_ids(folder):
    return [int(path.name.removeprefix("worker-")) for path in folder.glob("worker-*")]


class ColdServer(Server):
    """It compiles none of these kernels before `go`."""

    def __init__(self, folder, titles, **flags):
        super().__init__(folder, lacking(folder, titles, HELD), **flags)
        self.go = (folder / "go").touch

    def started(self):
        return listening(self.port)

    def __exit__(self, *exception):
        self.go()
        self.stop()
