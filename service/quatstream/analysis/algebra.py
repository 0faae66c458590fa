"""Quaternion products as real matrices. Vectors are laid out as x = col(q_R, q_I, q_J, q_K)."""

import numpy as np

from quatstream.filters.algorithms import Algorithm, Regressor
from quatstream.filters.quaternions import CONJUGATE, INVOLUTIONS, PRODUCT
from quatstream.protocol.rows import Array


def extended_covariance(covariance: Array, regressor: Regressor) -> Array:
    """The paper's C_ext, the real form of E{u u^H}, for a quaternion regressor u and a given C_x."""
    length = len(covariance) // 4
    parts = covariance.reshape(4, length, 4, length)
    if regressor == "widely-linear":
        length *= 4
        parts = np.einsum("pb,bmdn,rd->bpmdrn", INVOLUTIONS, parts, INVOLUTIONS)
    pairs = np.einsum("bac,dae->bdce", PRODUCT, PRODUCT)
    extended: Array = np.einsum("bdce,bmdn->cmen", pairs, parts.reshape(4, length, 4, length), optimize=True)
    return extended.reshape(4 * length, 4 * length)


def real_form(weights: Array, rule: Algorithm) -> Array:
    """The W of `estimate = W^T x` for an algorithm's own weights (wxyz). Leading axes are kept."""
    conjugates = weights if rule.matrix_weights else weights * CONJUGATE
    if rule.regressor == "real":
        return conjugates
    signs = INVOLUTIONS if rule.regressor == "widely-linear" else INVOLUTIONS[:1]
    stacks = conjugates.reshape(*weights.shape[:-2], len(signs), -1, 4)
    table = np.einsum("pc,bco->pbco", signs, PRODUCT)
    matrix: Array = np.einsum("...pnb,pbco->...cno", stacks, table, optimize=True)
    return matrix.reshape(*weights.shape[:-2], -1, 4)


def regressor_gain(rule: Algorithm) -> int:
    """|u|^2 over |x|^2."""
    return 4 if rule.regressor == "widely-linear" else 1


def significant(eigenvalues: Array) -> Array:
    """The eigenvalues of a covariance, with those that are only rounding set to zero."""
    rounding = max(len(eigenvalues) * np.finfo(float).eps * eigenvalues.max(), -2 * eigenvalues.min())
    return np.where(eigenvalues > rounding, eigenvalues, 0.0)


def square_root(covariance: Array) -> Array:
    """R with R^T R = covariance, also where that is singular or its entries differ widely in scale."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 0))
    divisor = np.where(scale > 0, scale, 1.0)
    eigenvalues, vectors = np.linalg.eigh(covariance / divisor / divisor[:, None])
    root: Array = np.sqrt(significant(eigenvalues))[:, None] * vectors.T * scale
    return root
