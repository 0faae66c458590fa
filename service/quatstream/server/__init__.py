"""The FastAPI application: routes, WebSockets, access control and the web page.

`create_app` loads on first use, so that `quatstream serve --help` does not pay for it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from quatstream.server.app import create_app

__all__ = ["create_app"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'quatstream.server' has no attribute {name!r}")
    return import_module("quatstream.server.app").create_app
