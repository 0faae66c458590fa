"""Entry point. However a command ends, the user gets a status and a plain message, and no traceback.

Ctrl-C cannot be answered until `main` runs, so this module imports next to nothing before that.
"""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress

from quatstream.cli.stopping import handling, insisting

_FAILED, _FAULT, _INTERRUPTED, _PIPE_CLOSED = 1, 70, 130, 141


class CommandError(Exception):
    """A failure that the user can put right."""


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    name = " ".join(["quatstream", *arguments[:1]])
    try:
        # Nothing needs tidying yet, and a library that is interrupted as it loads may report that it is broken.
        with handling([signal.SIGINT], lambda number: os._exit(_INTERRUPTED)):
            command = _loaded(arguments, own_process=argv is None)
        with insisting():
            status = command()
            print(end="", flush=True)
        return status
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("QUATSTREAM_TRACEBACK"):
            raise
        status, message = _judge(error)
        lines = f"{name}: {message}".split("\n") if message else []
        return _end(status, [*lines, *getattr(error, "__notes__", [])])


def _loaded(arguments: list[str], own_process: bool) -> Callable[[], int]:
    """What the imports make lasts as long as the process, so looking for garbage among it is wasted time."""
    from quatstream.cli.commands import choose

    if not own_process:
        return choose(arguments)
    gc.disable()
    command = choose(arguments)
    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)
    return command


def _judge(error: BaseException) -> tuple[int, str]:
    from quatstream.protocol.errors import QuatstreamError

    if isinstance(error, BrokenPipeError):  # The reader has gone, as with `| head`.
        return _PIPE_CLOSED, ""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, KeyboardInterrupt):
            return _INTERRUPTED, ""
        cause = cause.__context__
    if isinstance(error, MemoryError):
        detail = f" ({error})" if str(error) else ""
        return _FAILED, f"out of memory{detail}; use a smaller input or filter, or free some memory"
    if isinstance(error, CommandError | QuatstreamError | OSError | ValueError):
        return _FAILED, str(error)
    return _FAULT, f"unexpected {type(error).__name__}: {error}; set QUATSTREAM_TRACEBACK=1 to see where"


def _end(status: int, lines: list[str]) -> int:
    from quatstream.cli.terminal import silence, tell

    try:
        print(end="", flush=True)
    except OSError:  # Python would complain again when it flushes at exit.
        silence(sys.stdout.fileno())
    with suppress(OSError):
        tell(lines, sys.stderr)
    return status
