"""Explicit SIMD vectors and raw pointers for Numba.

A 4-vector holds one sample in the lane order x, y, z, w. An 8-vector holds a stretch of a regressor
or of the weights. LLVM splits both to fit the CPU, so the same source serves AVX-512, AVX2, SSE and
NEON. `+ - * /` work lane by lane, and spread a number over the lanes.

Kernels pass pointers rather than arrays, which spares them Numba's reference counting. Nothing
checks a pointer's bounds: `layout` sizes every area.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector: TypeAlias = Any
Pointer: TypeAlias = Any
Record: TypeAlias = Any

_DOUBLE = ir.DoubleType()
_INT = ir.IntType(32)
_POINTER = types.CPointer(types.float64)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"float64x{lanes}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(_DOUBLE, vector.lanes))


_FOUR, _EIGHT = _VectorType(4), _VectorType(8)


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(lanes)), lanes))


def _spread(builder: Any, value: Any, lanes: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    one = builder.insert_element(ir.VectorType(_DOUBLE, 1)(ir.Undefined), value, _INT(0))
    return _shuffle(builder, one, one, [0] * lanes)


def _llvm(builder: Any, name: str, *args: Any) -> Any:
    kind = args[0].type
    function_type = ir.FunctionType(kind, [kind] * len(args))
    function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.v{kind.count}f64")
    return builder.call(function, args)


def _operation(result: Any, emit: Callable[..., Any]) -> Any:
    """A function for kernels, from the LLVM that `emit(builder, *values)` writes.

    With `result` None, it gives the type of its vector arguments, and numbers are spread to match.
    """

    def function(*args: Any) -> Any:
        raise TypeError("vector operations run only inside kernels")

    _define(function, (types.VarArg(types.Any),), result, emit)
    return function


def _define(function: Any, pattern: tuple[Any, ...], result: Any, emit: Callable[..., Any]) -> None:
    def result_type(*args: Any) -> Any:
        return result or next((arg for arg in args if isinstance(arg, _VectorType)), None)

    def typer(a: Any, b: Any = None, c: Any = None, d: Any = None) -> Any:
        return result_type(a, b, c, d)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if result is None:
            values = [_spread(builder, value, signature.return_type.lanes) for value in values]
        made = emit(builder, *values)
        return context.get_dummy_value() if result is types.none else made

    type_callable(function)(lambda context: typer)
    lower_builtin(function, *pattern)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _pattern in ((_VectorType, _VectorType), (_VectorType, types.Float), (types.Float, _VectorType)):
        _define(getattr(operator, _name), _pattern, None, _arithmetic(_instruction))


def _as_vector(builder: Any, pointer: Any, lanes: int) -> Any:
    return builder.bitcast(pointer, ir.VectorType(_DOUBLE, lanes).as_pointer())


def _load(lanes: int) -> Callable[..., Any]:
    return lambda builder, pointer: builder.load(_as_vector(builder, pointer, lanes), align=1)


def _pack(builder: Any, *values: Any) -> Any:
    vector = ir.VectorType(_DOUBLE, 4)(ir.Undefined)
    for index, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INT(index))
    return vector


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (half := vector.type.count // 2) >= 1:
        low, high = list(range(half)), list(range(half, 2 * half))
        vector = combine(_shuffle(builder, vector, vector, low), _shuffle(builder, vector, vector, high))
    return builder.extract_element(vector, _INT(0))


def _totals(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def add(first: Any, second: Any, left: list[int], right: list[int]) -> Any:
        return builder.fadd(_shuffle(builder, first, second, left), _shuffle(builder, first, second, right))

    if a.type.count == 8:
        a, b, c, d = (add(v, v, [0, 1, 2, 3], [4, 5, 6, 7]) for v in (a, b, c, d))
    even, odd = [0, 4, 2, 6], [1, 5, 3, 7]
    return add(add(a, b, even, odd), add(c, d, even, odd), [0, 1, 4, 5], [2, 3, 6, 7])


def _pick(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _within(builder: Any, vector: Any, limit: Any) -> Any:
    lanes = vector.type.count
    inside = builder.fcmp_ordered("<=", _llvm(builder, "fabs", vector), _spread(builder, limit, lanes))
    return builder.icmp_signed("==", builder.bitcast(inside, ir.IntType(lanes)), ir.IntType(lanes)(-1))


def _reorder(*order: int) -> Any:
    """Rearrange the lanes of each sample in a vector."""

    def emit(builder: Any, vector: Any) -> Any:
        lanes = [start + lane for start in range(0, vector.type.count, 4) for lane in order]
        return _shuffle(builder, vector, vector, lanes)

    return _operation(None, emit)


load4 = _operation(_FOUR, _load(4))
load8 = _operation(_EIGHT, _load(8))
store = _operation(types.none, lambda b, to, v: b.store(v, _as_vector(b, to, v.type.count), align=1))
pack = _operation(_FOUR, _pack)
spread4 = _operation(_FOUR, lambda builder, value: _spread(builder, value, 4))
spread8 = _operation(_EIGHT, lambda builder, value: _spread(builder, value, 8))
twice = _operation(_EIGHT, lambda builder, v: _shuffle(builder, v, v, [0, 1, 2, 3] * 2))
lane = _operation(types.float64, lambda builder, vector, index: builder.extract_element(vector, index))

fma = _operation(None, lambda builder, a, b, c: _llvm(builder, "fmuladd", a, b, c))
"""a * b + c, rounded once where the CPU can."""
absolute = _operation(None, lambda builder, vector: _llvm(builder, "fabs", vector))
lesser = _operation(None, _pick("<"))
greater = _operation(None, _pick(">"))
total = _operation(types.float64, lambda builder, vector: _fold(builder, vector, builder.fadd))
least = _operation(types.float64, lambda b, vector: _fold(b, vector, lambda x, y: _pick("<")(b, x, y)))
totals = _operation(_FOUR, _totals)
"""The sums of four vectors, as the lanes of one."""
within = _operation(types.boolean, _within)
"""Whether every lane is a number no further from 0 than a limit."""

from_wxyz = _reorder(1, 2, 3, 0)
to_wxyz = _reorder(3, 0, 1, 2)
wzyx = _reorder(3, 2, 1, 0)
zwxy = _reorder(2, 3, 0, 1)
yxwz = _reorder(1, 0, 3, 2)


@type_callable(operator.add)  # type: ignore[untyped-decorator]
def _type_offset(context: Any) -> Any:
    return lambda pointer, count: (
        pointer if pointer == _POINTER and isinstance(count, types.Integer) else None
    )


@lower_builtin(operator.add, types.CPointer, types.Integer)  # type: ignore[untyped-decorator]
def _offset(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [values[1]])


@intrinsic  # type: ignore[untyped-decorator]
def start_of(typing: Any, array: Any) -> Any:
    """A pointer to an array's first value. The caller keeps the array alive."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(signature.args[0])(context, builder, values[0]).data

    return _POINTER(array), emit


