"""uvicorn's WebSocket protocol, made fair between connections, quicker, and careful of the last frames."""

import asyncio
import contextlib
import struct
from time import perf_counter
from types import MethodType
from typing import Any

from uvicorn import Config
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from uvicorn.server import ServerState
from websockets.frames import apply_mask  # type: ignore[attr-defined]
from websockets.protocol import Protocol, State

from quatstream.server.sockets.backlog import Backlog, Backlogs
from quatstream.server.sockets.draining import DrainingTransport
from quatstream.server.sockets.fast_path import FAST_PATH_EXTENSION, FastPath
from quatstream.server.sockets.scheduler import RoundRobinScheduler

_TIME_SLICE_S = 0.001
_FULL_READ = 256_000
"""While reads fill its buffer, libuv reads again, up to 32 times, before it turns to another connection."""
_LARGEST_SHORTCUT = 1 << 18
"""A frame is copied again with each read that it waits for, so a larger one is left to uvicorn."""

# The first two bytes of a frame, from RFC 6455, section 5.2.
_FINAL, _CONTROL, _WHOLE_BINARY, _CLOSE = 0x80, 0x08, 0x82, 0x88
_MASKED, _LENGTH = 0x80, 0x7F

_INTERNALS: dict[str, Any] = {
    "queue": asyncio.Queue,
    "writable": asyncio.Event,
    "conn": Protocol,
    "loop": asyncio.AbstractEventLoop,
    **dict.fromkeys(("read_paused", "close_sent", "handshake_initiated"), bool),
    **dict.fromkeys(("run_asgi", "receive", "send_keepalive_ping", "keepalive_timeout"), MethodType),
    **dict.fromkeys(("config", "transport", "pong_timer", "ping_timeout"), object),
}
"""What `FairProtocol` uses of its base class, none of which uvicorn promises to keep."""


