"""Signals and their kinds, from names and values alone."""

import numpy as np
import pytest

from quatstream.sources.tables.signals import find_signals
from quatstream.sources.tables.table import Column
from quatstream.sources.tables.times import find_time

N = np.arange(600)
RANDOM = np.random.default_rng(0)
A, B, C, D = np.sin(N[:, None] * [0.01, 0.02, 0.03, 0.04]).T + 0.02 * RANDOM.standard_normal((4, 600))
UNIT = np.round([A, B, C, D + 2] / np.linalg.norm([A, B, C, D + 2], axis=0), 4)


def found(*table):
    columns = [Column(at, name, values) for at, (name, values) in enumerate(table)]
    time = find_time(columns)
    signals = find_signals([column for column in columns if column not in time])
    return [([column.index for column in signal.columns], *signal.kinds) for signal in signals]


def wrapped(values, low, turn):
    return (values - low) % turn + low


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("time", N / 100),
        ("received", np.datetime64("2024-01-01") + N.astype("m8[s]")),
        ("packet", N % 256),
        ("odometer", np.cumsum(np.abs(A) + 0.1)),
        ("moving", A > 0),
        ("contact", (B > 0).astype(int)),
        ("gesture", N // 100 % 3),
        ("gesture", np.array(["walk", "run", None], object)[N // 200]),
        ("status", RANDOM.integers(0, 4, 600)),
        ("likelihood", RANDOM.random(600)),
        ("dt", 0.01 + D / 1000),
        ("rain", np.where(N % 23, 0, np.abs(A))),
        ("range", np.full(600, 2.5)),
        ("spare", np.full(600, np.nan)),
    ],
)
def test_what_is_no_signal_is_left_alone(name, values):
    assert found(("x", A), ("y", B), (name, values), ("heat", 20 + C)) == [([0, 1], "point"), ([3], "scalar")]


def test_whole_numbers_can_be_a_signal():
    assert found(("sample", np.rint(500 * A)), ("adc count", np.rint(500 * B))) == [
        ([0], "scalar"),
        ([1], "scalar"),
    ]


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("v", wrapped(180 + 5 * A, -180, 360), "degrees"),
        ("v", wrapped(N * 7 + A, 0, 360), "degrees"),
        ("v", wrapped(3 + A, -np.pi, 2 * np.pi), "radians"),
        ("heading", 90 + 40 * A, "degrees"),
        ("yaw", A, "radians"),
        ("yaw (deg)", A, "degrees"),
        ("yaw", 900 * A, "scalar"),
        ("yaw rate", 40 * A, "scalar"),
        ("roll (deg/s)", 40 * A, "scalar"),
        ("v", 170 * np.sign(A) + B, "scalar"),
        ("v", RANDOM.uniform(-180, 180, 600), "scalar"),
    ],
)
def test_angles_are_told_by_their_jumps_or_their_names(name, values, kind):
    assert found((name, values)) == [([0], kind)]


def test_one_axis_that_wraps_makes_three_angles():
    assert found(("x", A), ("y", B), ("z", wrapped(180 + C, -180, 360))) == [([0, 1, 2], *["degrees"] * 3)]


def test_an_orientation_stays_one_with_a_few_bad_rows():
    bad = UNIT * np.where(N % 50, 1, 2)
    assert found(*zip(["qx", "qy", "qz", "qw"], bad, strict=True)) == [([3, 0, 1, 2], "orientation")]
    assert found(*zip("wxyz", [A, B, C, D], strict=True)) == [([0, 1, 2, 3], "quaternion")]


def test_a_pose_needs_no_names():
    table = [("", values) for values in (N / 30, A, B, C, *UNIT)]
    assert found(*table) == [([1, 2, 3], "vector"), ([4, 5, 6, 7], "orientation")]


def test_a_scalar_part_is_found_by_the_norm_whatever_its_name():
    assert found(*zip(["x", "y", "z", "cos", "heat"], [*UNIT, A], strict=True))[0] == (
        [3, 0, 1, 2],
        "orientation",
    )


def test_the_w_of_a_velocity_is_no_scalar_part():
    table = zip("xyzuvw", [A, B, C, D, A + B, C + D], strict=True)
    assert found(*table) == [([0, 1, 2], "vector"), ([3, 4, 5], "vector")]


def test_an_empty_axis_leaves_a_point():
    assert found(("x", A), ("y", B), ("z", np.full(600, np.nan))) == [([0, 1], "point")]


def test_an_unnamed_time_is_no_axis():
    assert found(("", N / 30), ("", A), ("", B)) == [([1, 2], "point")]


def test_a_time_may_begin_before_zero_or_stand_after_a_label():
    assert found(("", (N - 200) * 1e-9), ("", A)) == [([1], "scalar")]
    columns = [Column(at, "", values) for at, values in enumerate((30 - N // 300, N * 50, A))]
    assert find_time(columns) == [columns[1]]


def test_unnamed_neighbours_of_unlike_sizes_are_no_vector():
    assert found(("", A), ("", 1000 * B), ("", C)) == [([at], "scalar") for at in range(3)]
