"""Real-time quaternion adaptive filtering.

The names below load on first use, so that the client and `quatstream --help` never pay for Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from quatstream.filters.config import Config
    from quatstream.filters.errors import DivergedError
    from quatstream.filters.filter import Filter, Result

__all__ = ["Config", "DivergedError", "Filter", "Result"]
__version__ = "0.1.0"

_MODULES = {"Config": "config", "DivergedError": "errors", "Filter": "filter", "Result": "filter"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'quatstream' has no attribute {name!r}")
    return getattr(import_module(f"quatstream.filters.{_MODULES[name]}"), name)
