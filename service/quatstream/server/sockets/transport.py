"""uvicorn's WebSocket protocol, with a send deadline and with fairness between connections."""

import asyncio
from time import perf_counter
from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

_SLICE = 8192
_TURN_S = 0.001


class FairProtocol(WebSocketsSansIOProtocol):
    """One read can hold thousands of tiny frames, and uvicorn would parse them all before anyone else's turn."""

    _backlog = b""
    _deadline: asyncio.TimerHandle | None = None

    def __init__(self, *args: Any, send_timeout_s: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._send_timeout_s = send_timeout_s

    @property
    def _handler_is_behind(self) -> bool:
        """Once the handler has closed, nobody empties the queue, and the client's own close must still be read."""
        return not self.queue.empty() and not self.close_sent

    def data_received(self, data: bytes) -> None:
        if self._backlog or self._handler_is_behind:
            self.transport.pause_reading()
        # uvicorn pauses after every message, at two system calls a frame, unless it believes that it already
        # has. It still resumes once the handler has emptied the queue.
        self.read_paused = True
        if self._backlog:
            self._backlog += data
        elif len(data) <= _SLICE:
            super().data_received(data)
        else:
            self._feed(data)

    def _feed(self, data: bytes) -> None:
        """Parse slices until the turn is over. A slice that ends no frame is part of a large one, so take more."""
        end, at, size = perf_counter() + _TURN_S, 0, _SLICE
        while at < len(data) and perf_counter() < end and not self.transport.is_closing():
            queued = self.queue.qsize()
            super().data_received(data[at : at + size])
            at += size
            size = _SLICE if self.queue.qsize() > queued + 1 else 16 * _SLICE
        self._backlog = data[at:]
        if self._backlog and not self.transport.is_closing():
            self.loop.call_soon(self._catch_up)

    def _catch_up(self) -> None:
        self.read_paused = True
        self._feed(self._backlog)
        if not (self._backlog or self._handler_is_behind or self.transport.is_closing()):
            self.transport.resume_reading()

    def pause_writing(self) -> None:
        super().pause_writing()
        # Closing would wait for the client to read what is buffered, which it is not doing.
        self._deadline = self.loop.call_later(self._send_timeout_s, self.transport.abort)

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._deadline is not None:
            self._deadline.cancel()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._deadline is not None:
            self._deadline.cancel()
        super().connection_lost(exc)
