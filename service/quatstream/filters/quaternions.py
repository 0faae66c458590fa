"""Quaternion arithmetic as tables, with components in the order 1, i, j, k."""

import numpy as np

_SIGNS = np.array([[1.0, 1, 1, 1], [1, -1, 1, -1], [1, -1, -1, 1], [1, 1, -1, -1]])

PRODUCT = _SIGNS[:, :, None] * np.eye(4)[np.bitwise_xor.outer(np.arange(4), np.arange(4))]
"""[a, b] is the product of the units a and b."""
INVOLUTIONS = _SIGNS * _SIGNS.T
"""[p, c] is the sign of component c in q, q^i, q^j or q^k: minus where the two units do not commute."""
CONJUGATE = _SIGNS.diagonal()
"""The sign of each component in q*."""
