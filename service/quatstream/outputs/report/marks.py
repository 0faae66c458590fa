"""The samples that a chart points at. They are told from the rows alone, against their neighbours."""

import numpy as np

from quatstream.protocol.rows import Array

_MOST_MARKS = 1000
_OUTLIER, _ANOMALY = 6.0, 5.0
"""Times the upper quartile and the ninth decile of the sizes: 7 and 8 standard deviations of white noise."""


def _usual(values: Array, share: float) -> Array:
    """The size that this share of each column's known values stay within."""
    sizes = [np.abs(column[~np.isnan(column)]) for column in values.T]
    return np.array([np.quantile(column, share) if len(column) else np.inf for column in sizes])


def _ratios(values: Array, limits: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.nan_to_num(np.abs(values) / limits)


def outlying(before: Array, removed: Array) -> Array:
    """Over 1 where far more was removed than is usual, and than the signal moves in one step."""
    steps = np.diff(before, axis=0) / np.sqrt(2)
    return _ratios(removed, _OUTLIER * np.maximum(_usual(removed, 0.75), _usual(steps, 0.75)))


def surprising(errors: Array) -> Array:
    """Over 1 where a stretch of unusually large errors begins."""
    ratios = _ratios(errors, _ANOMALY * _usual(errors, 0.9))
    ratios[1:][ratios[:-1] > 1] = 0.0
    return ratios


class Marks:
    """The strongest of them, as rows of: strength, row, column, value."""

    def __init__(self) -> None:
        self._marks = np.empty((0, 4))

    def add(self, first_row: int, ratios: Array, values: Array) -> None:
        found = rows, columns = np.nonzero(ratios > 1)
        marks = np.vstack(
            [self._marks, np.column_stack([ratios[found], first_row + rows, columns, values[found]])]
        )
        self._marks = marks[np.argsort(-marks[:, 0], kind="stable")[:_MOST_MARKS]]

    def of(self, column: int) -> list[list[float]]:
        """Pairs of row and value, in order."""
        return sorted(self._marks[self._marks[:, 2] == column][:, [1, 3]].tolist())
