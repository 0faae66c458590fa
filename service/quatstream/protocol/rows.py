"""Whatever a caller passes as samples, as arrays of the right shape. Shared by library and client."""

from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quatstream.protocol.errors import InputError

Array = NDArray[np.float64]
Signal = Literal["quaternion", "vector", "orientation", "rgb"]

LARGEST_VALUE = 1e100
"""Samples beyond this are refused, so that sums of their squares stay finite."""
_FLOAT = np.dtype(np.float64)


def width_of(signal: str) -> int:
    """Values in one sample."""
    return 3 if signal in ("vector", "rgb") else 4


class Result(NamedTuple):
    """One row of each for every sample."""

    estimate: Array
    """Made before the target was seen."""
    error: Array
    """The target less the estimate; NaN for a missing sample."""
    output: Array
    """What the mode is for: the forecast, the cleaned sample, or the system's response."""


class RowFormat(NamedTuple):
    """The fields of a configuration that decide what its rows look like."""

    mode: str
    signal: str
    inputs: int
    width: int
    two_signals: bool

    @classmethod
    def of(cls, mode: str, signal: str, inputs: int) -> "RowFormat":
        return cls(mode, signal, inputs, width_of(signal), mode in ("identify", "cancel"))

    def arrays(self, input: Any, desired: Any) -> tuple[Array, Array]:
        """C-contiguous input and target rows. They are one array unless the mode takes two signals."""
        inputs = self._rows("input", input, self.inputs)
        if not self.two_signals:
            if desired is not None:
                raise InputError(
                    f'mode "{self.mode}" takes only input; leave desired out, or use mode "identify" or "cancel"',
                    "bad_shape",
                )
            return inputs, inputs
        if desired is None:
            raise InputError(f'mode "{self.mode}" needs desired rows beside the input rows', "bad_shape")
        targets = self._rows("desired", desired, 1)
        if len(inputs) != len(targets):
            raise InputError(
                f"input has {len(inputs)} rows but desired has {len(targets)}; send one of each for every sample",
                "bad_shape",
            )
        return inputs, targets

    def _rows(self, name: str, values: Any, signals: int) -> Array:
        need = self.width * signals
        rows = (
            values if type(values) is np.ndarray and values.dtype is _FLOAT else _numbers(name, values, need)
        )
        if rows.ndim == 1:
            rows = rows.reshape(1, -1) if rows.size else rows.reshape(0, need)
        if rows.ndim != 2:
            raise InputError(f"{name} has shape {rows.shape}, but must be rows of {need} values", "bad_shape")
        if (found := rows.shape[1]) != need:
            fix = {3 * signals: 'use signal "vector"', 4 * signals: 'use signal "quaternion"'}
            several = f" for each of {signals} inputs" if signals > 1 else ""
            raise InputError(
                f'{name} rows have {found} values, but signal "{self.signal}" needs {self.width}{several}; '
                + fix.get(found, "send one row for each sample"),
                "bad_shape",
            )
        return np.ascontiguousarray(rows)


def _numbers(name: str, values: Any, need: int) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} rows differ in length; each must have {need} values", "bad_shape") from None
    if array.dtype.kind not in "fiu":
        for value in array.flat:
            if value is not None and (isinstance(value, bool) or not isinstance(value, Real)):
                kind = "text" if isinstance(value, str | bytes) else f"a {type(value).__name__}"
                raise InputError(f"{name} holds {kind}, but must be numbers, with NaN for a missing sample")
    try:
        converted = array.astype(np.float64)
    except OverflowError:
        raise InputError(f"{name} holds a number beyond {LARGEST_VALUE:g}", "not_finite") from None
    return np.where(values.mask, np.nan, converted) if np.ma.isMaskedArray(values) else converted


def check_range(inputs: Array, targets: Array) -> None:
    for name, rows in (("input", inputs), ("desired", targets))[: 1 if targets is inputs else 2]:
        if rows.size and max(np.fmax.reduce(rows, None), -np.fmin.reduce(rows, None)) > LARGEST_VALUE:
            row, column = np.argwhere(np.abs(rows) > LARGEST_VALUE)[0]
            raise InputError(
                f"{name} row {row} holds {rows[row, column]}, but values must be finite and within "
                f"{LARGEST_VALUE:g}; mark a missing sample with NaN (null in JSON)",
                "not_finite",
            )
