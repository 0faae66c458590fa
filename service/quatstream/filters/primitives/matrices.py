"""Symmetric matrices, whose rows are whole vectors."""

from quatstream.filters.compiler.jit import kernel, noinline
from quatstream.filters.compiler.spans import Rows, Values, load4, load8, store
from quatstream.filters.compiler.vectors import broadcast4, broadcast8, fma, lane, pack


@kernel
def _eliminate_below(system: Rows, top: int) -> None:
    """Take four pivot rows at once from those below them, which are so loaded and stored a quarter as often."""
    a, b, c, d = system[top], system[top + 1], system[top + 2], system[top + 3]
    inverses = -1.0 / pack(a[top], b[top + 1], c[top + 2], d[top + 3])
    for left in range((top + 4) & ~7, len(a), 8):
        p, q = load8(a + left) * lane(inverses, 0), load8(b + left) * lane(inverses, 1)
        r, s = load8(c + left) * lane(inverses, 2), load8(d + left) * lane(inverses, 3)
        for row in range(top + 4, min(left + 8, len(system))):
            at = system[row] + left
            store(at, fma(s, d[row], fma(r, c[row], fma(q, b[row], fma(p, a[row], load8(at))))))


@kernel
@noinline
def solve(system: Rows) -> bool:
    """Solve A s = b in place, for a positive definite A of which only the upper triangle is read.

    Each row holds a row of A, padded to whole vectors, and then eight values that start with a sample of b. That
    sample becomes the row of s. Returns False if rounding has cost A its definiteness.
    """
    count, pitch = len(system), len(system[0])
    for top in range(0, count, 4):
        end = min(top + 4, count)
        for k in range(top, end):
            pivots = system[k]
            if not pivots[k] > 0.0:
                return False
            for row in range(k + 1, end):
                factor, entries, left = pivots[row] * (-1.0 / pivots[k]), system[row], top & ~7
                while left < pitch:
                    store(entries + left, fma(load8(pivots + left), factor, load8(entries + left)))
                    left += 8
        if end < count:
            _eliminate_below(system, top)
    right = pitch - 8
    for k in range(count - 1, -1, -1):
        equation = system[k]
        known = other = broadcast4(0.0)
        for column in range(count - 1, k, -1):
            known, other = fma(load4(system[column] + right), equation[column], other), known
        store(equation + right, (load4(equation + right) - (known + other)) * (1.0 / equation[k]))
    return True


@kernel
def symmetric_product(to: Values, matrix: Rows, x: Values) -> None:
    """to <- P x.

    This and `downdate` go along eight rows at a time. A walk down the whole of a column would keep to a few sets of
    the cache, and one along a single row is mostly the loop's own work if that is short.
    """
    for top in range(0, len(x), 8):
        for left in range(0, len(x), 8):
            even, odd = load8(to + left) if top else broadcast8(0.0), broadcast8(0.0)
            for k in range(8):
                even, odd = odd, fma(load8(matrix[top + k] + left), x[top + k], even)
            store(to + left, even + odd)


@kernel
@noinline
def downdate(matrix: Rows, g: Values, factor: float) -> None:
    """P <- (P - g g^T) * factor. Both halves get the same operations, so P stays exactly symmetric."""
    for top in range(0, len(g), 8):
        for left in range(0, len(g), 8):
            part = -load8(g + left)
            for k in range(8):
                at = matrix[top + k] + left
                store(at, fma(part, g[top + k], load8(at)) * factor)
