"""How kernels are compiled: each entry point on its own, with all that it calls merged into it.

Nothing here uses `fastmath`: it would let LLVM assume that there is no NaN, and reorder sums
differently from one loop to another, which would make rows depend on how a stream is cut.
"""

import inspect
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar

import numba
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

F = TypeVar("F", bound=Callable[..., Any])

CHECKED = bool(numba.config.BOUNDSCHECK)
"""With NUMBA_BOUNDSCHECK=1, a kernel that steps outside a field raises IndexError."""
NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean}


class _Fragment(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into a caller, and so needs no machine code of its own.

    That saves most of the compile time. If Numba renames these hooks, compiling is only slower.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def _compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.forceinline, flags.error_model = not hasattr(function, "is_apart"), "numpy"
    context = cpu_target.target_context
    library = _Fragment(context.codegen(), function.__qualname__)
    return compiler.compile_extra(
        context.typing_context, context, function, arguments, None, flags, {}, library
    )


def typed_call(function: Callable[..., Any], given: tuple[Any, ...]) -> Any:
    """The signature of a call from a kernel. Numbers take their annotated types, so it is compiled once."""
    wanted = [parameter.annotation for parameter in inspect.signature(function).parameters.values()]
    arguments = tuple(
        NUMBERS.get(kind, types.unliteral(arg)) for kind, arg in zip(wanted, given, strict=True)
    )
    return signature(_compile(function, arguments).signature.return_type, *arguments)


def emit_call(function: Callable[..., Any], context: Any, builder: Any, call: Any, values: Any) -> Any:
    compiled = _compile(function, tuple(call.args))
    context.add_linking_libs([compiled.library])
    return context.call_internal(builder, compiled.fndesc, call, values)


def declare(function: Callable[..., Any], typer: Callable[..., Any]) -> None:
    """Tell Numba that `typer(*argument_types)` gives the signature of a call to `function`, or None if none fits."""

    class _Call(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, given: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return None if keywords else typer(*given)

    infer_global(function, types.Function(_Call))


def kernel(function: F) -> F:
    """Let kernels call this function. It is merged into its caller."""
    declare(function, lambda *given: typed_call(function, given))
    lower_builtin(function, types.VarArg(types.Any))(partial(emit_call, function))
    return function


def apart(function: F) -> F:
    """Mark a kernel or a method that is large or seldom run, so that it need not be merged into its callers."""
    function.is_apart = True  # type: ignore[attr-defined]
    return function
