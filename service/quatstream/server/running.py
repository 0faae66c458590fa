"""Starting the server: the socket, the store, the key and uvicorn."""

import asyncio
import contextlib
import gc
import logging.config
import os
import secrets
import signal
import socket
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI
from uvicorn.supervisors import Multiprocess

from quatstream.filters.compiler import pool
from quatstream.protocol.errors import QuatstreamError
from quatstream.server.access import keep_key, read_key
from quatstream.server.app import create_app
from quatstream.server.capacity import http_options, reserve_files
from quatstream.server.lifespan import start_kernels
from quatstream.server.logs import log_config
from quatstream.server.settings import Settings, is_loopback
from quatstream.server.sockets.backlog import Backlogs
from quatstream.server.sockets.scheduler import RoundRobinScheduler
from quatstream.sessions.stores.base import Store

log = logging.getLogger(__name__)

KEY_FILE = "api-key"
_SHUTDOWN_S = 2
_SILENT_WORKER_S = 60
"""Then it is replaced. A worker answers nothing until its imports are done, which takes long on a busy machine."""


async def _check_redis(store: Store, key: str | None) -> str | None:
    """Refuse data of a newer format, and agree on a generated key. Only the latter needs Redis to be up."""
    try:
        await store.connect()
        return key and await store.shared_key(key)
    except QuatstreamError as error:
        if key:
            raise ValueError(
                f"replicas with no --api-key share a generated one through Redis, but {error}"
            ) from None
        return None
    finally:
        await store.close()


def settle_key(settings: Settings) -> str | None:
    """Beyond loopback a key is needed: set the one that was kept, or a new one, which is returned to be shown."""
    needed = not (settings.api_key or settings.no_auth or is_loopback(settings.host))
    path = settings.data_dir / KEY_FILE
    kept = read_key(path) if needed else None
    key = offered = (kept or secrets.token_urlsafe(32)) if needed else None
    if settings.redis:
        key = asyncio.run(_check_redis(settings.open_store(), offered))
    if key is None:
        return None
    settings.api_key = key
    if key != kept:
        keep_key(path, key)
    return key if key == offered and not kept else None


def bind(settings: Settings) -> socket.socket:
    """Bound but not listening, so that a taken port shows at once."""
    try:
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
        if os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((settings.host, settings.port))
    except OSError as error:
        raise OSError(
            f"cannot listen on {settings.host} port {settings.port} ({error.strerror}); choose another --host or --port"
        ) from None
    return listener


def _websockets(settings: Settings) -> Any:
    try:
        from quatstream.server.sockets.transport import FairProtocol, check_uvicorn

        check_uvicorn()
    except (ImportError, AttributeError, TypeError) as error:
        log.warning(
            "this uvicorn is not built as expected, so WebSockets take its plain, slower path; upgrade quatstream",
            extra={"uvicorn": uvicorn.__version__, "cause": str(error)},
        )
        return "auto"
    return partial(
        FairProtocol,
        send_timeout_s=settings.send_timeout_s,
        scheduler=RoundRobinScheduler(),
        backlogs=Backlogs(),
    )


def _uvicorn_options(settings: Settings) -> dict[str, Any]:
    return (
        http_options(settings)
        | {
            "workers": settings.workers,  # Always given, or uvicorn would read WEB_CONCURRENCY.
            "ws": _websockets(settings),
            "ws_max_size": settings.max_frame_bytes,
            "ws_per_message_deflate": False,  # It makes large frames tens of times slower, and samples hardly shrink.
            "root_path": settings.root_path,
            "lifespan": "on",
            "timeout_graceful_shutdown": _SHUTDOWN_S,
            "timeout_worker_healthcheck": _SILENT_WORKER_S,
            "log_config": log_config(settings.log_level),
            "access_log": False,
            "server_header": False,
        }
    )


def _tuned(app: FastAPI) -> FastAPI:
    """Set what holds for a whole process, which an app that is only a guest in one must not."""
    # How long a thread that works on a large frame or a checkpoint may keep the event loop waiting.
    sys.setswitchinterval(0.001)
    # Or each full collection would walk all of Numba while the streams wait.
    gc.freeze()
    # By default, the objects that wait for one checkpoint of many sessions are promoted as long-lived, and bring on a
    # full collection every few seconds. The older generations get their turns after about as many objects as before.
    gc.set_threshold(10_000, 2, 2)
    # glibc gives freed blocks back to the system until it has seen one this large, and every large frame
    # would pay to fault its buffers in again.
    bytes(16 << 20)
    return app


def _worker_app(settings: Settings, figures: Path) -> FastAPI:
    """What each of several worker processes runs."""
    start_kernels(settings.workers)
    app = create_app(settings)
    app.state.monitor.folder = figures
    return _tuned(app)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, on_ready: Callable[[], None]) -> None:
        super().__init__(config)
        self._on_ready = on_ready

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._on_ready()


class _Workers(Multiprocess):
    def __init__(self, config: uvicorn.Config, listener: socket.socket, on_ready: Callable[[], None]) -> None:
        """The first worker to start opens the port; but Windows shares only a socket that listens."""
        if sys.platform == "win32":
            listener.listen(config.backlog)
        super().__init__(config, sockets=[listener])
        self._on_ready: Callable[[], None] | None = on_ready

    def keep_subprocess_alive(self) -> None:
        super().keep_subprocess_alive()
        if self._on_ready and not self.should_exit.is_set() and any(p.is_ready() for p in self.processes):
            self._on_ready()
            self._on_ready = None


def serve(settings: Settings, store: Store, listener: socket.socket, on_ready: Callable[[], None]) -> None:
    """Returns once a signal has stopped the server."""
    # uvicorn raises the signal again after its clean shutdown, which would make the exit status 143.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    logging.config.dictConfig(log_config(settings.log_level))
    reserve_files(settings)
    options = _uvicorn_options(settings)
    with contextlib.suppress(KeyboardInterrupt):
        if settings.workers == 1:
            start_kernels()
            try:
                _Server(uvicorn.Config(_tuned(create_app(settings, store)), **options), on_ready).run(
                    [listener]
                )
            finally:
                pool.stop()  # Or the process would stay for any thread that waits for a kernel.
            return
        with tempfile.TemporaryDirectory(prefix="quatstream-", ignore_cleanup_errors=True) as figures:
            config = uvicorn.Config(partial(_worker_app, settings, Path(figures)), factory=True, **options)
            _Workers(config, listener, on_ready).run()
