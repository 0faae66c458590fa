"""Ctrl-C and SIGTERM while a command filters: they abandon a file, but merely end a live stream."""

import signal
import threading
from collections.abc import Iterable, Iterator
from types import FrameType
from typing import Self

from quatstream.sources.blocks import Block


class Stopper:
    def __init__(self) -> None:
        self.stopped = False
        self._busy = False

    def __enter__(self) -> Self:
        numbers = (
            (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        )
        self._before = {number: signal.signal(number, self._stop) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def _stop(self, number: int, frame: FrameType | None) -> None:
        again, self.stopped = self.stopped, True
        if again or not self._busy:
            raise KeyboardInterrupt

    def until_stopped(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """A block that has been handed out is finished first, so that no row is cut in two."""
        try:
            for block in blocks:
                self._busy = True
                yield block
                self._busy = False
                if self.stopped:
                    break
        except KeyboardInterrupt:
            self.stopped = True
        self._busy = True
