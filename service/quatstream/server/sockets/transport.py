"""uvicorn's WebSocket protocol, with a send deadline, fairness between connections, and a short cut."""

import asyncio
import struct
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.protocol import State

_SLICE = 8192
_TURN_S = 0.001
_FULL_READ = 256_000
"""While reads fill its buffer, libuv reads again, up to 32 times, before it turns to another connection."""


SHORTCUT = "quatstream.shortcut"


@dataclass(slots=True)
class Shortcut:
    """An ASGI extension. While a handler waits for a message, it may leave a function here that is given a
    binary one on arrival, and returns the reply, or None to receive it the usual way. That saves a turn of
    the event loop and a switch of tasks, which cost more than filtering a small frame."""

    answer: Callable[[bytes], bytes | None] | None = None


def _binary_header(size: int) -> bytes:
    if size < 126:
        return bytes((0x82, size))
    return struct.pack("!BBH", 0x82, 126, size) if size < 1 << 16 else struct.pack("!BBQ", 0x82, 127, size)


class FairProtocol(WebSocketsSansIOProtocol):
    """One read can hold thousands of tiny frames, and uvicorn would parse them all before anyone else's turn."""

    _backlog = b""
    _frames = 0
    _deadline: asyncio.TimerHandle | None = None

    def __init__(self, *args: Any, send_timeout_s: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._send_timeout_s = send_timeout_s
        self._shortcut, self._turn_ends = Shortcut(), 0.0

    async def run_asgi(self) -> None:
        self.scope.setdefault("extensions", {})[SHORTCUT] = {"slot": self._shortcut}
        await super().run_asgi()

    def handle_bytes(self, event: Any) -> None:
        answer = self._shortcut.answer
        self._frames += 1
        in_turn = self.queue.empty() and self.writable.is_set() and perf_counter() < self._turn_ends
        if (
            answer
            and in_turn
            and event.fin
            and self.conn.state is State.OPEN
            and (reply := answer(event.data))
        ):
            self.transport.writelines((_binary_header(len(reply)), reply))
        else:
            super().handle_bytes(event)

    def handle_text(self, event: Any) -> None:
        self._frames += 1
        super().handle_text(event)

    @property
    def _handler_is_behind(self) -> bool:
        """Once the handler has closed, nobody empties the queue, and the client's own close must still be read."""
        return not self.queue.empty() and not self.close_sent

    def data_received(self, data: bytes) -> None:
        if self._backlog or self._handler_is_behind:
            self.transport.pause_reading()
        # uvicorn pauses after every message, at two system calls a frame, unless it believes that it already
        # has. It still resumes once the handler has emptied the queue.
        self.read_paused, self._turn_ends = True, perf_counter() + _TURN_S
        if self._backlog:
            self._backlog += data
        elif len(data) <= _SLICE:
            super().data_received(data)
        else:
            self._feed(data)

    def _feed(self, data: bytes) -> None:
        """Parse slices until the turn is over. A slice that ends no frame is part of a large one, so take more."""
        at, size = 0, _SLICE
        while at < len(data) and perf_counter() < self._turn_ends and not self.transport.is_closing():
            frames = self._frames
            super().data_received(data[at : at + size])
            at += size
            size = _SLICE if self._frames > frames + 1 else 16 * _SLICE
        self._backlog = data[at:]
        if (self._backlog or len(data) >= _FULL_READ) and not self.transport.is_closing():
            self.transport.pause_reading()
            self.loop.call_soon(self._catch_up)

    def _catch_up(self) -> None:
        self.read_paused, self._turn_ends = True, perf_counter() + _TURN_S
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
