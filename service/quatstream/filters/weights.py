"""Weights as the paper writes them, to and from the kernels' layout.

The public form has a row of four values for each entry of the regressor u. Within each part of u
(a component of x, or an involution of q) the rows run tap by tap, newest first, and input by input.
"""

import numpy as np
from numpy.typing import NDArray

from quatstream.filters.config import Config
from quatstream.filters.kernels.layout import REAL, STRICTLY_LINEAR, WIDELY_LINEAR, Shape
from quatstream.filters.quaternions import CONJUGATE, INVOLUTIONS, PRODUCT
from quatstream.protocol.rows import Array

_LANE_OF = np.array([3, 0, 1, 2])
"""The kernel's lane for each of w, x, y, z."""


def _positions(shape: Shape, kind: int) -> NDArray[np.intp]:
    """Where the kernel keeps each [part, entry, component]; -1 for what a 3D signal leaves out."""
    entries = np.arange(shape.taps * shape.inputs).reshape(shape.taps, shape.inputs)[::-1].reshape(1, -1, 1)
    if kind == STRICTLY_LINEAR:
        return np.asarray(shape.pad + 4 * entries + _LANE_OF)
    if kind == WIDELY_LINEAR:
        return np.asarray(16 * entries + 4 * np.arange(4).reshape(4, 1, 1) + _LANE_OF)
    parts = _LANE_OF.reshape(4, 1, 1)
    index = shape.pad + shape.lanes * entries + parts
    positions = index // 8 * 8 * shape.lanes + 8 * _LANE_OF + index % 8
    return np.where((parts < shape.lanes) & (shape.lanes > _LANE_OF), positions, -1)


def _quaternions(stored: Array, shape: Shape, kind: int) -> Array:
    """A real regressor's channels are W in estimate = W^T x, whose rows are the conjugates of w."""
    values: Array = np.append(stored, 0.0)[_positions(shape, kind)]
    return values * CONJUGATE if kind == REAL else values


def _from_real(weights: Array, kind: int) -> Array:
    """The same filter for another regressor: w = F w_real / 4, or the weights of the real parts."""
    if kind == WIDELY_LINEAR:
        wide: Array = np.einsum("pc,cba,cnb->pna", INVOLUTIONS, PRODUCT, weights) / 4
        return wide
    return weights[:1] if kind == STRICTLY_LINEAR else weights


def export_weights(
    config: Config, shape: Shape, state: Array, steady_share: float, fast_share: float
) -> Array:
    weights = _quaternions(state[shape.sections["weights"]], shape, shape.kind)
    if shape.auto:
        steady = _quaternions(state[shape.sections["steady"]], shape, REAL if shape.solved else shape.kind)
        weights = fast_share * weights + steady_share * (
            _from_real(steady, shape.kind) if shape.solved else steady
        )
    rows = weights.reshape(-1, 4) * (CONJUGATE if config.rule.matrix_weights else 1.0) + 0.0
    return np.roll(rows, -1, axis=1) if config.order == "xyzw" else rows


def import_weights(config: Config, shape: Shape, rows: Array) -> Array:
    rows = np.roll(rows, 1, axis=1) if config.order == "xyzw" else rows
    if shape.kind == REAL and not config.rule.matrix_weights:
        rows = rows * CONJUGATE
    stored = np.zeros(shape.weight_count + 1)
    stored[_positions(shape, shape.kind).reshape(-1, 4)] = rows
    return stored[:-1]
