"""Compiling on all cores. Numba holds the GIL while it compiles, so that takes processes.

If a worker cannot start or fails, its work is done in this process, where an error can be reported.
"""

import atexit
import contextlib
import os
import threading
from collections import deque
from collections.abc import Iterable
from concurrent.futures import CancelledError, Future
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numba

from quatstream.filters.compiler import cache
from quatstream.filters.compiler.cache import EntryPoint
from quatstream.filters.compiler.worker import Worker

_MOST_PROCESSES = 8
"""With more, all would wait for the largest kernel."""
_PROCESS_BYTES = 600 << 20
"""A container's memory limit must leave this much for each."""
_MEMORY_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
_BACKGROUND_NICENESS = 5
"""Streams come first. With more, a busy machine would take many times as long to compile."""


def usable_cores() -> int:
    """How many processes may compile at once. Numba's count follows the CPU affinity, or NUMBA_NUM_THREADS."""
    count = min(numba.config.NUMBA_NUM_THREADS, _MOST_PROCESSES)
    for path in _MEMORY_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            count = min(count, int(Path(path).read_text()) // _PROCESS_BYTES)
    return max(int(count), 1)


class Pool:
    """Compiles entry points in their order. A future gives machine code, or None if this process must make it."""

    def __init__(self, entries: list[EntryPoint], processes: int, in_background: bool = False) -> None:
        """In the background, each is loaded as soon as it is made."""
        self.futures = {entry: Future[bytes | None]() for entry in entries}
        for entry, future in self.futures.items() if in_background else ():
            future.add_done_callback(partial(self._load, entry))
        self.urgent, self._queue = deque[EntryPoint](), deque(entries)
        self._lock, self._is_closed = threading.Lock(), False
        self._workers = [
            Worker(_BACKGROUND_NICENESS * in_background) for _ in range(min(processes, len(entries)))
        ]
        self._threads = [threading.Thread(target=self._feed, args=[w], daemon=True) for w in self._workers]
        for thread in self._threads:
            thread.start()

    def _load(self, entry: EntryPoint, future: Future[bytes | None]) -> None:
        if not self._is_closed:
            cache.load(entry, future.result())

    def _take(self) -> EntryPoint | None:
        with self._lock:
            while queue := self.urgent or self._queue:
                future = self.futures[entry := queue.popleft()]
                if not (future.running() or future.done()) and future.set_running_or_notify_cancel():
                    return entry
        return None

    def _feed(self, worker: Worker) -> None:
        worker.await_start()
        while entry := self._take():
            code = cache.read(entry)  # Another process may have stored it meanwhile.
            if code is None and (code := worker.compile(entry)):
                cache.write(entry, code)
            if self._is_closed:
                self.futures[entry].set_exception(CancelledError())
            else:
                self.futures[entry].set_result(code)
        worker.reap()

    def close(self) -> None:
        self._is_closed = True
        for future in self.futures.values():
            future.cancel()
        for worker in self._workers:
            worker.kill()
        for thread in self._threads:
            thread.join()


_background: list[Pool] = []
"""A server's pool, if it found the cache incomplete."""


def _missing(entries: Iterable[EntryPoint]) -> list[EntryPoint]:
    """Loads those that are cached."""
    missing = [entry for entry in dict.fromkeys(entries) if not cache.load_cached(entry)]
    if missing:
        cache.announce()
    return missing


def load_all(entries: Iterable[EntryPoint]) -> None:
    """Returns when all are loaded. This thread compiles beside the workers, unless a background pool has the job."""
    missing = sorted(_missing(entries), key=EntryPoint.size, reverse=True)
    for pool in _background:
        pool.urgent.extend(queued := [entry for entry in missing if entry in pool.futures])
        for entry in queued:
            cache.load(entry, pool.futures[entry].result())
            missing.remove(entry)
    if not missing:
        return
    with contextlib.closing(Pool(missing, min(usable_cores(), len(missing)) - 1)) as pool:
        for entry, future in pool.futures.items():
            if future.cancel():
                cache.load(entry)
        for entry, future in pool.futures.items():
            if not future.cancelled():
                cache.load(entry, future.result())


def load_in_background(entries: Iterable[EntryPoint], processes: int) -> None:
    """Load what is cached now, and leave the rest to workers. What a filter waits for goes first."""
    if not _background and (missing := _missing(entries)):
        _background.append(Pool(missing, processes, in_background=True))


class Progress(NamedTuple):
    done: int
    total: int


def progress() -> Progress | None:
    """None unless kernels are being compiled in the background."""
    for pool in _background:
        if (done := sum(entry in cache.loaded for entry in pool.futures)) < len(pool.futures):
            return Progress(done, len(pool.futures))
        _background.clear()
    return None


@atexit.register
def stop() -> None:
    """What has been compiled stays in the cache."""
    while _background:
        _background.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_background.clear)  # The child has none of the pool's threads.
