"""`at(t)`: a tracked signal at any moment near its newest row. Shared by library and client."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from quatstream.protocol.errors import InputError
from quatstream.protocol.rows import SECONDS, WIDTHS, Array, RowFormat, parts_of


def horizon_of(config: Mapping[str, Any]) -> float:
    """How far an output lies ahead of its row, in the unit of `t`."""
    if config["horizon_s"] is not None:
        return float(config["horizon_s"] / SECONDS[config["time_unit"] or "s"])
    return float(config["horizon"] / (config["rate_hz"] or 1.0))


def check_extrapolates(config: Mapping[str, Any]) -> None:
    if config["mode"] != "track":
        raise InputError('at(t) needs mode "track"', "bad_config")
    if config["lookahead"]:
        raise InputError("at(t) starts from the newest sample, so it needs lookahead 0", "bad_config")
    if config["time_unit"] and config["horizon"]:
        raise InputError("with time_unit, at(t) needs horizon_s in place of horizon", "bad_config")


def extrapolate(config: Mapping[str, Any], moment: float, output: Array, velocity: Array, t: Any) -> Array:
    """A row for each of the times `t`, or one row for one time, from a row of a result whose output is for `moment`.

    A position goes on at its velocity, and an orientation turns at its angular rate.

    >>> config = {"signal": "point", "time_unit": "ms", "order": "wxyz"}
    >>> extrapolate(config, 1000.0, np.array([1.0, 2.0]), np.array([10.0, 0.0]), 1050).tolist()
    [1.5, 2.0]
    """
    if t is None or np.ndim(t) > 1:
        raise InputError("at(t) needs a time, or a list of times", "bad_shape")
    unit = config["time_unit"] or "s"
    times = RowFormat.of("track", "scalar", time_unit=unit).times(t, np.size(t))
    if not np.isfinite(times).all():
        raise InputError("at(t) needs a finite time", "not_finite")
    moves = np.outer((times - moment) * SECONDS[unit], velocity)
    rows, start = output + moves, 0
    for kind in parts_of(config["signal"]):
        own = slice(start, start := start + WIDTHS[kind])
        if kind == "orientation":
            shift = int(config["order"] == "xyzw")
            turned = _turned(np.roll(output[own], shift), np.roll(moves[:, own], shift, axis=1)[:, 1:])
            rows[:, own] = np.roll(turned, -shift, axis=1)
    return rows if np.ndim(t) else rows[0]


def _turned(q: Array, rotations: Array) -> Array:
    """q exp(r / 2) for each rotation vector r, with the scalar first."""
    angles = np.linalg.norm(rotations, axis=1, keepdims=True)
    w, v = np.cos(angles / 2), rotations * np.sinc(angles / (2 * np.pi)) / 2
    # A matrix product would round one row and several differently.
    dots = (v * q[1:]).sum(axis=1, keepdims=True)
    return np.hstack([q[0] * w - dots, q[0] * v + w * q[1:] + np.cross(q[1:], v)])
