"""Explicit SIMD vectors for Numba.

A 4-vector holds one sample in the lane order x, y, z, w, with zeros in the lanes that it does not use. An
8-vector holds a stretch of a regressor or of the weights. LLVM splits both to fit the CPU, so the same source
serves AVX-512, AVX2, SSE and NEON. `+ - * /` work lane by lane, and spread a number over the lanes.
"""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

if TYPE_CHECKING:
    Vector: TypeAlias = Any
else:
    Vector = type("Vector", (), {})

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
    function = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


def _operation(result: Any, emit: Callable[..., Any]) -> Any:
    """A function for kernels, from the LLVM that `emit(builder, *values)` writes.

    With `result` None, it gives the type of its vector arguments, and numbers are spread to match. Numbers
    alone give a number.
    """

    def function(*args: Any) -> Any:
        raise TypeError("vector operations run only inside kernels")

    _define(function, (types.VarArg(types.Any),), result, emit)
    return function


def _define(function: Any, pattern: tuple[Any, ...], result: Any, emit: Callable[..., Any]) -> None:
    plain = None if function.__module__ == operator.add.__module__ else types.float64

    def typer(a: Any, b: Any = None, c: Any = None, d: Any = None) -> Any:
        return result or next((arg for arg in (a, b, c, d) if isinstance(arg, VectorType)), plain)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if result is None and signature.return_type != plain:
            values = [_spread(builder, value, signature.return_type.lanes) for value in values]
        return emit(builder, *values)

    type_callable(function)(lambda context: typer)
    lower_builtin(function, *pattern)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        for _pattern in ((VectorType, VectorType), (VectorType, types.Float), (types.Float, VectorType)):
            _define(_operator, _pattern, None, _arithmetic(_instruction))
_define(operator.neg, (VectorType,), None, lambda builder, vector: builder.fneg(vector))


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


def _either_bits(builder: Any, a: Any, b: Any) -> Any:
    bits = ir.VectorType(ir.IntType(64), a.type.count)
    return builder.bitcast(builder.or_(builder.bitcast(a, bits), builder.bitcast(b, bits)), a.type)


def _reorder(*order: int) -> Any:
    """Rearrange the lanes of each sample in a vector."""

    def emit(builder: Any, vector: Any) -> Any:
        lanes = [start + lane for start in range(0, vector.type.count, 4) for lane in order]
        return _shuffle(builder, vector, vector, lanes)

    return _operation(None, emit)


def widened(*lanes: int) -> Any:
    """A function for kernels that makes an 8-vector of these lanes of a sample."""
    return _operation(EIGHT, lambda builder, sample: _shuffle(builder, sample, sample, list(lanes)))


pack = _operation(FOUR, _pack)
spread4 = _operation(FOUR, lambda builder, value: _spread(builder, value, 4))
spread8 = _operation(EIGHT, lambda builder, value: _spread(builder, value, 8))
join = _operation(EIGHT, lambda builder, low, high: _shuffle(builder, low, high, list(range(8))))
twice = widened(0, 1, 2, 3, 0, 1, 2, 3)
lane = _operation(types.float64, lambda builder, vector, index: builder.extract_element(vector, index))

fma = _operation(None, lambda builder, a, b, c: _llvm(builder, "fmuladd", a, b, c))
"""a * b + c, rounded once where the CPU can."""
absolute = _operation(None, lambda builder, vector: _llvm(builder, "fabs", vector))
root = _operation(None, lambda builder, vector: _llvm(builder, "sqrt", vector))
either_bits = _operation(None, _either_bits)
if_less = _operation(None, _if_less)
"""if_less(a, b, then, otherwise), lane by lane."""
lesser = _operation(None, lambda builder, a, b: _if_less(builder, a, b, a, b))
greater = _operation(None, lambda builder, a, b: _if_less(builder, b, a, a, b))
total = _operation(types.float64, lambda builder, vector: _fold(builder, vector, builder.fadd))
power = _operation(types.float64, lambda builder, v: _fold(builder, builder.fmul(v, v), builder.fadd))
"""The sum of the squares of the lanes."""
least = _operation(types.float64, lambda b, vector: _fold(b, vector, lambda x, y: _if_less(b, x, y, x, y)))
totals = _operation(FOUR, _totals)
"""The sums of four vectors, as the lanes of one."""
within = _operation(types.boolean, _within)
"""Whether every lane is a number no further from 0 than a limit."""

from_wxyz = _reorder(1, 2, 3, 0)
to_wxyz = _reorder(3, 0, 1, 2)
wzyx = _reorder(3, 2, 1, 0)
zwxy = _reorder(2, 3, 0, 1)
yxwz = _reorder(1, 0, 3, 2)
