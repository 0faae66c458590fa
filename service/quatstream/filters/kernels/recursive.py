"""Recursive least squares on the real regressor, with one covariance P for the four outputs:

    k = P x / (forgetting + x^T P x)        W <- W + k e^T        P <- (P - k x^T P) / forgetting

Forgetting makes P grow without end in any direction that the input leaves still. When a diagonal
entry passes its bound, the filter is told that this weight is what it already is: a made-up sample
that shrinks P there and moves no weight. A well-excited filter never reaches the bound, and is exact.
"""

import math

from quatstream.filters.kernels.compiler import inline, kernel
from quatstream.filters.kernels.memory import inner, scale
from quatstream.filters.kernels.products import update
from quatstream.filters.kernels.vectors import (
    Pointer,
    Record,
    Vector,
    fma,
    load8,
    move,
    spread4,
    spread8,
    store,
)

_HEADROOM = 1e3
"""How far P may grow past its starting value."""


@kernel
def _downdate(covariance: Pointer, g: Pointer, size: int, factor: float) -> None:
    """P <- (P - g g^T) * factor. Both halves get the same operations, so P stays exactly symmetric."""
    for column in range(0, size, 8):
        part = load8(g + column) * -1.0
        for row in range(size):
            at = covariance + (row * size + column)
            store(at, fma(part, g[row], load8(at)) * factor)


@inline
def _multiply(covariance: Pointer, x: Pointer, to: Pointer, size: int) -> None:
    for column in range(0, size, 8):
        a = b = c = d = spread8(0.0)
        for row in range(0, size, 4):
            at = covariance + (row * size + column)
            a = fma(load8(at), x[row], a)
            b = fma(load8(at + size), x[row + 1], b)
            c = fma(load8(at + 2 * size), x[row + 2], c)
            d = fma(load8(at + 3 * size), x[row + 3], d)
        store(to + column, (a + b) + (c + d))


@kernel
def _restart(covariance: Pointer, size: int, start: float) -> None:
    for k in range(0, size * size, 8):
        store(covariance + k, spread8(0.0))
    for k in range(size):
        covariance[k * (size + 1)] = start


@kernel
def recursive_update(p: Record, m: Pointer, e: Vector, variance: float, start: float) -> None:
    """One sample, which counts as 1 / `variance` of a sample. P begins as `start` times the identity."""
    covariance, x, gain, size = m + p.covariance, m + p.x, m + p.gain, p.size
    bound = _HEADROOM * start
    for k in range(size):
        entry = covariance[k * (size + 1)]
        if not entry > 0.0:  # The first sample, or rounding has cost P its definiteness.
            _restart(covariance, size, start)
            break
        if entry > bound:
            move(gain, covariance + k * size, size)
            scale(gain, size, math.sqrt((1.0 - max(0.25 * bound / entry, 1e-6)) / entry))
            _downdate(covariance, gain, size, 1.0)
    _multiply(covariance, x, gain, size)
    spread = inner(x, gain, size)
    if not 0.0 <= spread < math.inf:
        _restart(covariance, size, start)
        return
    inverse = 1.0 / (p.forgetting * variance + spread)
    update(p, m + p.weights, gain, e, spread4(inverse))
    scale(gain, size, math.sqrt(inverse))
    _downdate(covariance, gain, size, 1.0 / p.forgetting)
