"""The budget of `max_state_bytes`. Space is promised before it is filled, so that no two callers count on the same."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from quatstream.filters.compiler import pool
from quatstream.filters.program import Program
from quatstream.protocol.errors import QuatstreamError
from quatstream.protocol.limits import Limits

T = TypeVar("T")

_LARGE_BYTES = 1 << 18
_SLACK = 0.1
"""The share of the budget that is freed beyond need, so that not every new session has to unload another."""
_MOST_ARRIVING = 64
_FREE_PROGRAM_BYTES = 2 << 20
"""The programs of a few configurations are part of any server, as its kernels are."""
_waiting_for_kernels = ThreadPoolExecutor(_MOST_ARRIVING, "kernels")
"""Not the loop's own threads, which running streams need."""


async def off_loop_if_large(size: int, work: Callable[..., T], *arguments: Any) -> T:
    """For work that goes through `size` bytes. A thread costs more than a small one does."""
    return await asyncio.to_thread(work, *arguments) if size > _LARGE_BYTES else work(*arguments)


async def build_filter(size: int, work: Callable[..., T], *arguments: Any) -> T:
    """For work that makes or changes a filter, and so may have to wait for its kernels."""
    if pool.progress():
        return await asyncio.get_running_loop().run_in_executor(_waiting_for_kernels, work, *arguments)
    return await off_loop_if_large(size, work, *arguments)


class Programs:
    """Sessions of one configuration share a program, which counts once while any of them is in memory."""

    def __init__(self) -> None:
        self._users: Counter[Program] = Counter()
        self._nbytes = 0

    def cost(self, program: Program) -> int:
        """What one more session of this program would add."""
        return 0 if program in self._users else self._counted(program.nbytes) - self._counted()

    def _counted(self, more: int = 0) -> int:
        return max(self._nbytes + more - _FREE_PROGRAM_BYTES, 0)

    def own_bytes(self, program: Program) -> int:
        """What unloading one of its sessions would free."""
        return program.nbytes if self._users[program] == 1 and self._counted() else 0

    def swap(self, old: Program | None, new: Program | None) -> int:
        """A session has come, gone or changed its configuration. Returns the change in bytes."""
        before = self._counted()
        if new is not None:
            self._nbytes += 0 if new in self._users else new.nbytes
            self._users[new] += 1
        if old is not None:
            self._users[old] -= 1
            if not self._users[old]:
                del self._users[old]
                self._nbytes -= old.nbytes
        return self._counted() - before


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
