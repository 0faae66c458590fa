"""Views of memory for kernels: `Values` of numbers, `Samples` of 4-vectors, `Eights` of 8-vectors, `Rows` of `Values`.

`span[i]` is an item, `span[a:b]` a stretch, and `span + n` the rest from item n on. An index below zero lies
before the first item: it does not count from the end. Spans spare kernels Numba's reference counting, and know
the ends of their field only when bounds are checked.

Each operation is a function on the interpreter's spans, under a decorator that gives its types and its LLVM.
"""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model

from quatstream.filters.compiler import checked, internals
from quatstream.filters.compiler.jit import CHECKED
from quatstream.filters.compiler.vectors import DOUBLE, EIGHT, FOUR, Vector, VectorType

if TYPE_CHECKING:
    Values: TypeAlias = Any
    Samples: TypeAlias = Any
    Eights: TypeAlias = Any
    Rows: TypeAlias = Any
else:
    Values, Samples, Eights, Rows = checked.Values, checked.Samples, checked.Eights, checked.Rows

WHOLE = ir.IntType(64)


class SpanType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, item: Any, pitch: int | None) -> None:
        self.item, self.pitch = item, pitch
        super().__init__(name=name)


VALUES = SpanType("Values", types.float64, 1)
ROWS = SpanType("Rows", VALUES, None)
SPANS = {
    Values: VALUES,
    Samples: SpanType("Samples", FOUR, 4),
    Eights: SpanType("Eights", EIGHT, 8),
    Rows: ROWS,
}


@register_model(SpanType)
class _SpanModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, span: SpanType) -> None:
        pointer = types.CPointer(types.float64)
        members = [("start", pointer), ("length", types.int64), ("pitch", types.int64)]
        super().__init__(manager, span, members + [("low", pointer), ("high", pointer)] * CHECKED)


class Span(NamedTuple):
    """A span's parts, as LLVM values. `ends` holds the ends of its field, if they are checked."""

    start: Any
    length: Any
    pitch: Any
    ends: tuple[Any, ...]

    @classmethod
    def of(cls, builder: Any, kind: SpanType, value: Any) -> "Span":
        start, length, pitch, *ends = (builder.extract_value(value, k) for k in range(len(value.type)))
        return cls(start, length, WHOLE(kind.pitch) if kind.pitch else pitch, tuple(ends))

    @classmethod
    def whole(cls, builder: Any, start: Any, length: Any, pitch: Any) -> "Span":
        ends = (start, builder.gep(start, [builder.mul(length, pitch)])) if CHECKED else ()
        return cls(start, length, pitch, ends)

    def value(self, builder: Any) -> Any:
        return internals.make_struct(builder, [self.start, self.length, self.pitch, *self.ends])

    def shifted(self, builder: Any, items: Any) -> "Span":
        start = builder.gep(self.start, [builder.mul(items, self.pitch)])
        return self._replace(start=start, length=builder.sub(self.length, items))

    def checked(self, context: Any, builder: Any, count: Any) -> Any:
        """The address of the first `count` values."""
        if CHECKED:
            below = builder.icmp_unsigned("<", self.start, self.ends[0])
            above = builder.icmp_unsigned(">", builder.gep(self.start, [count]), self.ends[1])
            with internals.if_unlikely(builder, builder.or_(below, above)):
                internals.emit_raise(context, builder, IndexError, "stepped outside a field")
        return self.start


def noalias(instruction: Any, group: str) -> Any:
    """Tell LLVM that this load or store touches nothing of another group, so it may keep that in registers."""
    add = instruction.module.add_metadata
    kind = add([group, add(["quatstream"]), WHOLE(0)])
    instruction.set_metadata("tbaa", add([kind, kind, WHOLE(0)]))
    return instruction


def _load(context: Any, builder: Any, span: Span, kind: Any) -> Any:
    address = span.checked(context, builder, WHOLE(getattr(kind, "lanes", 1)))
    pointer = builder.bitcast(address, context.get_value_type(kind).as_pointer())
    return noalias(builder.load(pointer, align=8), "spans")


def _store(context: Any, builder: Any, span: Span, value: Any) -> None:
    address = span.checked(context, builder, WHOLE(getattr(value.type, "count", 1)))
    noalias(builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=8), "spans")


def _operation(
    typer: Callable[..., Any], emit: Callable[..., Any], first: Any = SpanType
) -> Callable[[Callable[..., Any]], Any]:
    """Let kernels call a function whose first argument is a span.

    `typer(*types)` gives the result's type and the arguments', and `emit(context, builder, call, *values)` the code.
    """

    def typed(*given: Any) -> Any:
        fits = len(given) == typer.__code__.co_argcount and isinstance(given[0], first)
        found = typer(*given) if fits else (None,)
        return None if None in found else internals.signature(*found)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        pairs = zip(call.args, values, strict=True)
        parts = [Span.of(builder, kind, v) if isinstance(kind, SpanType) else v for kind, v in pairs]
        made = emit(context, builder, call, *parts)
        return made.value(builder) if isinstance(made, Span) else made or internals.no_value(context)

    def register(function: Callable[..., Any]) -> Any:
        internals.declare(function, typed)
        lower_builtin(function, first, types.VarArg(types.Any))(lower)
        return function

    return register


def _index(given: Any) -> Any:
    return types.int64 if isinstance(given, types.Integer | types.Boolean) else None


