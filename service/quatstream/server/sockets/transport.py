"""uvicorn's WebSocket protocol, with a send deadline, fairness between connections, and a short cut."""

import asyncio
import struct
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import apply_mask  # type: ignore[attr-defined]
from websockets.protocol import State

from quatstream.protocol.frames import Parts
from quatstream.server.sockets.turns import Turns

_TURN_S = 0.001
_FULL_READ = 256_000
"""While reads fill its buffer, libuv reads again, up to 32 times, before it turns to another connection."""
_LARGEST_SHORTCUT = 1 << 18
"""A frame is copied again with each read that it waits for, so a larger one is left to uvicorn."""

# The first two bytes of a frame, from RFC 6455, section 5.2.
_FINAL, _CONTROL, _WHOLE_BINARY = 0x80, 0x08, 0x82
_MASKED, _LENGTH = 0x80, 0x7F

SHORTCUT = "quatstream.shortcut"


@dataclass(slots=True)
class Shortcut:
    """An ASGI extension. While a handler waits for a message, it may leave a function here that is given a
    binary one on arrival, and returns the reply, or None to receive it the usual way. That saves a turn of
    the event loop, a switch of tasks and several copies, which cost more than filtering a small frame."""

    answer: Callable[[bytes], Parts | None] | None = None


def _binary_header(size: int) -> bytes:
    if size < 126:
        return bytes((_WHOLE_BINARY, size))
    if size < 1 << 16:
        return struct.pack("!BBH", _WHOLE_BINARY, 126, size)
    return struct.pack("!BBQ", _WHOLE_BINARY, 127, size)


def _payload_place(data: bytes, at: int) -> tuple[int, int] | None:
    """The start and size of the payload of the frame at `at`, or None if its header is not all here."""
    if at + 2 > len(data):
        return None
    second = data[at + 1]
    size, start = second & _LENGTH, at + 2
    if size >= 126:
        start += 2 if size == 126 else 8
        size = int.from_bytes(data[at + 2 : start])
    if second & _MASKED:
        start += 4
    return (start, size) if start <= len(data) else None


class FairProtocol(WebSocketsSansIOProtocol):
    """One read can hold thousands of tiny frames, and uvicorn would parse them all before anyone else's turn.

    So this finds where each frame ends, and hands them over one at a time. Only a well-formed binary message
    may take the short cut: judging everything else, faults included, stays with uvicorn.
    """

    _unread = b""
    _owed = 0
    """Bytes still to come of a frame whose start uvicorn has."""
    _fragmented = False
    _waiting_for_turn = False
    _deadline: asyncio.TimerHandle | None = None

    def __init__(self, *args: Any, send_timeout_s: float, turns: Turns, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._send_timeout_s, self._turns = send_timeout_s, turns
        self._shortcut = Shortcut()
        self._largest_shortcut = min(_LARGEST_SHORTCUT, self.config.ws_max_size)

    async def run_asgi(self) -> None:
        self.scope.setdefault("extensions", {})[SHORTCUT] = {"slot": self._shortcut}
        await super().run_asgi()

    @property
    def _handler_is_behind(self) -> bool:
        """Once the handler has closed, nobody empties the queue, and the client's own close must still be read."""
        return not self.queue.empty() and not self.close_sent

    def data_received(self, data: bytes) -> None:
        if not self.handshake_initiated:  # The HTTP protocol passes on the request by itself.
            super().data_received(data)
            return
        self._unread += data
        if self._waiting_for_turn or self._handler_is_behind:
            self.transport.pause_reading()
        # uvicorn pauses after every message, at two system calls a frame, unless it believes that it already
        # has. It still resumes once the handler has emptied the queue.
        self.read_paused = True
        if self._waiting_for_turn:
            return
        if self._turns.may_go_now():
            self._take_turn(give_way=len(data) >= _FULL_READ)
        else:
            self._wait_for_turn()

    def _wait_for_turn(self) -> None:
        self._waiting_for_turn = True
        self.transport.pause_reading()  # Or the end of the input could overtake the frames that wait.
        self._turns.join(self._catch_up)

    def _take_turn(self, give_way: bool) -> None:
        data, at, ends = self._unread, 0, perf_counter() + _TURN_S
        while (taken := self._take(data, at)) and (at := at + taken) < len(data):
            if perf_counter() > ends or self.transport.is_closing():
                give_way = True
                break
        self._unread = data[at:]
        if give_way and not self.transport.is_closing():
            self._wait_for_turn()

    def _catch_up(self) -> None:
        if self.transport.is_closing():
            return
        self.read_paused, self._waiting_for_turn = True, False
        self._take_turn(give_way=False)
        if not (self._waiting_for_turn or self._handler_is_behind or self.transport.is_closing()):
            self.transport.resume_reading()

    def _take(self, data: bytes, at: int) -> int:
        """Deal with one frame, or a part of one. Returns the bytes used, which is 0 if it needs more first."""
        if not self._owed:
            if (place := _payload_place(data, at)) is None:
                return 0
            first, (start, size) = data[at], place
            whole = first == _WHOLE_BINARY and data[at + 1] & _MASKED and not self._fragmented
            if whole and size <= self._largest_shortcut:
                if start + size > len(data):
                    return 0
                if self._answered(data, start, size):
                    return start + size - at
            if not first & _CONTROL:
                self._fragmented = not first & _FINAL
            self._owed = start + size - at
        if part := data[at : at + min(self._owed, len(data))]:
            self._owed -= len(part)
            super().data_received(part)
        return len(part)

    def _answered(self, data: bytes, start: int, size: int) -> bool:
        answer = self._shortcut.answer
        if not (answer and self.queue.empty() and self.writable.is_set() and self.conn.state is State.OPEN):
            return False
        if reply := answer(apply_mask(memoryview(data)[start : start + size], data[start - 4 : start])):
            self.transport.writelines((_binary_header(sum(map(len, reply))), *reply))
        return bool(reply)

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
