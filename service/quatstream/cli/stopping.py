"""Ctrl-C, SIGTERM and a closed terminal: they abandon a file, but merely end a live stream."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from quatstream.cli.terminal import silence

_Item = TypeVar("_Item")
_HANG_UP = getattr(signal, "SIGHUP", None)
_AGAIN_S = 0.02


@contextmanager
def handling(numbers: Iterable[int], handler: Callable[[int], None]) -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                stack.callback(signal.signal, number, signal.signal(number, lambda got, _: handler(got)))
        yield


@contextmanager
def insisting() -> Iterator[None]:
    """Python drops an interrupt that lands in a finalizer or in a callback of the compiler. Raise it again."""
    before = sys.unraisablehook

    def hook(dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_type is KeyboardInterrupt:
            threading.Timer(_AGAIN_S, _thread.interrupt_main).start()
        else:
            before(dropped)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = before


@contextmanager
def on_stop(stop: Callable[[], None]) -> Iterator[None]:
    """A closing terminal may hang up twice, which counts as once. Under `nohup` it does not count."""
    terminals = [descriptor for descriptor in (1, 2) if os.isatty(descriptor)]
    numbers = [signal.SIGINT, signal.SIGTERM]
    if _HANG_UP and signal.getsignal(_HANG_UP) != signal.SIG_IGN:
        numbers.append(_HANG_UP)

    def handle(number: int) -> None:
        if number == _HANG_UP:
            signal.signal(number, signal.SIG_IGN)
            for descriptor in terminals:
                if not os.isatty(descriptor):  # It has gone, and writing to it would fail.
                    silence(descriptor)
        stop()

    with handling(numbers, handle):
        yield


class Stopper:
    """With `on_stop(stopper.stop)`, a signal raises `KeyboardInterrupt`, except as `until_stopped` says."""

    def __init__(self) -> None:
        self._stopped = self._busy = False

    def stop(self) -> None:
        again, self._stopped = self._stopped, True
        if again or not self._busy:
            raise KeyboardInterrupt

    def until_stopped(self, blocks: Iterable[_Item]) -> Iterator[_Item]:
        """A signal ends the blocks. The one in hand, and whatever follows the loop, is finished first."""
        try:
            for block in blocks:
                self._busy = True
                yield block
                self._busy = False
                if self._stopped:
                    break
        except KeyboardInterrupt:
            self._stopped = True
        self._busy = True
