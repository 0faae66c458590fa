"""Small moves in a filter's memory.

Throughout the kernels `p` is the plan, `m` points at the memory that `layout` describes, `s` is
the record of scalars at its head, and `i` is a sample's index in the tile.
"""

from quatstream.filters.kernels.compiler import inline
from quatstream.filters.kernels.layout import SCALAR_RECORD
from quatstream.filters.kernels.plan import PLAN
from quatstream.filters.kernels.vectors import (
    Pointer,
    Record,
    Vector,
    fma,
    lane,
    load4,
    load8,
    pack,
    record_view,
    spread8,
    store,
    total,
)

plan_at = record_view(PLAN)
scalars_at = record_view(SCALAR_RECORD)


@inline
def row_at(p: Record, m: Pointer, i: int) -> Pointer:
    """Sample i on the line. Negative i reaches into the history."""
    return m + (p.line + (p.depth + i) * p.stride)


@inline
def read(source: Pointer, count: int) -> Vector:
    """Three or four values as a sample."""
    if count == 4:
        return load4(source)
    return pack(source[0], source[1], source[2], 0.0)


@inline
def write(to: Pointer, sample: Vector, count: int) -> None:
    if count == 4:
        store(to, sample)
    else:
        to[0] = lane(sample, 0)
        to[1] = lane(sample, 1)
        to[2] = lane(sample, 2)


@inline
def visible(p: Record) -> Vector:
    """Ones in the lanes that the user sees: a 3D signal's real part is not returned."""
    return pack(1.0, 1.0, 1.0, 1.0 if p.width == 4 else 0.0)


@inline
def power(sample: Vector) -> float:
    return float(total(sample * sample))


@inline
def inner(a: Pointer, b: Pointer, count: int) -> float:
    products = spread8(0.0)
    for k in range(0, count, 8):
        products = fma(load8(a + k), load8(b + k), products)
    return float(total(products))


@inline
def scale(values: Pointer, count: int, factor: float) -> None:
    for k in range(0, count, 8):
        store(values + k, load8(values + k) * factor)
