"""The messages that wait for a connection's handler, and how many more may be read.

A ping waits behind all that its sender has sent, and TCP's buffers alone hold some 10 MB. A slow filter would
take so long over those that the client gave up. So behind a slow handler the server reads ahead, to find the pings.
"""

import asyncio
from dataclasses import dataclass
from time import perf_counter
from typing import Any

_SLOW_BYTES_PER_S = 1e6
_MOST_BYTES, _MOST_BYTES_IN_ALL = 16 << 20, 64 << 20
_MESSAGE_OVERHEAD_BYTES = 300


@dataclass(slots=True)
class Backlogs:
    """What all the connections of a server have waiting."""

    nbytes: int = 0


def _size(message: Any) -> int:
    return _MESSAGE_OVERHEAD_BYTES + len(message.get("bytes") or message.get("text") or "")


class Backlog(asyncio.Queue[Any]):
    def __init__(self, everyones: Backlogs) -> None:
        super().__init__()
        self._everyones, self._nbytes = everyones, 0
        self._slow, self._due = False, float("inf")
        self._awaited = False

    @property
    def done(self) -> bool:
        """Whether the handler has dealt with every message, and waits for more."""
        return self._awaited and self.empty()

    @property
    def worth_reading_past(self) -> bool:
        return self._slow and self._nbytes < _MOST_BYTES and self._everyones.nbytes < _MOST_BYTES_IN_ALL

    def _count(self, size: int) -> None:
        self._nbytes += size
        self._everyones.nbytes += size

    def put_nowait(self, message: Any) -> None:
        self._count(_size(message))
        super().put_nowait(message)

    async def get(self) -> Any:
        self._slow, self._awaited = perf_counter() > self._due, True
        try:
            message = await super().get()
        finally:
            self._awaited = False
        size = _size(message)
        self._count(-size)
        self._due = perf_counter() + size / _SLOW_BYTES_PER_S
        return message

    def abandon(self) -> None:
        """The handler has ended, so nothing here counts from now on."""
        self._count(-self._nbytes)
        self._everyones = Backlogs()
