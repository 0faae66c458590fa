"""The messages that wait for a connection's handler, and how many more may be read.

A ping waits behind all that its sender has sent, and TCP's buffers alone hold some 10 MB. A slow filter would
take so long over those that the client gave up. So behind a slow handler the server reads ahead, to find the pings.
"""

import asyncio
from collections import deque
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


class Backlog:
    """Takes the place of uvicorn's `asyncio.Queue`, for one handler."""

    def __init__(self, everyones: Backlogs) -> None:
        self._messages: deque[tuple[Any, int]] = deque()
        self._everyones, self._nbytes = everyones, 0
        self._arrival: asyncio.Future[None] | None = None
        self._slow, self._due = False, float("inf")

    def empty(self) -> bool:
        return not self._messages

    @property
    def done(self) -> bool:
        """Whether the handler has dealt with every message, and waits for more."""
        return self._arrival is not None and not self._arrival.done()

    @property
    def worth_reading_past(self) -> bool:
        return self._slow and self._nbytes < _MOST_BYTES and self._everyones.nbytes < _MOST_BYTES_IN_ALL

    def put_nowait(self, message: Any) -> None:
        size = _MESSAGE_OVERHEAD_BYTES + len(message.get("text") or message.get("bytes") or "")
        self._messages.append((message, size))
        self._nbytes += size
        self._everyones.nbytes += size
        if (arrival := self._arrival) is not None and not arrival.done():
            arrival.set_result(None)

    async def get(self) -> Any:
        self._slow = (now := perf_counter()) > self._due
        if not self._messages:
            self._arrival = asyncio.get_running_loop().create_future()
            await self._arrival
            self._arrival, now = None, perf_counter()
        message, size = self._messages.popleft()
        self._nbytes -= size
        self._everyones.nbytes -= size
        self._due = now + size / _SLOW_BYTES_PER_S
        return message

    def abandon(self) -> None:
        """The handler has ended, so nothing here counts from now on."""
        self._everyones.nbytes -= self._nbytes
        self._everyones = Backlogs()
