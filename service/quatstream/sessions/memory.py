"""The budget of `max_state_bytes`. Space is promised before it is filled, so that no two callers count on the same."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from quatstream.protocol.errors import QuatstreamError
from quatstream.protocol.limits import Limits

T = TypeVar("T")

_LARGE_BYTES = 1 << 18
_SLACK = 0.1
"""The share of the budget that is freed beyond need, so that not every new session has to unload another."""
_MOST_ARRIVING = 64


async def off_loop_if_large(size: int, work: Callable[..., T], *arguments: Any) -> T:
    """For work that goes through `size` bytes. A thread costs more than a small one does."""
    return await asyncio.to_thread(work, *arguments) if size > _LARGE_BYTES else work(*arguments)


class Memory:
    def __init__(self, limits: Limits, free: Callable[[float], Awaitable[None]]) -> None:
        """`free` unloads about that many bytes, if it can."""
        self._most, self._free = limits.max_state_bytes, free
        self.used = self._promised = 0
        self._line, self._settled = asyncio.Lock(), asyncio.Event()
        self.arriving = asyncio.Semaphore(
            min(max(self._most // (4 * limits.max_session_bytes), 1), _MOST_ARRIVING)
        )
        """Held while a session is built or read, which is before its size is known."""

    def _lacking(self, size: int) -> int:
        return self.used + self._promised + size - self._most

    async def make_room(self, size: int) -> None:
        if self._lacking(size) <= 0:
            return
        async with self._line:
            while self._lacking(size) > 0:
                self._settled.clear()
                await self._free(self._lacking(size) + _SLACK * self._most)
                if self._lacking(size) <= 0:
                    return
                if not self._promised and not self._settled.is_set():
                    raise QuatstreamError(
                        f"sessions in use fill the server's {self._most} bytes (max_state_bytes); close some "
                        "streams, acknowledge results sooner, or raise the limit",
                        "at_capacity",
                    )
                await self._settled.wait()  # What was promised becomes a session, which may be unloaded.

    @asynccontextmanager
    async def room(self, size: int) -> AsyncIterator[None]:
        """Keep `size` bytes free until the block ends. By then the caller has added them to `used`."""
        size = max(size, 0)
        if size:
            await self.make_room(size)
        self._promised += size
        try:
            yield
        finally:
            self._promised -= size
            if size:
                self._settled.set()
