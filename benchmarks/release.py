"""The last release, taken from git and run beside this tree in processes of its own."""

import contextlib
import json
import os
import subprocess
import sys
import timeit
from pathlib import Path

import numpy as np

RELEASE = "3c7e17e"
ROOT = Path(__file__).parents[1]
_PROCESSES, _TURNS = 5, 8


def search_paths(folder):
    """A PYTHONPATH for this tree, and one for the release."""
    tree = folder / RELEASE
    if not tree.exists():
        tree.mkdir()
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True
        ).stdout
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    return [
        os.pathsep.join(str(top / part) for part in ("service", "clients/python")) for top in (ROOT, tree)
    ]


def python(*arguments, **env):
    """With bytecode kept, as in an installed copy."""
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | env
    subprocess.run([sys.executable, *arguments], env=env, check=True, capture_output=True)


def best_seconds(folder, count, ours, theirs):
    """For a call of `Filter.process` with `count` samples: this tree's with the fields `ours`, and the release's.

    They take turns. Where a process's memory happens to lie moves its time by some percent, so there are several.
    """

    def timed(worker, fields):
        print(json.dumps([count, fields]), file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    pipes, times = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}, []
    for _ in range(_PROCESSES):
        with contextlib.ExitStack() as stack:
            workers = [
                stack.enter_context(
                    subprocess.Popen(
                        [sys.executable, __file__], env=os.environ | {"PYTHONPATH": path}, **pipes
                    )
                )
                for path in search_paths(folder)
            ]
            times += [list(map(timed, workers, (ours, theirs))) for _ in range(_TURNS)]
    return np.min(times, axis=0)


def _serve_timings():
    from quatstream import Filter

    for line in sys.stdin:
        count, fields = json.loads(line)
        f, rng = Filter(**fields), np.random.default_rng(0)
        shape = 8 * 4096, f.config.width
        x = np.sin(
            np.arange(shape[0])[:, None] * rng.uniform(0.01, 0.1, shape[1])
        ) + 0.1 * rng.standard_normal(shape)
        signals = [x, np.roll(x, 2, axis=0) + 0.1 * rng.standard_normal(shape)][: 1 + f.config.two_signals]
        f.process(*signals)
        calls = list(
            zip(*(s[:4096] if count == 1 else s.reshape(-1, count, shape[1]) for s in signals), strict=True)
        )

        def run(f=f, calls=calls):
            for arguments in calls:
                f.process(*arguments)

        print(min(timeit.repeat(run, number=1, repeat=5)) / len(calls), flush=True)


if __name__ == "__main__":
    _serve_timings()
