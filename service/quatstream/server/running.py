"""Starting the server: the socket, the store, the key and uvicorn."""

import asyncio
import contextlib
import os
import secrets
import signal
import socket
import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import uvicorn
from fastapi import FastAPI

from quatstream.filters.kernels import process
from quatstream.protocol.errors import QuatstreamError
from quatstream.server.access import keep_key, read_key
from quatstream.server.app import create_app
from quatstream.server.logs import log_config
from quatstream.server.settings import Settings, is_loopback
from quatstream.server.sockets.transport import FairProtocol
from quatstream.server.sockets.turns import Turns
from quatstream.sessions.stores.base import Store
from quatstream.sessions.stores.sqlite import SqliteStore

if TYPE_CHECKING:
    from quatstream.sessions.stores.redis import RedisStore

KEY_FILE = "api-key"
_WORKER_SETTINGS = "QUATSTREAM_WORKER_SETTINGS"
_SHUTDOWN_S = 2
_SPARE_HTTP_CONNECTIONS = 1024


def _redis_store(url: str) -> "RedisStore":
    try:
        from quatstream.sessions.stores.redis import RedisStore
    except ImportError:
        raise ValueError(
            "--redis needs the redis package: install quatstream with its [redis] extra"
        ) from None
    return RedisStore(url)


async def _check_redis(url: str, key: str | None) -> str | None:
    """Refuse data of a newer format, and agree on a generated key. Only the latter needs Redis to be up."""
    store = _redis_store(url)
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
        key = asyncio.run(_check_redis(settings.redis, offered))
    if key is None:
        return None
    settings.api_key = key
    if key != kept:
        keep_key(path, key)
    return key if key == offered and not kept else None


def bind(settings: Settings) -> socket.socket:
    """Bound but not listening, so that a taken port shows at once and no client waits on a compile."""
    try:
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
        if os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        # Connections inherit this. With several workers uvicorn takes the socket for a Unix one, and would not set it.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        listener.bind((settings.host, settings.port))
    except OSError as error:
        raise OSError(
            f"cannot listen on {settings.host} port {settings.port} ({error.strerror}); choose another --host or --port"
        ) from None
    return listener


def open_store(settings: Settings) -> Store:
    return _redis_store(settings.redis) if settings.redis else SqliteStore(settings.data_dir)


def _uvicorn_options(settings: Settings) -> dict[str, Any]:
    return {
        "workers": settings.workers,  # Always given, or uvicorn would read WEB_CONCURRENCY.
        "ws": partial(FairProtocol, send_timeout_s=settings.send_timeout_s, turns=Turns()),
        "ws_max_size": settings.max_frame_bytes,
        "ws_per_message_deflate": False,  # It makes large frames tens of times slower, and samples hardly shrink.
        "limit_concurrency": settings.max_connections + _SPARE_HTTP_CONNECTIONS,
        "root_path": settings.root_path,
        "lifespan": "on",
        "timeout_graceful_shutdown": _SHUTDOWN_S,
        "log_config": log_config(settings.log_level),
        "access_log": False,
        "server_header": False,
    }


def _allow_many_sockets(settings: Settings) -> None:
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = settings.max_connections + 2 * _SPARE_HTTP_CONNECTIONS
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (max(soft, min(wanted, hard) if hard > 0 else wanted), hard)
            )


def worker_app() -> FastAPI:
    """What each of several worker processes runs."""
    settings = Settings.model_validate_json(os.environ[_WORKER_SETTINGS])
    return create_app(settings, open_store(settings))


def serve(settings: Settings, store: Store, listener: socket.socket, on_ready: Callable[[], None]) -> None:
    """Returns once a signal has stopped the server."""
    _allow_many_sockets(settings)
    # uvicorn raises the signal again after its clean shutdown, which would make the exit status 143.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    process.load()

    def ready() -> None:
        listener.listen(2048)
        on_ready()

    with contextlib.suppress(KeyboardInterrupt):
        if settings.workers == 1:
            uvicorn.Server(
                uvicorn.Config(create_app(settings, store, ready), **_uvicorn_options(settings))
            ).run([listener])
        else:
            os.environ[_WORKER_SETTINGS] = settings.model_dump_json()
            ready()
            uvicorn.run(
                f"{__name__}:worker_app", factory=True, fd=listener.fileno(), **_uvicorn_options(settings)
            )
