"""A process that compiles. It is sent a pickled entry point, and answers with machine code.

It ends when its input closes, however the parent dies. `multiprocessing` is of no use here: it would either fork a
process that has threads, or run the user's script again.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

from quatstream.filters.compiler import cache, internals
from quatstream.filters.compiler.cache import EntryPoint

_READY = b"quatstream compiler ready\n"


class Worker:
    def __init__(self, niceness: int) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        # In a frozen or embedding program, such as uWSGI, the executable is that program.
        if Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen"):
            path = os.pathsep.join(map(os.path.abspath, sys.path))
            with contextlib.suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, str(niceness)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
                )

    def await_start(self) -> None:
        """Anything that Python's start-up prints is skipped."""
        if self._process and self._process.stdout:
            any(line.endswith(_READY) for line in self._process.stdout)

    def compile(self, entry: EntryPoint) -> bytes | None:
        """None unless the worker has made it from the very code that this process has."""
        process = self._process
        if process and process.stdin and process.stdout and entry.is_built_in:
            with contextlib.suppress(OSError, EOFError, pickle.PickleError):
                process.stdin.write(pickle.dumps(entry))
                process.stdin.flush()
                name, code = pickle.load(process.stdout)
                return bytes(code) if code and name == cache.name_of(entry) else None
        return None

    def kill(self) -> None:
        if self._process:
            self._process.kill()

    def reap(self) -> None:
        if self._process:
            with contextlib.suppress(OSError), self._process:
                self.kill()


def _serve() -> None:
    for stop in (
        signal.SIGINT,
        signal.SIGTERM,
    ):  # They may reach the whole group, and are the parent's to handle.
        signal.signal(stop, signal.SIG_IGN)
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.nice(int(sys.argv[1]))
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    internals.prepare()
    replies.write(_READY)
    with contextlib.suppress(EOFError):
        while True:
            replies.flush()
            entry = pickle.load(sys.stdin.buffer)
            replies.write(pickle.dumps((cache.name_of(entry), internals.to_bytes(entry.compile()))))


if __name__ == "__main__":
    _serve()
