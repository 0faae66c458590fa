"""What a server needs before its first request, and its orderly end."""

import asyncio

from quatstream.filters.compiler import pool
from quatstream.filters.program import every_kernel, load_every_kernel
from quatstream.protocol.errors import QuatstreamError
from quatstream.sessions.manager import Sessions


def warm_up() -> None:
    """Compile or load the kernels, and wait for them, as when an image is built."""
    load_every_kernel()


def start_kernels(workers: int = 1) -> None:
    """Load the cached kernels, and compile any others in the background, on this worker's share of the cores."""
    pool.load_in_background(every_kernel(), max(pool.usable_cores() // workers, 1))


class Lifespan:
    """Runs the sessions' upkeep. An app that is mounted in another gets no lifespan, so a request starts it too.

    It then ends with its process. That loses nothing, as a stream is stored when its socket closes.
    """

    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions
        self._starting: asyncio.Task[None] | None = None
        self.running = False

    async def _start(self) -> None:
        await asyncio.to_thread(start_kernels)
        await self._sessions.__aenter__()
        self.running = True

    async def start(self) -> None:
        """All who call it wait for the one start."""
        self._starting = self._starting or asyncio.create_task(self._start())
        await asyncio.shield(self._starting)
        if not self.running:
            raise QuatstreamError("this app has been shut down; make another with create_app", "unavailable")

    async def __aenter__(self) -> None:
        await self.start()

    async def __aexit__(self, *exception: object) -> None:
        self.running = False
        await self._sessions.__aexit__(*exception)
