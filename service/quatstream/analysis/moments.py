"""Second-order statistics of the regressor, from a covariance or from samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from quatstream.analysis.settings import DEFAULT_TAPS, MAX_QUATERNIONS, MAX_ROWS, Settings
from quatstream.filters.config import Config
from quatstream.protocol.errors import InputError
from quatstream.protocol.rows import Array, check_range, width_of

_TOLERANCE = 1e-6
"""Asymmetry and negative eigenvalues below this share are rounding, as in single precision."""
_POWER_RANGE = 1e60
_WINDOWS_AT_ONCE = 4096


@dataclass(frozen=True)
class Recording:
    """What samples tell beyond C_x. `mean` and `centred` are of x with the target's four values appended."""

    count: int
    mean: Array
    centred: Array
    peak_energy: float
    """The largest |x|^2."""


@dataclass(frozen=True)
class Moments:
    config: Config
    covariance: Array
    """C_x = E{x x^T}, offset included. Always 4N square: a 3D signal's real part is zeros."""
    recording: Recording | None = None

    @property
    def true_weights(self) -> Array | None:
        rows = self.config.true_weights
        return None if rows is None else np.roll(rows, int(self.config.order == "xyzw"), axis=1)


def from_covariance(covariance: ArrayLike, settings: Settings) -> Moments:
    matrix = _checked_covariance(covariance)
    size = len(matrix)
    if settings.signal is not None:
        width = width_of(settings.signal)
    elif settings.taps is not None:
        width = 3 if size == 3 * settings.taps * settings.inputs else 4
    else:
        width = 3 if size % 4 and not size % 3 else 4
    taps = settings.taps or size // (width * settings.inputs)
    if size != width * taps * settings.inputs:
        raise InputError(
            f"covariance has {size} rows, but must have {width} x taps x inputs: it is E{{x x^T}} for "
            'x = col(q_R, q_I, q_J, q_K), or for col(q_I, q_J, q_K) with signal "vector"',
            "bad_shape",
        )
    mode = "identify" if settings.horizon == 1 else "predict"
    config = settings.config(mode=mode, signal=settings.signal or _signal_of(width), taps=taps)
    return Moments(config, np.pad(matrix, (size // width * (4 - width), 0)))


def _signal_of(width: float) -> str:
    return "vector" if width == 3 else "quaternion"


def _checked_covariance(covariance: ArrayLike) -> Array:
    try:
        matrix = np.asarray(covariance)
    except ValueError:
        raise InputError("covariance must be square, but its rows differ in length", "bad_shape") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"covariance must be a square matrix, but has shape {matrix.shape}; a signal goes in samples",
            "bad_shape",
        )
    if len(matrix) > 4 * MAX_QUATERNIONS:
        raise InputError(
            f"covariance has {len(matrix)} rows, but the limit is {4 * MAX_QUATERNIONS}; analyse fewer taps",
            "limit_exceeded",
        )
    if matrix.dtype.kind not in "fiu" or not np.isfinite(matrix).all():
        raise InputError("covariance must hold only real, finite numbers", "not_finite")
    matrix = matrix.astype(float)
    largest = float(np.abs(matrix).max())
    _check_power("covariance", largest)
    asymmetry = np.abs(matrix - matrix.T)
    if asymmetry.max() > _TOLERANCE * largest:
        row, column = divmod(int(asymmetry.argmax()), len(matrix))
        raise InputError(
            f"covariance is not symmetric: [{row}][{column}] is {matrix[row, column]:g}, but "
            f"[{column}][{row}] is {matrix[column, row]:g}; compute it as the mean of x x^T"
        )
    symmetric: Array = (matrix + matrix.T) / 2
    eigenvalues = np.linalg.eigvalsh(symmetric)
    if eigenvalues[0] < -_TOLERANCE * eigenvalues[-1]:
        raise InputError(
            f"covariance is not positive semi-definite: it has the eigenvalue {eigenvalues[0]:.4g}; "
            "compute it as the mean of x x^T and keep all its digits, or give samples"
        )
    return symmetric


def _check_power(name: str, power: float) -> None:
    if power == 0:
        raise InputError(f"{name} has no power, so there is nothing to learn from; give a signal that moves")
    if not 1 / _POWER_RANGE <= power <= _POWER_RANGE:
        raise InputError(
            f"{name} has a power of {power:.3g}, outside {1 / _POWER_RANGE:g} to {_POWER_RANGE:g}; "
            "bring it to more ordinary units",
            "limit_exceeded",
        )


def _first_row_length(samples: Any) -> int:
    """Zero for what has no rows; the row format then says what is wrong with it."""
    try:
        return len(samples[0]) if isinstance(samples, list | tuple) else int(np.shape(samples)[1])
    except (IndexError, TypeError):
        return 0


def from_samples(samples: ArrayLike, desired: ArrayLike | None, settings: Settings) -> Moments:
    """Without `desired`, the target is the signal itself, `horizon` samples after the regressor."""
    if desired is None and settings.inputs > 1:
        raise InputError("inputs above 1 needs desired rows beside the samples", "bad_shape")
    config = settings.config(
        mode="predict" if desired is None else "identify",
        signal=settings.signal or _signal_of(_first_row_length(samples) / settings.inputs),
        taps=settings.taps or DEFAULT_TAPS,
    )
    input_rows, target_rows = config.row_format.arrays(samples, desired)
    if input_rows.size > 4 * MAX_ROWS:
        raise InputError(
            f"samples holds {input_rows.size:,} values, but the limit is {4 * MAX_ROWS:,}; "
            "analyse a stretch that includes the loudest part",
            "limit_exceeded",
        )
    check_range(input_rows, target_rows)
    inputs = _quaternions(input_rows, config)
    targets = inputs if desired is None else _quaternions(target_rows, config)
    lag = config.horizon if desired is None else 0
    newest = _whole_windows(inputs, targets, config.taps, lag)
    mean, centred = _window_moments(inputs, targets[lag:, 0], newest, config.taps)
    second = centred + np.outer(mean, mean)
    _check_power("samples", float(second.diagonal()[:-4].sum()))
    if target_power := float(second.diagonal()[-4:].sum()):
        _check_power("samples" if desired is None else "desired", target_power)
    recording = Recording(len(newest), mean, centred, _peak_energy(inputs, config.taps))
    return Moments(config, second[:-4, :-4], recording)


def _quaternions(rows: Array, config: Config) -> Array:
    """[row, signal, wxyz], as the filter sees them. A missing sample is NaN throughout."""
    values = rows.reshape(len(rows), rows.shape[1] // config.width, config.width)
    if config.width == 3:
        values = np.pad(values, ((0, 0), (0, 0), (1, 0)))
    elif config.order == "xyzw":
        values = np.roll(values, 1, axis=2)
    values = np.where(np.isnan(values).any(axis=2, keepdims=True), np.nan, values)
    if config.signal == "orientation":
        for signal in values.swapaxes(0, 1):
            _align(signal)
    return values


def _align(orientations: Array) -> None:
    """In place: unit norm, and of q and -q the one nearer to the sample before."""
    norms = np.linalg.norm(orientations, axis=1)
    known = norms > 0
    units = orientations[known] / norms[known, None]
    flips = np.where(np.sum(units[1:] * units[:-1], axis=1) < 0, -1.0, 1.0)
    units[1:] *= np.cumprod(flips)[:, None]
    orientations[known], orientations[~known] = units, np.nan


def _whole_windows(inputs: Array, targets: Array, taps: int, lag: int) -> NDArray[np.intp]:
    """The newest row of each regressor that has all its samples, and its target too."""
    gaps = np.r_[0, np.cumsum(np.isnan(inputs[:, :, 0]).any(axis=1))]
    newest = np.arange(taps - 1, len(inputs) - lag)
    whole = (gaps[newest + 1] == gaps[newest + 1 - taps]) & ~np.isnan(targets[newest + lag, 0, 0])
    if not whole.any():
        raise InputError(
            f"samples needs at least {taps + lag} rows on end with none missing, and its {len(inputs)} rows "
            "hold no such stretch; give more samples, or use fewer taps",
            "bad_shape",
        )
    return np.flatnonzero(whole) + taps - 1


def _window_moments(
    inputs: Array, targets: Array, newest: NDArray[np.intp], taps: int
) -> tuple[Array, Array]:
    """Sums are taken about the median, so that a large offset does not swamp a small signal."""
    level = np.median(inputs[newest], axis=0)
    origin = np.r_[np.tile(level.T, taps).ravel(), np.median(targets[newest], axis=0)]
    total, products = np.zeros(len(origin)), np.zeros((len(origin), len(origin)))
    for start in range(0, len(newest), _WINDOWS_AT_ONCE):
        rows = newest[start : start + _WINDOWS_AT_ONCE]
        regressors = np.moveaxis(inputs[rows[:, None] - np.arange(taps)], 3, 1).reshape(len(rows), -1)
        block = np.hstack([regressors, targets[rows]]) - origin
        total += block.sum(axis=0)
        products += block.T @ block
    shift = total / len(newest)
    return origin + shift, products / len(newest) - np.outer(shift, shift)


def _peak_energy(inputs: Array, taps: int) -> float:
    """A missing sample counts as the one before it."""
    energy = np.square(inputs).sum(axis=2)
    last_known = np.maximum.accumulate(np.where(np.isnan(energy), 0, np.arange(len(energy))[:, None]), axis=0)
    held = np.nansum(np.take_along_axis(energy, last_known, axis=0), axis=1)
    return float(sliding_window_view(held, taps).sum(axis=1).max())
