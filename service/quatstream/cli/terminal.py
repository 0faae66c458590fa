"""What a command shows while it works: lines that cannot steer the terminal, and a progress bar."""

import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TextIO

from quatstream.sources.notes import printable


def tell(lines: Iterable[str], stream: TextIO) -> None:
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
    for line in lines:
        print(printable(line), file=stream, flush=True)


def silence(descriptor: int) -> None:
    """From now on, what is written there goes nowhere."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


@contextmanager
def progress_bar(
    share_done: Callable[[], float | None], shown: bool = True
) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the count of samples so far. `share_done` gives None if there is no end."""
    if not (shown and sys.stderr.isatty()):
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Filtering", total=None if share_done() is None else 1)
        yield lambda count: bar.update(task, completed=share_done(), description=f"{count:,} samples")
