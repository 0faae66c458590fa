"""Machine code for entry points, kept on disk so that each is compiled once on a machine.

An entry is one file, named by a hash of all that the code was made from, and never changed. It starts with a
checksum, since damaged machine code would crash the process. Loading an entry writes nothing.
"""

import contextlib
import hashlib
import logging
import os
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numba
import numpy as np
import platformdirs

from quatstream.filters.compiler import binding, internals, jit, spans, vectors
from quatstream.filters.compiler.dependencies import fingerprint, reached
from quatstream.filters.compiler.diagnostics import StageError, explained
from quatstream.filters.compiler.stage import Declared

_CODE_GENERATORS = (binding, internals, jit, spans, vectors)
"""What these modules write is in every kernel, so their text counts as the compiler's version."""
_CHECKSUM_SIZE = hashlib.sha256().digest_size
_log = logging.getLogger(__name__)


@cache
def _toolchain() -> str:
    sources = b"".join(Path(str(module.__file__)).read_bytes() for module in _CODE_GENERATORS)
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    return repr((hashlib.sha256(sources).hexdigest(), versions, internals.target(), jit.CHECKED))


class EntryPoint(NamedTuple):
    """A function that gets machine code of its own, for the signature `call`."""

    title: str
    """Names it in errors and on disk."""
    function: Callable[..., Any]
    call: Any
    for_python: bool = False
    nogil: bool = False

    def classes(self) -> list[type[Declared]]:
        return [cls for arg in self.call.args if isinstance(arg, binding.StageType) for cls in arg.classes()]

    @property
    def is_built_in(self) -> bool:
        """Whether another process can make it without importing any of the user's code."""
        return all(part.__module__.startswith("quatstream.") for part in (self.function, *self.classes()))

    def size(self) -> int:
        """A rough measure of the time that it takes to compile."""
        return len(reached(self.function, self.classes()))

    def compile(self) -> Any:
        try:
            with explained(self.function):
                return internals.compile_entry_point(self.function, self.call, self.for_python, self.nogil)
        except StageError as error:
            error.args = (f"{self.title} cannot be compiled: {error}",)
            raise error.with_traceback(None) from None  # The frames are Numba's.


@cache
def name_of(entry: EntryPoint) -> str:
    made_from = (
        _toolchain(),
        entry.call,
        entry.for_python,
        entry.nogil,
        fingerprint(entry.function, entry.classes()),
    )
    return f"{entry.title}-{hashlib.sha256(repr(made_from).encode()).hexdigest()[:24]}.kernel"


def _paths(name: str) -> list[Path]:
    """Where an entry may be, in order of preference."""
    chosen = os.environ.get("QUATSTREAM_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    return [Path(root, name) for root in (chosen, platformdirs.user_cache_dir("quatstream")) if root]


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def read(entry: EntryPoint) -> bytes | None:
    """The first folder that can be written to is the cache, and is made if need be. Any before it are only read."""
    for path in _paths(name := name_of(entry)):
        with contextlib.suppress(OSError):
            stored = path.read_bytes()
            checksum, code = stored[:_CHECKSUM_SIZE], stored[_CHECKSUM_SIZE:]
            if checksum == _checksum(name, code):
                return code
            _log.warning("The cached kernel %s is damaged, and is not used.", path)
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
        if os.access(path.parent, os.W_OK):
            break
    return None


def write(entry: EntryPoint, code: bytes) -> None:
    """A full disk, or nowhere to write, must not stop the filters."""
    for path in _paths(name := name_of(entry)):
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(_checksum(name, code) + code)
            partial.replace(path)
            return
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()


@cache
def announce() -> None:
    _log.warning("Compiling quatstream's kernels for this CPU, once...")


loaded: dict[EntryPoint, Any] = {}
"""Numba's compile results. It unloads machine code that nothing refers to."""


def load(entry: EntryPoint, code: bytes | None = None) -> Any:
    """Its compile result: from `code`, from the cache, or else compiled here."""
    if entry not in loaded:
        with internals.compiler_lock:
            if entry in loaded:
                return loaded[entry]
            if code := code or read(entry):
                loaded[entry] = internals.from_bytes(code)
            else:
                loaded[entry] = entry.compile()
                if code := internals.to_bytes(loaded[entry]):
                    write(entry, code)
    return loaded[entry]


def load_cached(entry: EntryPoint) -> bool:
    """False if it has to be compiled."""
    if entry not in loaded and (code := read(entry)):
        load(entry, code)
    return entry in loaded
