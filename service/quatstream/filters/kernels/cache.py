"""Machine code for entry points, kept on disk so that each is compiled once on a machine."""

import contextlib
import hashlib
import inspect
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from quatstream.filters.kernels.compiler import CHECKED

_PACKAGES = Path(__file__).parents[3]
_IMPORT = re.compile(rb"^from (quatstream[\w.]*) import", re.MULTILINE)


@cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """A hash of the module's text, and the modules of this package that it imports from."""
    path = Path(_PACKAGES, *module.split(".")).with_suffix(".py")
    text = (path if path.exists() else Path(inspect.getfile(sys.modules[module]))).read_bytes()
    return hashlib.sha256(text).digest(), [name.decode() for name in _IMPORT.findall(text)]


def _digest(name: str, modules: Iterable[str]) -> str:
    """Numba checks only the file of the function that it caches, and would miss a change in what that calls."""
    found, pending = set(), list(modules)
    while pending:
        if (module := pending.pop()) not in found:
            found.add(module)
            pending += _source(module)[1]
    sources = b"".join(_source(module)[0] for module in sorted(found))
    return hashlib.sha256(f"{name} {CHECKED}".encode() + sources).hexdigest()[:16]


def _folder(digest: str) -> Path | None:
    """One for each entry point, since processes that add to one Numba index at once can mix its entries up."""
    chosen = os.environ.get("QUATSTREAM_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    for root in filter(None, (chosen, platformdirs.user_cache_dir("quatstream"))):
        folder = Path(root, f"kernels-{digest}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


class _Notice(event.Listener):  # type: ignore[misc]
    """Says why nothing is happening, if the cache does not have the kernels."""

    given = False

    def on_start(self, _: Any) -> None:
        if not _Notice.given:
            _Notice.given = True
            logging.getLogger(__name__).warning("Compiling quatstream's kernels for this CPU, once...")

    def on_end(self, _: Any) -> None:
        pass


@cache  # Numba unloads machine code that nothing refers to.
@global_compiler_lock  # type: ignore[untyped-decorator]
def entry_point(
    function: Callable[..., Any], signature: Any, modules: tuple[str, ...], **options: Any
) -> Any:
    """Numba's compile result for `function`, from the cache unless `modules` or what they import have changed.

    Numba keys its entries by CPU model and features.
    """
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    folder = _folder(_digest(f"{function.__qualname__} {signature}", [function.__module__, *modules]))
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or previous)
    try:
        dispatcher = numba.njit(cache=folder is not None, **options)(function)
    finally:
        numba.config.CACHE_DIR = previous
    # Numba's own way to its cache first imports all that it needs to compile, which takes longer than the loading.
    with contextlib.suppress(Exception):
        if cached := dispatcher._cache._load_overload(signature, dispatcher.targetctx):
            return cached
    try:
        with event.install_listener("numba:compile", _Notice()):
            dispatcher.compile(signature)
    except Exception:
        # A full disk or a damaged cache file must not stop the filters; a real fault fails again here.
        with contextlib.suppress(OSError):
            for cached in list(folder.rglob("*.nb?")) if folder else ():
                cached.unlink()
        if not dispatcher.signatures:
            dispatcher = numba.njit(**options)(function)
            dispatcher.compile(signature)
    return dispatcher.overloads[tuple(signature.args)]
