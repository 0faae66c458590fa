"""Regressors, and the anchor that an estimate is measured from.

A numeric step uses the samples as they are (RAW). Real signals sit on large offsets, so "auto" works
around an anchor, and zero weights already give a sensible answer:

    INCREMENTS  predict            the last sample            x holds the steps between samples
    LEVELLED    denoise            a running level            x holds the samples less that level
    CENTRED     identify, cancel   the target's running mean  x holds the samples less their means
    PIXELS      with image_width   mean of left and upper     x holds the neighbours less that mean
"""

from quatstream.filters.kernels.compiler import inline, kernel
from quatstream.filters.kernels.layout import CENTRED, INCREMENTS, LEVELLED, PIXELS, WIDELY_LINEAR
from quatstream.filters.kernels.memory import plan_at, power, read, row_at, scalars_at, write
from quatstream.filters.kernels.plan import MASK_AT, TRUTH_AT
from quatstream.filters.kernels.vectors import Pointer, Record, Vector, load4, load8, pack, spread4, store

_LONGEST_BRIDGE = 64


@inline
def involutions(to: Pointer, source: Pointer, count: int) -> None:
    """Each of the quaternions in `count` values, as q, q^i, q^j, q^k."""
    for k in range(0, count, 4):
        q, at = load4(source + k), to + 4 * k
        store(at, q)
        store(at + 4, q * pack(1.0, -1.0, -1.0, 1.0))
        store(at + 8, q * pack(-1.0, 1.0, -1.0, 1.0))
        store(at + 12, q * pack(-1.0, -1.0, 1.0, 1.0))


@kernel
def _pixels(plan: Pointer, m: Pointer, i: int) -> Vector:
    """The neighbours of pixel i. One outside the image counts as equal to the anchor."""
    p = plan_at(plan)
    width, lanes = p.image_width, p.lanes
    row, column = divmod(int(scalars_at(m).samples) + i, width)
    anchor = spread4(0.0)
    if p.auto and (row or column):
        left = read(row_at(p, m, i - (1 if column else width)), lanes)
        upper = read(row_at(p, m, i - (width if row else 1)), lanes)
        anchor = (left + upper) * 0.5
    places = plan + (TRUTH_AT + p.has_truth * p.weight_count)
    store(m + p.x, load8(plan + MASK_AT) * 0.0)
    for tap in range(p.taps):
        up, right = int(places[2 * tap]), int(places[2 * tap + 1])
        value = spread4(0.0)
        if up <= row and 0 <= column + right < width:
            value = read(row_at(p, m, i - up * width + right), lanes) - anchor
        write(m + (p.x + p.size - (tap + 1) * lanes), value, lanes)
    return anchor


@inline
def build(p: Record, plan: Pointer, m: Pointer, newest: int) -> Vector:
    """Fill x, and u if it differs, from the window that ends at sample `newest`. Returns the anchor."""
    x, size, stride = m + p.x, p.size, p.stride
    window = row_at(p, m, newest + 1) + -size
    anchor = spread4(0.0)
    if p.source == INCREMENTS:
        anchor = read(row_at(p, m, newest), p.lanes)
        for k in range(0, size, 8):
            store(x + k, load8(window + k) - load8(window + (k - stride)))
    elif p.source == CENTRED:
        anchor = load4(m + (p.means + size))
        for k in range(0, size, 8):
            store(x + k, load8(window + k) - load8(m + (p.means + k)))
    elif p.source == LEVELLED:
        anchor = load4(m + (p.levels + 4 * (newest + 1)))
        store(x, load8(window))
        for k in range(p.pad, size, stride):
            store(x + k, load4(window + k) - anchor)
    elif p.source == PIXELS:
        anchor = _pixels(plan, m, newest + 1)
    else:
        for k in range(0, size, 8):
            store(x + k, load8(window + k))
    if p.pad:
        store(x, load8(x) * load8(plan + MASK_AT))
    if p.kind == WIDELY_LINEAR:
        involutions(m + p.u, x + p.pad, size - p.pad)
    return anchor


@inline
def learner_regressor(p: Record, m: Pointer) -> Pointer:
    return m + (p.u if p.kind == WIDELY_LINEAR else p.x)


@kernel
def bridge(p: Record, m: Pointer, i: int, anchor: Vector, energy: float) -> Vector:
    """A stand-in for sample i, which is missing: one step along the way to the latest forecast.

    A predictor fed on its own forecasts can run away. So the last row is held once a gap is long, or
    the forecast is further from `anchor` than the regressor's `energy` before the gap makes plausible.
    """
    s = scalars_at(m)
    if s.gap == 0:
        s.gap_energy = energy
    last = read(row_at(p, m, i - 1), p.lanes)
    forecast = load4(m + (p.guesses + 4 * (i + p.lag - 1)))
    if p.width == 3:
        forecast = forecast * pack(1.0, 1.0, 1.0, 0.0)
    if s.gap >= _LONGEST_BRIDGE or not power(forecast - anchor) <= 4.0 * p.lag * p.lag * s.gap_energy:
        return last
    return forecast if p.lag == 1 else last + (forecast - last) / float(p.lag)