def check_uvicorn() -> None:
    """Raises if uvicorn's protocol is not built as `FairProtocol` expects."""
    config, loop = Config(lambda scope, receive, send: None, log_config=None), asyncio.new_event_loop()
    with contextlib.closing(loop):
        base = WebSocketsSansIOProtocol(config=config, server_state=ServerState(), app_state={}, _loop=loop)
    for name, kind in _INTERNALS.items():
        if not isinstance(getattr(base, name), kind):
            raise TypeError(f"its {name} is no {kind.__name__}")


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

    queue: Backlog  # type: ignore[assignment]
    _unread = b""
    _owed = 0
    """Bytes still to come of a frame whose start uvicorn has."""
    _fragmented = False
    _is_scheduled = False
    _input_ended = False
    _close_waits = False
    """uvicorn answers a Close at once, so it gets it only when every frame before it has been applied."""
    _heard = False
    """Whether the client has been heard from since the last ping."""
    _deadline: asyncio.TimerHandle | None = None

    def __init__(
        self,
        *args: Any,
        send_timeout_s: float,
        scheduler: RoundRobinScheduler,
        backlogs: Backlogs,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self._send_timeout_s, self._scheduler = send_timeout_s, scheduler
        self.queue = Backlog(backlogs)
        # uvicorn pauses after every message, at two system calls a frame, unless it believes that it already has.
        self.read_paused = True
        self._fast_path = FastPath()
        self._largest_fast_path = min(_LARGEST_SHORTCUT, self.config.ws_max_size)

    async def run_asgi(self) -> None:
        self.scope.setdefault("extensions", {})[FAST_PATH_EXTENSION] = {"slot": self._fast_path}
        try:
            await super().run_asgi()
        finally:
            self.queue.abandon()
            self._go_on()

    async def receive(self) -> Any:
        if self._close_waits and self.queue.empty():
            self._go_on()
        message = await self.queue.get()
        self._heard = True
        self._read_on()
        return message

    @property
    def _handler_is_behind(self) -> bool:
        """Once the handler has closed, nobody empties the queue, and the client's own close must still be read."""
        if self.queue.empty() or self.close_sent:
            return False
        return not (self.queue.worth_reading_past and self.writable.is_set())

    def data_received(self, data: bytes) -> None:
        if not self.handshake_initiated:  # The HTTP protocol passes on the request by itself.
            super().data_received(data)
            return
        self._unread += data
        self._heard = True
        if self._is_scheduled or self._handler_is_behind:
            self.transport.pause_reading()
        if self._is_scheduled:
            return
        if self._scheduler.may_go_now():
            self._run_slice(must_yield=len(data) >= _FULL_READ)
        else:
            self._schedule()

    def _read_on(self) -> None:
        if not (
            self._is_scheduled or self._close_waits or self._handler_is_behind or self.transport.is_closing()
        ):
            (self.transport.close if self._input_ended else self.transport.resume_reading)()

    def eof_received(self) -> bool:  # type: ignore[override]
        """The transport stays open for frames that wait for their turn, which spares pausing it for each."""
        self._input_ended = True
        return self._is_scheduled

    def _go_on(self) -> None:
        if not (self._is_scheduled or self.transport.is_closing()):
            self._schedule()

    def _schedule(self) -> None:
        self._is_scheduled = True
        self._scheduler.join(self._catch_up)

    def _run_slice(self, must_yield: bool) -> None:
        data, at, ends = self._unread, 0, perf_counter() + _TIME_SLICE_S
        while (taken := self._take(data, at)) and (at := at + taken) < len(data):
            if perf_counter() > ends or self.transport.is_closing():
                must_yield = True
                break
        self._unread = data[at:]
        if must_yield and not self.transport.is_closing():
            self.transport.pause_reading()
            self._schedule()

    def _catch_up(self) -> None:
        self._is_scheduled = False
        if not self.transport.is_closing():
            self._run_slice(must_yield=False)
            self._read_on()

    def _take(self, data: bytes, at: int) -> int:
        """Deal with one frame, or a part of one. Returns the bytes used, which is 0 if it needs more first."""
        if not self._owed:
            if (place := _payload_place(data, at)) is None:
                return 0
            first, (start, size) = data[at], place
            whole = first == _WHOLE_BINARY and data[at + 1] & _MASKED and not self._fragmented
            if whole and size <= self._largest_fast_path:
                if start + size > len(data):
                    return 0
                if self._answered(data, start, size):
                    return start + size - at
            self._close_waits = first == _CLOSE and not (self.queue.done or self.close_sent)
            if self._close_waits:
                self._fast_path.client_left = True
                self.transport.pause_reading()
                return 0
            if not first & _CONTROL:
                self._fragmented = not first & _FINAL
            self._owed = start + size - at
        if part := data[at : at + min(self._owed, len(data))]:
            self._owed -= len(part)
            super().data_received(part)
        return len(part)

    def _answered(self, data: bytes, start: int, size: int) -> bool:
        answer = self._fast_path.answer
        if not (answer and self.queue.empty() and self.writable.is_set() and self.conn.state is State.OPEN):
            return False
        if reply := answer(apply_mask(memoryview(data)[start : start + size], data[start - 4 : start])):
            self.transport.writelines((_binary_header(sum(map(len, reply))), *reply))
        return bool(reply)

    def send_keepalive_ping(self) -> None:
        self._heard = False
        super().send_keepalive_ping()

    def keepalive_timeout(self) -> None:
        """The pong waits behind the client's own frames, so it is late only once those have stopped coming."""
        if self.ping_timeout and (self._heard or not self.queue.done):
            self._heard = False
            self.pong_timer = self.loop.call_later(self.ping_timeout, self.keepalive_timeout)
        else:
            super().keepalive_timeout()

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
        self._fast_path.client_left = True
        if isinstance(exc, ConnectionError) and self.conn.state is State.OPEN:
            self.transport = DrainingTransport(self.transport, self)
            self.writable.set()
            self._go_on()
        else:
            super().connection_lost(exc)
