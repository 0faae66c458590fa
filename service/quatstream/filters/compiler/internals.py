"""Every use of Numba's private API. Check this module when raising Numba's upper bound in pyproject.toml.

The rest of the package uses only `numba.types`, `numba.extending`, llvmlite's IR builder, and the `cast` and
`get_value_type` of the context that `numba.extending` hands to it.
"""

import gc
import pickle
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core import cgutils, compiler, serialize, typed_passes, typing, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.errors import TypingError
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import models, register_model

compiler_lock = global_compiler_lock
signature = typing.signature
"""signature(result, *arguments)."""
typing_error = TypingError

make_struct = cgutils.make_anonymous_struct
declare_function = cgutils.get_or_insert_function
global_constant = cgutils.global_constant
stack_slot = cgutils.alloca_once
memmove = cgutils.raw_memmove
if_unlikely = cgutils.if_unlikely


# Type inference. A `typer(*argument_types)` gives the signature of a call, or None if none fits.


def declare(function: Callable[..., Any], typer: Callable[..., Any]) -> None:
    class _Call(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, given: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return None if keywords else typer(*given)

    infer_global(function, types.Function(_Call))


def declare_method(method_key: Any, typer: Callable[..., Any]) -> Callable[[Any], Any]:
    """Returns a function from a receiver's type to that of its bound method. The receiver is the first argument."""

    class _Method(AbstractTemplate):  # type: ignore[misc]
        key = method_key

        def generic(self, given: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            call = None if keywords else typer(self.this, *given)
            return call and signature(call.return_type, *call.args[1:], recvr=self.this)

    return lambda receiver: types.BoundFunction(_Method, receiver)


def declare_attributes(owner: type, type_of_attribute: Callable[[Any, str], Any]) -> None:
    class _Attributes(AttributeTemplate):  # type: ignore[misc]
        key = owner

        def generic_resolve(self, receiver: Any, name: str) -> Any:
            return type_of_attribute(receiver, name)

    infer_getattr(_Attributes)


# Code generation.


def call_fragment(context: Any, builder: Any, fragment: Any, call: Any, values: Any) -> Any:
    context.add_linking_libs([fragment.library])
    return context.call_internal(builder, fragment.fndesc, call, values)


def call_address(context: Any, builder: Any, address: Any, call: Any, values: Any) -> Any:
    """An indirect call, whose exceptions propagate."""
    convention = context.call_conv
    kind = convention.get_function_type(call.return_type, call.args).as_pointer()
    status, result = convention.call_function(
        builder, builder.inttoptr(address, kind), call.return_type, call.args, values
    )
    with if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def emit_raise(context: Any, builder: Any, kind: type[Exception], predicate: str) -> None:
    """The message is the name of the function in hand, followed by `predicate`."""
    context.call_conv.return_user_exc(builder, kind, (f"{context.fndesc.qualname} {predicate}",))


def array_data(context: Any, builder: Any, kind: Any, array: Any) -> tuple[Any, Any]:
    """The address of its first item, and their count."""
    parts = context.make_array(kind)(context, builder, array)
    return parts.data, parts.nitems


def no_value(context: Any) -> Any:
    return context.get_dummy_value()


# Compiling and loading. Each of these gives or takes one of Numba's compile results.


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """A third of Numba's passes. The rest serve closures, arrays, `with` and reference counts, which kernels lack."""

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("kernel")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(step)
        passes.finalize()
        return [passes]


class _Function(types.Function):  # type: ignore[misc]
    """Remembers its signatures. Numba would search some thirty templates for each `+`, several times over."""

    def __init__(self, templates: tuple[Any, ...]) -> None:
        super().__init__(templates)
        self._signatures: dict[tuple[Any, ...], Any] = {}

    def augment(self, other: Any) -> Any:
        return types.Function(self.templates).augment(other)

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        key = (*arguments, *dict(keywords).items())
        if key not in self._signatures:
            self._signatures[key] = super().get_call_type(context, arguments, keywords)
        return self._signatures[key]


register_model(_Function)(models.OpaqueModel)
_remembering = cache(_Function)


class _TypingContext(typing.Context):  # type: ignore[misc]
    def _lookup_global(self, value: Any) -> Any:
        found = super()._lookup_global(value)
        return _remembering(found.templates) if type(found) is types.Function else found


@cache
def _context() -> Any:
    return cpu_target.target_context.subtarget(typing_context=_TypingContext())


class _FragmentLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Neither optimised nor linked: an entry point does both once, for all that it reaches."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


class _EntryLibrary(_FragmentLibrary):
    def finalize(self) -> None:
        callees = self._linking_libraries
        for library in callees:  # The list grows meanwhile.
            if isinstance(library, _FragmentLibrary):
                callees += [callee for callee in library._linking_libraries if callee not in callees]
        JITCodeLibrary.finalize(self)

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


def _compile(function: Callable[..., Any], arguments: Any, result: Any, library: Any, **options: bool) -> Any:
    """Without Numba's reference counting, and with NumPy's division, which raises nothing."""
    flags, context = compiler.Flags(), _context()
    flags.no_cfunc_wrapper, flags.nrt, flags.error_model = True, False, "numpy"
    for name, value in options.items():
        setattr(flags, name, value)
    return compiler.compile_extra(
        context.typing_context, context, function, arguments, result, flags, {}, library, _Pipeline
    )


def compile_fragment(function: Callable[..., Any], arguments: tuple[Any, ...], inline: bool) -> Any:
    """LLVM code that is only ever linked into a caller."""
    library = _FragmentLibrary(_context().codegen(), function.__qualname__)
    return _compile(
        function, arguments, None, library, no_compile=True, no_cpython_wrapper=True, forceinline=inline
    )


def compile_entry_point(function: Callable[..., Any], call: Any, for_python: bool, nogil: bool) -> Any:
    """Machine code. The garbage collector pauses meanwhile, as it would take a tenth of the time."""
    collects = gc.isenabled()
    gc.disable()
    try:
        library = _EntryLibrary(_context().codegen(), function.__qualname__)
        library.enable_object_caching()
        options = {"no_cpython_wrapper": not for_python, "release_gil": nogil}
        return _compile(function, call.args, call.return_type, library, **options)
    finally:
        if collects:
            gc.enable()


def prepare() -> None:
    """Import all that Numba needs to compile."""
    _context().refresh()


def result_type(compiled: Any) -> Any:
    return compiled.signature.return_type


def address_of(compiled: Any) -> int:
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def python_function(compiled: Any) -> Any:
    """It skips Numba's check of its arguments' types."""
    return compiled.entry_point


def target() -> tuple[str, ...]:
    """The triple, the CPU model and the features that code is generated for, and how far it is optimised."""
    options = numba.config.OPT, numba.config.LOOP_VECTORIZE, numba.config.SLP_VECTORIZE
    return (*cpu_target.target_context.codegen().magic_tuple(), repr(options))


def to_bytes(compiled: Any) -> bytes | None:
    """None for code that holds addresses of this process.

    Beside the machine code Numba keeps its LLVM bitcode, and parses that at each load. Nothing is linked to an entry
    point, so only its functions' names are needed, and stubs take their place.
    """
    if compiled.library.has_dynamic_globals:
        return None
    (name, kind, (machine_code, _)), *rest = compiled._reduce()
    stubs = "".join(
        f'define void @"{f.name}"() {{ ret void }}\n' for f in compiled.library.get_defined_functions()
    )
    return bytes(
        serialize.dumps(((name, kind, (machine_code, llvm.parse_assembly(stubs).as_bitcode())), *rest))
    )


def from_bytes(stored: bytes) -> Any:
    """Numba's own cache first imports all that it needs to compile, which takes longer than the loading."""
    return compiler.CompileResult._rebuild(cpu_target.target_context, *pickle.loads(stored))