def stack_area(count: int) -> Any:
    """A function for kernels that gives `count` values on the stack. Indexed by constants, they live in registers."""

    @intrinsic  # type: ignore[untyped-decorator]
    def area(typing: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.bitcast(
                cgutils.alloca_once(builder, ir.ArrayType(_DOUBLE, count)), _DOUBLE.as_pointer()
            )

        return _POINTER(), emit

    return area


def record_view(dtype: Any) -> Any:
    """A function for kernels that reads the memory at a pointer as a record of `dtype`."""
    record = from_dtype(dtype)
    memory = ir.ArrayType(ir.IntType(8), dtype.itemsize).as_pointer()
    return _operation(record, lambda builder, pointer: builder.bitcast(pointer, memory))


def record_copy(dtype: Any, **known: float) -> Any:
    """As `record_view`, but of a copy on the stack in which the `known` fields are constants.

    While the copy is passed only to inlined functions, the compiler folds those constants into them.
    """
    record = from_dtype(dtype)

    def emit(builder: Any, pointer: Any) -> Any:
        copy = cgutils.alloca_once(builder, ir.ArrayType(ir.IntType(64), dtype.itemsize // 8))
        for name, (kind, offset) in dtype.fields.items():
            value_type = _DOUBLE if kind.kind == "f" else ir.IntType(64)
            source = builder.bitcast(builder.gep(pointer, [_INT(offset // 8)]), value_type.as_pointer())
            to = builder.bitcast(builder.gep(copy, [_INT(0), _INT(offset // 8)]), value_type.as_pointer())
            builder.store(value_type(known[name]) if name in known else builder.load(source), to)
        return builder.bitcast(copy, ir.ArrayType(ir.IntType(8), dtype.itemsize).as_pointer())

    return _operation(record, emit)


def _move(builder: Any, to: Any, source: Any, count: Any) -> None:
    cgutils.raw_memmove(builder, to, source, count, 8)


move = _operation(types.none, _move)
"""move(to, source, count): copy values; the two stretches may overlap."""
