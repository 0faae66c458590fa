"""The application, put together."""

import gc
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from fastapi import FastAPI, Security
from fastapi.middleware.cors import CORSMiddleware
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline

from quatstream import __version__
from quatstream.filters.filter import Filter
from quatstream.server import problems
from quatstream.server.access import Access
from quatstream.server.context import Context
from quatstream.server.gate import Gate
from quatstream.server.monitoring import make_registry
from quatstream.server.routes import analysis, ingest, page, service, sessions, tables
from quatstream.server.settings import Settings
from quatstream.sessions.feeds import Feeds
from quatstream.sessions.manager import Sessions
from quatstream.sessions.stores.base import Store

_DESCRIPTION = """Real-time quaternion adaptive filtering. Create a session, then send it samples.

Streams use two WebSockets, which OpenAPI cannot describe: `/v1/sessions/{id}/stream` takes the same JSON
frames as `POST /v1/sessions/{id}/samples`, or binary ones, and `/v1/sessions/{id}/watch` is for observers."""


def _tune_runtime() -> None:
    # How long a thread that works on a large frame or a checkpoint may keep the event loop waiting.
    sys.setswitchinterval(0.001)
    # Or each full collection would walk all of Numba while the streams wait.
    gc.freeze()
    # glibc gives freed blocks back to the system until it has seen one this large, and every large frame
    # would pay to fault its buffers in again.
    bytes(16 << 20)


def create_app(settings: Settings, store: Store, on_ready: Callable[[], None] = lambda: None) -> FastAPI:
    manager = Sessions(store, settings, settings.idle_timeout_s, settings.checkpoint_interval_s)
    context = Context(settings, Access(settings.api_key), manager, Feeds(manager))

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        Filter().process([0, 0, 0, 0])  # One entry point holds every kernel.
        _tune_runtime()
        async with manager:
            on_ready()
            yield

    app = FastAPIOffline(
        title="quatstream",
        version=__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        lifespan=lifespan,
        responses=problems.RESPONSES,
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        # Only so that /docs offers a field for the key: `Gate` does the checking.
        dependencies=[Security(HTTPBearer(auto_error=False))] if context.access.required else [],
    )
    app.state.context, app.state.registry = context, make_registry(context)
    problems.install(app, context)
    for routes in (sessions, analysis, ingest, tables, service, page):
        app.include_router(routes.router)
    app.add_middleware(Gate, context=context)
    if settings.allowed_origins:
        app.add_middleware(
            CORSMiddleware, allow_origins=settings.allowed_origins, allow_methods=["*"], allow_headers=["*"]
        )
    return app
