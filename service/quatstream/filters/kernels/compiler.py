"""How kernels are compiled and cached.

Nothing here uses `fastmath`: it would let LLVM assume that there is no NaN, and reorder sums
differently from one loop to another, which would make rows depend on how a stream is cut.
"""

import contextlib
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

_INTERNAL = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_BAKED_IN = ("filters/algorithms.py", "filters/config.py", "protocol/rows.py")
"""Files elsewhere whose defaults and limits become constants in the kernels."""


def kernel(function: F) -> F:
    """Compile a function that only other kernels call."""
    return cast(F, numba.njit(**_INTERNAL)(function))


def inline(function: F) -> F:
    """As `kernel`, and always merged into its caller."""
    return cast(F, numba.njit(forceinline=True, **_INTERNAL)(function))


def _cache_folder() -> Path | None:
    """A writable folder named after the kernels' source, if there is one.

    Numba checks only the file of the function that it caches, and would miss a change in a file
    that the function calls into. It does key its entries by CPU model and features.
    """
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), *(here.parents[1] / name for name in _BAKED_IN)]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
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
        if not self.given:
            self.given = True
            logging.getLogger(__name__).warning(
                "Compiling quatstream's kernels for this CPU; about half a minute..."
            )

    def on_end(self, _: Any) -> None:
        pass


def entry_point(function: Callable[..., int], signature: Any) -> Callable[..., int]:
    """Compile `function`, or load it from the cache, to run without the GIL.

    The result skips Numba's type dispatch, so the caller must pass exactly `signature`.
    """
    folder = _cache_folder()
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or previous)
    try:
        dispatcher = numba.njit(nogil=True, error_model="numpy", cache=folder is not None)(function)
    finally:
        numba.config.CACHE_DIR = previous
    try:
        with event.install_listener("numba:compile", _Notice()):
            dispatcher.compile(signature)
    except Exception:
        # A full disk or a damaged cache file must not stop the filters; a real fault fails again here.
        with contextlib.suppress(OSError):
            for cached in list(folder.rglob("*.nb?")) if folder else ():
                cached.unlink()
        if not dispatcher.signatures:
            dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    return cast(Callable[..., int], dispatcher.compile(signature))
