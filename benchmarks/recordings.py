"""The public recordings that the quality figures are measured on. docs/results.md names their sources."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Rows = NDArray[np.float64]


def leg(data: Path, part: str, columns: tuple[int, ...]) -> Rows:
    return np.loadtxt(data / f"walk_xsens_{part}_leg.txt", skiprows=5, usecols=columns)


def photograph(data: Path, name: str) -> Rows:
    return np.asarray(Image.open(data / f"photo_{name}.png").convert("RGB"), dtype=float)


def _signs_aligned(quaternions: Rows) -> Rows:
    flips = np.sign(np.sum(quaternions[1:] * quaternions[:-1], axis=1))
    return quaternions * np.cumprod(np.r_[1.0, flips])[:, None]


def streams(data: Path) -> dict[str, Rows]:
    imu = np.loadtxt(data / "imu9_xio_fusion.csv", delimiter=",", skiprows=1)
    poses = np.loadtxt(data / "quat_tum_fr2_desk_groundtruth.txt", usecols=(7, 4, 5, 6))
    return {
        "x-io gyroscope": imu[:, 1:4],
        "x-io accelerometer": imu[:, 4:7],
        "x-io magnetometer": imu[:, 7:10],
        "TUM orientation": _signs_aligned(poses[5280:]),
        "wind": np.loadtxt(data / "wind_sonic_toa5.dat", delimiter=",", skiprows=4, usecols=(7, 2, 3, 4)),
        "leg gyroscope": leg(data, "lower", (4, 5, 6)),
        "leg accelerometer": leg(data, "lower", (1, 2, 3)),
        "motor current": np.loadtxt(data / "three_phase_motor_current.csv", delimiter=","),
        "geomagnetic field": np.loadtxt(data / "geomag_llo_iaga2002.sec", skiprows=4, usecols=(3, 4, 5)),
        "coffee pixels": photograph(data, "coffee").reshape(-1, 3)[:60_000],
    }
