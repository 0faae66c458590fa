"""Explicit SIMD vectors for Numba.

A 4-vector holds one sample in the lane order x, y, z, w, with zeros in the lanes that it does not use. An
8-vector holds a stretch of a regressor or of the weights. LLVM splits both to fit the CPU, so the same source
serves AVX-512, AVX2, SSE and NEON. `+ - * /` work lane by lane, and spread a number over the lanes.

Each operation is a NumPy function, which the interpreter runs, under a decorator that gives the same as LLVM.
"""

import inspect
import operator
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model

from quatstream.filters.compiler import checked, internals

if TYPE_CHECKING:
    Vector: TypeAlias = Any
else:
    Vector = checked.Vector

DOUBLE = ir.DoubleType()
_INT = ir.IntType(32)


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"float64x{lanes}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(DOUBLE, vector.lanes))


FOUR, EIGHT = VectorType(4), VectorType(8)


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(lanes)), lanes))


def _spread(builder: Any, value: Any, lanes: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    one = builder.insert_element(ir.VectorType(DOUBLE, 1)(ir.Undefined), value, _INT(0))
    return _shuffle(builder, one, one, [0] * lanes)


def _llvm(builder: Any, name: str, *args: Any) -> Any:
    kind = args[0].type
    function_type = ir.FunctionType(kind, [kind] * len(args))
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    function = internals.declare_function(builder.module, function_type, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


def _signature(wanted: list[Any], result: Any, *given: Any) -> Any:
    """The vectors of a call must be alike. A number may stand for one, and is then taken as a float."""
    vectors = {arg for arg in given if isinstance(arg, VectorType)}
    if len(given) != len(wanted) or len(vectors) > 1 or (result and Vector in wanted and not vectors):
        return None
    arguments = []
    for kind, arg in zip(wanted, given, strict=True):
        if kind is Vector and arg in vectors:
            arguments.append(arg)
        elif isinstance(arg, types.Integer | types.Boolean | types.Float):
            arguments.append(types.int64 if kind is int else types.float64)
        else:
            return None
    return internals.signature(result or next(iter(vectors), types.float64), *arguments)


def _lowering(wanted: list[Any], emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        lanes = max((arg.lanes for arg in call.args if isinstance(arg, VectorType)), default=0)
        pairs = zip(wanted, values, strict=True)
        return emit(builder, *(_spread(builder, v, lanes) if lanes and k is Vector else v for k, v in pairs))

    return lower


def _operation(emit: Callable[..., Any], result: Any = None) -> Callable[[Callable[..., Any]], Any]:
    """Let kernels call a function, as the LLVM that `emit(builder, *values)` writes.

    With no `result`, it works lane by lane: it gives the type of its vectors, and numbers alone give a number.
    """

    def register(function: Callable[..., Any]) -> Any:
        wanted = [kind for name, kind in inspect.get_annotations(function).items() if name != "return"]
        internals.declare(function, partial(_signature, wanted, result))
        lower_builtin(function, types.VarArg(types.Any))(_lowering(wanted, emit))
        return function

    return register


def _operator(function: Callable[..., Any], instruction: str, *patterns: tuple[Any, ...]) -> None:
    wanted = [Vector] * len(patterns[0])

    def typer(*given: Any) -> Any:
        return _signature(wanted, None, *given) if FOUR in given or EIGHT in given else None

    internals.declare(function, typer)
    for pattern in patterns:
        lower_builtin(function, *pattern)(
            _lowering(wanted, lambda builder, *values: getattr(builder, instruction)(*values))
        )


_OPERANDS = (VectorType, VectorType), (VectorType, types.Float), (types.Float, VectorType)
for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _operator(getattr(operator, _name), _instruction, *_OPERANDS)
    _operator(getattr(operator, f"i{_name}"), _instruction, *_OPERANDS)
_operator(operator.neg, "fneg", (VectorType,))


def _pack(builder: Any, *values: Any) -> Any:
    vector = ir.VectorType(DOUBLE, 4)(ir.Undefined)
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


def _if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _within(builder: Any, vector: Any, limit: Any) -> Any:
    lanes = vector.type.count
    inside = builder.fcmp_ordered("<=", _llvm(builder, "fabs", vector), _spread(builder, limit, lanes))
    return builder.icmp_signed("==", builder.bitcast(inside, ir.IntType(lanes)), ir.IntType(lanes)(-1))


def _count_less(builder: Any, a: Any, b: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(a.type.count))
    return builder.ctpop(builder.zext(mask, ir.IntType(64)))


def _either_bits(builder: Any, a: Any, b: Any) -> Any:
    bits = ir.VectorType(ir.IntType(64), a.type.count)
    return builder.bitcast(builder.or_(builder.bitcast(a, bits), builder.bitcast(b, bits)), a.type)


def _reorder(*order: int) -> Any:
    """A function for kernels that rearranges the lanes of each sample in a vector."""

    def lanes(count: int) -> list[int]:
        return [start + lane for start in range(0, count, 4) for lane in order]

    @_operation(lambda builder, v: _shuffle(builder, v, v, lanes(v.type.count)))
    def reordered(v: Vector) -> Vector:
        return v[lanes(len(v))]

    return reordered


def widened(*lanes: int) -> Any:
    """A function for kernels that makes an 8-vector of these lanes of a sample."""

    @_operation(lambda builder, sample: _shuffle(builder, sample, sample, list(lanes)), EIGHT)
    def wide(sample: Vector) -> Vector:
        return sample[list(lanes)]

    return wide


twice = widened(0, 1, 2, 3, 0, 1, 2, 3)
from_wxyz = _reorder(1, 2, 3, 0)
to_wxyz = _reorder(3, 0, 1, 2)
wzyx = _reorder(3, 2, 1, 0)
zwxy = _reorder(2, 3, 0, 1)
yxwz = _reorder(1, 0, 3, 2)


def _cold_call(builder: Any) -> Any:
    kind = ir.FunctionType(ir.VoidType(), [])
    call = builder.call(internals.declare_function(builder.module, kind, "llvm.sideeffect"), [])
    set.add(call.attributes, "cold")  # llvmlite's own `add` does not know this attribute.
    return ir.IntType(1)(0)


@_operation(_cold_call, types.boolean)
def cold_path() -> None:
    """Mark a branch as seldom taken, so that the others get the registers and run on with no jump."""


@_operation(_pack, FOUR)
def pack(x: float, y: float, z: float, w: float) -> Vector:
    return checked.vector([x, y, z, w])


@_operation(lambda builder, value: _spread(builder, value, 4), FOUR)
def broadcast4(value: float) -> Vector:
    return checked.vector([value] * 4)


@_operation(lambda builder, value: _spread(builder, value, 8), EIGHT)
def broadcast8(value: float) -> Vector:
    return checked.vector([value] * 8)


@_operation(lambda builder, low, high: _shuffle(builder, low, high, list(range(8))), EIGHT)
def join(low: Vector, high: Vector) -> Vector:
    return checked.vector([*low, *high])


@_operation(lambda builder, v: _shuffle(builder, v, v, [0, 1, 2, 3]), FOUR)
def low_half(v: Vector) -> Vector:
    return v[:4]


@_operation(lambda builder, v: _shuffle(builder, v, v, [4, 5, 6, 7]), FOUR)
def high_half(v: Vector) -> Vector:
    return v[4:]


@_operation(lambda builder, v, index: builder.extract_element(v, index), types.float64)
def lane(v: Vector, index: int) -> Any:
    if not 0 <= index < len(v):
        raise IndexError(f"a vector of {len(v)} lanes has no lane {index}")
    return v[index]


@_operation(lambda builder, a, b, c: _llvm(builder, "fmuladd", a, b, c))
def fma(a: Vector, b: Vector, c: Vector) -> Vector:
    """Rounded once where the CPU can."""
    return a * b + c


@_operation(lambda builder, v: _llvm(builder, "fabs", v))
def absolute(v: Vector) -> Vector:
    return np.abs(v)


@_operation(lambda builder, v: _llvm(builder, "sqrt", v))
def sqrt(v: Vector) -> Vector:
    return np.sqrt(v)


@_operation(_either_bits)
def either_bits(a: Vector, b: Vector) -> Vector:
    return (a.view(np.int64) | b.view(np.int64)).view(np.float64)


@_operation(_if_less)
def if_less(a: Vector, b: Vector, then: Vector, otherwise: Vector) -> Vector:
    return checked.vector(np.where(a < b, then, otherwise))


@_operation(lambda builder, a, b: _if_less(builder, a, b, a, b))
def minimum(a: Vector, b: Vector) -> Vector:
    return if_less(a, b, a, b)


@_operation(lambda builder, a, b: _if_less(builder, b, a, a, b))
def maximum(a: Vector, b: Vector) -> Vector:
    return if_less(b, a, a, b)


def _folded(v: Vector, combine: Callable[[Any, Any], Any]) -> Any:
    """In the order of `_fold`."""
    lanes = v.tolist()
    while half := len(lanes) // 2:
        lanes = list(map(combine, lanes[:half], lanes[half:]))
    return np.float64(lanes[0])


@_operation(lambda builder, v: _fold(builder, v, builder.fadd), types.float64)
def lane_sum(v: Vector) -> Any:
    return _folded(v, operator.add)


@_operation(lambda builder, v: _fold(builder, builder.fmul(v, v), builder.fadd), types.float64)
def squared_norm(v: Vector) -> Any:
    return lane_sum(v * v)


@_operation(lambda builder, v: _fold(builder, v, lambda a, b: _if_less(builder, a, b, a, b)), types.float64)
def lane_min(v: Vector) -> Any:
    return _folded(v, lambda a, b: a if a < b else b)


@_operation(_totals, FOUR)
def lane_sums(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    return checked.vector([lane_sum(a), lane_sum(b), lane_sum(c), lane_sum(d)])


@_operation(_count_less, types.int64)
def count_less(a: Vector, b: Vector) -> int:
    """The lanes in which a < b."""
    return int(np.count_nonzero(a < b))


@_operation(_within, types.boolean)
def within(v: Vector, limit: Vector) -> bool:
    """Whether every lane is a number no further from 0 than the limit."""
    return bool((np.abs(v) <= limit).all())