def _item_types(span: SpanType, index: Any) -> tuple[Any, ...]:
    return (span, span, index) if isinstance(index, types.SliceType) else (span.item, span, _index(index))


def _item(context: Any, builder: Any, call: Any, span: Span, index: Any) -> Any:
    if isinstance(call.args[1], types.SliceType):
        start, stop = builder.extract_value(index, 0), builder.extract_value(index, 1)
        return span.shifted(builder, start)._replace(length=builder.sub(stop, start))
    item = span.shifted(builder, index)
    if call.return_type == VALUES:
        return item._replace(length=span.pitch)
    return _load(context, builder, item, call.return_type)


def _move(context: Any, builder: Any, call: Any, to: Span, source: Span) -> None:
    count = builder.mul(source.length, source.pitch)
    addresses = to.checked(context, builder, count), source.checked(context, builder, count)
    internals.memmove(builder, *addresses, count, 8)


def _store_byte(context: Any, builder: Any, call: Any, span: Span, index: Any, value: Any) -> None:
    span.shifted(builder, builder.ashr(index, WHOLE(3))).checked(context, builder, WHOLE(1))
    byte = ir.IntType(8)
    address = builder.gep(builder.bitcast(span.start, byte.as_pointer()), [index])
    noalias(builder.store(builder.trunc(value, byte), address), "bytes")


def _view(context: Any, builder: Any, call: Any, array: Any) -> Span:
    data, items = internals.array_data(context, builder, call.args[0], array)
    each = 64 // call.args[0].dtype.bitwidth
    count = builder.udiv(builder.add(items, WHOLE(each - 1)), WHOLE(each))
    return Span.whole(builder, builder.bitcast(data, DOUBLE.as_pointer()), count, WHOLE(1))


_operation(_item_types, _item)(operator.getitem)
_operation(
    lambda span, index, item: (types.none, span, _index(index), span.item),
    lambda context, builder, call, span, index, item: _store(
        context, builder, span.shifted(builder, index), item
    ),
)(operator.setitem)
_operation(
    lambda span, items: (span, span, _index(items)),
    lambda context, builder, call, span, items: span.shifted(builder, items),
)(operator.add)
_operation(lambda span: (types.int64, span), lambda context, builder, call, span: span.length)(len)


@_operation(lambda span: (FOUR, span), lambda context, builder, _, span: _load(context, builder, span, FOUR))
def load4(span: Values) -> Vector:
    return checked.vector(span.window(4))


@_operation(
    lambda span: (EIGHT, span), lambda context, builder, _, span: _load(context, builder, span, EIGHT)
)
def load8(span: Values) -> Vector:
    return checked.vector(span.window(8))


@_operation(
    lambda span: (types.int64, span),
    lambda context, builder, _, span: _load(context, builder, span, types.int64),
)
def load_whole(span: Values) -> int:
    """The first value's bits, as an integer."""
    return int(np.asarray(span.window(1)).view(np.int64)[0])


@_operation(
    lambda span, vector: (types.none, span, vector if isinstance(vector, VectorType) else None),
    lambda context, builder, call, span, vector: _store(context, builder, span, vector),
)
def store(span: Values, vector: Vector) -> None:
    """Put its 4 or 8 values at the start of the span."""
    span.window(len(vector))[:] = vector


@_operation(lambda span, index, value: (types.none, span, types.int64, types.int64), _store_byte)
def store_byte(span: Values, index: int, value: int) -> None:
    """For a span over an array of bytes."""
    span[index] = value


@_operation(lambda to, source: (types.none, to, source), _move)
def move(to: Values, source: Values) -> None:
    """Copy all of `source`. The two may overlap."""
    count = source.length * source.pitch
    to.window(count)[:] = source.window(count)


@_operation(
    lambda span: (VALUES, span),
    lambda context, builder, call, span: span._replace(length=builder.mul(span.length, span.pitch)),
)
def flat(span: Rows) -> Values:
    """The same memory as `Values`."""
    return checked.Values(span.extent, span.start, span.length * span.pitch, 1)


@_operation(
    lambda values, count, width: (ROWS, values, types.int64, types.int64),
    lambda context, builder, call, values, count, width: values._replace(length=count, pitch=width),
)
def as_rows(values: Values, count: int, width: int) -> Rows:
    """The same memory as `Rows`."""
    return checked.Rows(values.extent, values.start, count, width)


@_operation(lambda array: (VALUES, array), _view, types.Buffer)
def values_of(array: Any) -> Values:
    """A C-contiguous array, or bytes, as `Values`. The caller keeps it alive."""
    values = np.frombuffer(array) if isinstance(array, bytes) else array.reshape(-1)
    return checked.Values(checked.Extent("an array", values), 0, len(values), 1)


def local_values(count: int) -> Any:
    """A function for kernels that gives room for `count` values, until the kernel that called it returns.

    Indexed by constants, they live in registers.
    """

    def room() -> Values:
        return values_of(np.full(count, np.nan))

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        start = builder.bitcast(
            internals.stack_slot(builder, ir.ArrayType(DOUBLE, count)), DOUBLE.as_pointer()
        )
        return Span.whole(builder, start, WHOLE(count), WHOLE(1)).value(builder)

    internals.declare(room, lambda: VALUES())
    lower_builtin(room)(lower)
    return room
