"""Widths, parts, angles, times and lookahead: the rows are those of the library, beside the right input."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from quatstream import Filter
from quatstream.cli.run.alignment import aligned
from quatstream.protocol.rows import Result
from quatstream.sources.blocks import Block
from tests.cli.run.tables import columns, rotations, save, waves

POSE = ["px", "py", "pz", "qx", "qy", "qz", "qw"]


@pytest.mark.parametrize(
    ("header", "flags", "signal", "axes"),
    [
        ("pulse", "", "scalar", "x"),
        ("x,y", "", "point", "xy"),
        ("x,y,z", "--signal radians", ["radians"] * 3, "xyz"),
        ("roll,pitch,yaw", "", ["radians"] * 3, "xyz"),
        ("ax,ay,az,gx,gy,gz", "--columns a,g", ["vector"] * 2, ["ax", "ay", "az", "gx", "gy", "gz"]),
        ("a b,c,d,e (m)", "--columns 1,2,3,4 --signal point", ["point"] * 2, ["a_b", "c", "d", "e_m"]),
        ("", "--columns 1,2,3,4,5 --signal point,vector", ["point", "vector"], "12345"),
    ],
)
def test_the_columns_make_the_signal(run, header, flags, signal, axes):
    save("in.csv", header, rows := waves(300, len(axes)))
    run(flags)
    assert_array_equal(columns("out.csv", "output", axes), Filter(signal=signal).process(rows).output)


@pytest.mark.parametrize(
    "flags", ["--columns p,q", "--signal vector,orientation", "--columns p,q --order xyzw"]
)
def test_a_pose_is_a_vector_and_an_orientation_wherever_its_scalar_stands(run, flags):
    rows = np.hstack([waves(300, 3), rotations(300)])
    rows[150:, 3:] *= -1
    save("in.csv", ",".join(POSE), rows)
    said = run(flags)
    expected = Filter(signal=["vector", "orientation"], order="xyzw").process(rows).output
    assert_array_equal(columns("out.csv", "output", POSE), expected)
    assert said.count(": the filter beat") == 2


@pytest.mark.parametrize("flags", ["", "--step-size 0.1 --normalized"])
def test_a_heading_is_found_by_its_jumps_and_filtered_across_them(run, flags):
    truth = 180 + 3 * np.sin(np.arange(2000)[:, None] / [100, 120, 140])
    save("in.csv", "x,y,z", (truth + np.random.default_rng(0).standard_normal(truth.shape) + 180) % 360 - 180)
    assert "wrapping angles, in degrees" in run(f"--mode denoise {flags}")
    assert np.std((columns("out.csv", "output") - truth + 180)[500:] % 360 - 180) < 0.9


@pytest.mark.parametrize("config", [{"step_size": 0.01}, {"algorithm": "qlms"}])
def test_angles_stay_a_vector_for_the_papers_rules_and_that_is_said(run, config):
    save("in.csv", "roll,pitch,yaw", rows := waves(300, 3))
    said = run(" ".join(f"--{name.replace('_', '-')} {value}" for name, value in config.items()))
    assert "add --signal radians" in said
    assert_array_equal(columns("out.csv", "output"), Filter(signal="vector", **config).process(rows).output)


@pytest.mark.parametrize(("given", "desired", "signal"), [("a", "ppg", "scalar"), ("ppg", "a", "vector")])
def test_the_input_can_be_of_any_width(run, given, desired, signal):
    save("in.csv", "ax,ay,az,ppg", rows := waves(300, 4))
    run(f"--columns {given} --desired {desired}")
    inputs, targets = ({"a": rows[:, :3], "ppg": rows[:, 3:]}[name] for name in (given, desired))
    expected = Filter(mode="identify", signal=signal, input_width=inputs.shape[1]).process(inputs, targets)
    assert_array_equal(columns("out.csv", "input", "xyz"[: inputs.shape[1]]), inputs)
    assert_array_equal(columns("out.csv", "error", "xyz"[: targets.shape[1]]), expected.error)


def test_a_bad_quaternion_is_refused_with_the_flag_that_passes_it_over(run):
    rows = rotations(50)
    rows[20] *= 3
    save("in.csv", "w,x,y,z", rows)
    said = run("--signal orientation", status=1)
    assert "at line 22 has norm 3" in said
    assert "add --invalid missing" in said
    assert "(1 missing, 1 of them invalid)" in run("--signal orientation --invalid missing")


@pytest.mark.parametrize(("name", "flags"), [("time", "--time-unit us"), ("time (us)", "")])
def test_a_forecast_goes_by_the_files_times(run, name, flags):
    kept = np.flatnonzero(np.random.default_rng(0).random(2000) > 0.25)
    save("in.csv", f"{name},x,y", np.column_stack([kept * 10_000, np.sin(kept[:, None] / [20, 30])]))
    assert "with --time-unit us the filter allows for the gaps" in run()
    assert "0.05 s ahead" in run(f"--horizon-s 0.05 {flags}")
    errors = columns("out.csv", "output", "xy") - np.sin((kept[:, None] + 5) / [20, 30])
    assert np.std(errors[500:]) < 0.02


def test_times_that_are_not_there_are_asked_for(run, tmp_path):
    save("in.csv", "x,y,z", waves(20, 3))
    assert "name their column with --time" in run("--time-unit s", status=1)
    (tmp_path / "in.csv").write_text("time,x\n0,1\n1,3\n,2\n3,1\n")
    assert "the sample at line 4 has the time nan" in run("--time-unit s", status=1)


@pytest.mark.parametrize("count", [5, 300])
def test_with_a_lookahead_each_row_stands_beside_its_own_answer(run, count):
    rows = waves(count, 3)
    save("in.csv", "t,x,y,z", np.column_stack([np.arange(count), rows]))
    assert f"Filtered {count} samples (none missing)" in run("--mode denoise --lookahead 8")
    library = Filter(signal="vector", mode="denoise", lookahead=8)
    expected = library.process(np.vstack([rows, np.full((8, 3), np.nan)])).output[8:]
    assert np.isfinite(expected).all()
    assert_array_equal(columns("out.csv", "input"), rows)
    assert_array_equal(columns("out.csv", "output"), expected)


@pytest.mark.parametrize("lookahead", [0, 1, 7, 5000])
def test_alignment_holds_however_the_rows_come(lookahead):
    line = np.full((lookahead, 1), np.nan)

    def delayed(block):
        nonlocal line
        rows, line = np.split(np.vstack([line, block.input]), [len(block.input)])
        return Result(rows, rows, rows)

    whole = Block(np.arange(40.0)[:, None], None, list(map(str, range(40))), range(40))
    pairs = list(
        aligned((whole.rows(slice(*ends)) for ends in [(0, 1), (1, 4), (4, 40)]), delayed, lookahead)
    )
    assert [time for block, _ in pairs for time in block.times] == whole.times
    for block, result in pairs:
        assert_array_equal(block.input, result.output)
