"""Analyses in a process of their own, where neither the GIL nor BLAS threads can hold up the caller.

Even parsing a large request would hold the GIL for a tenth of a second, so bytes go in and bytes come out.
A message on the pipes is its length on a line, then its bytes. The process ends when its input closes,
which the system sees to however the parent dies.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO

from quatstream.analysis.request import analyze_json
from quatstream.protocol.errors import QuatstreamError, from_document

_THREAD_VARIABLES = "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"
_NICENESS = 10
_DONE, _REFUSED = b"done", b"refused"


def _send(pipe: IO[bytes], *messages: bytes) -> None:
    for message in messages:
        pipe.write(b"%d\n" % len(message))
        pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    if (line := pipe.readline()) and len(message := pipe.read(int(line))) == int(line):
        return message
    raise EOFError


class Worker:
    """Runs one analysis at a time. Its process starts on first use, and again if it has ended."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def analyze(self, request: bytes) -> bytes:
        """JSON in, JSON out. Blocks."""
        with self._lock:
            try:
                process = self._running()
                assert process.stdin is not None
                assert process.stdout is not None
                _send(process.stdin, request)
                outcome, reply = _receive(process.stdout), _receive(process.stdout)
            except (OSError, EOFError) as error:
                self._stop()
                raise QuatstreamError(
                    "the analysis process stopped, perhaps for lack of memory; try again", "unavailable"
                ) from error
        if outcome == _REFUSED:
            raise from_document(json.loads(reply))
        return reply

    def close(self) -> None:
        with self._lock:
            self._stop()

    def _running(self) -> subprocess.Popen[bytes]:
        if self._process is None or self._process.poll() is not None:
            self._stop()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, **dict.fromkeys(_THREAD_VARIABLES, "1")},
            )
        return self._process

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            # Leaving the block closes the pipes and reaps the process.
            with suppress(OSError), process:
                process.kill()


def _serve() -> None:
    # Ctrl-C reaches the whole process group, but the parent decides when this one ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        with suppress(OSError):
            os.nice(_NICENESS)
    with suppress(EOFError, BrokenPipeError), open(sys.stdout.fileno(), "wb", closefd=False) as replies:
        while True:
            request = _receive(sys.stdin.buffer)
            try:
                _send(replies, _DONE, analyze_json(request).model_dump_json().encode())
            except QuatstreamError as error:
                _send(replies, _REFUSED, json.dumps(error.document()).encode())


if __name__ == "__main__":
    _serve()
