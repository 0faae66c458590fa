import csv
import json
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from quatstream import Filter
from quatstream.cli.main import main
from tests.cli.run.tables import columns, save, waves

FIELDS = ("estimate", "error", "output")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def signal():
    rows = waves(9000, 3)
    rows[100:103] = np.nan
    save("in.csv", "t (s),x,y,z", np.column_stack([np.r_[0:50, 60:9010], rows]))
    return rows


def test_rows_match_the_library_bit_for_bit_and_the_summary_covers_them_all(signal, capsys):
    assert main(["run", "in.csv", "--output", "out.csv", "--taps", "4"]) == 0
    library = Filter(signal="vector", taps=4)
    for field, rows in zip(("input", *FIELDS), (signal, *library.process(signal)), strict=True):
        assert_array_equal(columns("out.csv", field), rows)
    said = capsys.readouterr()
    assert (
        f"beat the baseline (repeating the last sample) by {library.metrics['total_gain_db']:.2f} dB"
        in said.out
    )
    assert "9,000 samples (3 missing)" in said.out
    assert "1 gap" in said.out
    assert said.err == ""


def test_a_filter_that_does_not_help_is_said_not_to(signal, capsys):
    assert main(["run", "in.csv", "--step-size", "1e-9"]) == 0
    assert "did worse than the baseline" in capsys.readouterr().out


def test_the_summary_leaves_standard_output_to_the_rows(signal, capsys):
    assert main(["run", "in.csv", "--output", "-"]) == 0
    said = capsys.readouterr()
    assert said.out.startswith("t (s),input_x,")
    assert len(said.out.splitlines()) == 9001
    assert "beat the baseline" in said.err


@pytest.mark.parametrize(
    "flags", [[], ["--columns", "qx,qy,qz,qw"], ["--columns", "1,2,3,4", "--order", "xyzw"]]
)
def test_quaternion_labels_follow_the_names(flags):
    rows = waves(200, 4)
    save("in.csv", "qx,qy,qz,qw", rows)
    assert main(["run", "in.csv", "--output", "out.csv", *flags]) == 0
    assert_array_equal(columns("out.csv", "input", "xyzw"), rows)
    assert_array_equal(columns("out.csv", "output", "xyzw"), Filter(order="xyzw").process(rows).output)


def test_a_desired_signal_means_identify_and_more_columns_mean_more_inputs(capsys):
    rows = waves(300, 9)
    save("in.csv", "ax,ay,az,bz,by,bx,dx,dy,dz", rows)
    assert main(["run", "in.csv", "--columns", "a,4,5,6", "--desired", "d", "--output", "out.csv"]) == 0
    library = Filter(mode="identify", signal="vector", inputs=2)
    assert_array_equal(
        columns("out.csv", "error"), library.process(rows[:, [0, 1, 2, 5, 4, 3]], rows[:, 6:]).error
    )
    assert_array_equal(columns("out.csv", "input2"), rows[:, [5, 4, 3]])
    assert "the mode is identify" in capsys.readouterr().out


def test_a_desired_file_is_paired_row_by_row(signal, capsys):
    desired = waves(9000, 3)[:, ::-1]
    np.save("desired.npy", desired)
    assert main(["run", "in.csv", "--desired-file", "desired.npy", "--mode", "cancel", "-o", "out.csv"]) == 0
    expected = Filter(mode="cancel", signal="vector").process(signal, desired).output
    assert_array_equal(columns("out.csv", "output"), expected)
    for length in (8999, 9001):
        np.save("desired.npy", waves(length, 3))
        assert main(["run", "in.csv", "--desired-file", "desired.npy"]) == 1
        assert f"9,000 rows but desired.npy has {length:,}" in capsys.readouterr().err


def test_json_lines_and_arrays_hold_the_same_rows_and_exact_times(tmp_path):
    stamp = 1698501144401773001
    (tmp_path / "in.csv").write_text(f"time,x,y,z\n{stamp},0.1,0.2,0.3\n{stamp + 1},,0.5,0.6\n")
    for name in ("out.csv", "out.jsonl", "out.npy"):
        assert main(["run", "in.csv", "--output", name]) == 0
    records = [json.loads(line) for line in (tmp_path / "out.jsonl").read_text().splitlines()]
    array = np.load("out.npy")
    assert [record["time"] for record in records] == array["time"].astype(int).tolist() == [stamp, stamp + 1]
    assert records[1]["error_x"] is None
    assert [record["output_y"] for record in records] == columns("out.csv", "output", "y")[:, 0].tolist()
    assert_array_equal(array["error_z"], columns("out.csv", "error", "z")[:, 0])


def test_copied_text_cannot_become_a_formula(tmp_path, capsys):
    stamps = ["=1+1", "@SUM(A1)", "-2+3", "+cmd", "a;=1", "-0.5"]
    (tmp_path / "in.csv").write_text("=time()\x07,x,y,z\n" + "".join(f"{stamp},1,2,3\n" for stamp in stamps))
    assert main(["run", "in.csv", "--output", "out.csv"]) == 0
    cells = [row[0] for row in csv.reader((tmp_path / "out.csv").read_text().splitlines())]
    assert cells == ["'=time()\x07", "'=1+1", "'@SUM(A1)", "'-2+3", "'+cmd", "a;'=1", "-0.5"]
    assert "\x07" not in capsys.readouterr().out


@pytest.mark.parametrize("flags", [["-o", "./in.csv"], ["-o", "link.csv"], ["--plot", "in.csv"]])
def test_the_input_is_never_overwritten(signal, tmp_path, capsys, flags):
    before = (tmp_path / "in.csv").read_bytes()
    (tmp_path / "link.csv").symlink_to("in.csv")
    assert main(["run", "in.csv", *flags]) == 1
    assert "would overwrite the input" in capsys.readouterr().err
    assert (tmp_path / "in.csv").read_bytes() == before


def test_a_late_failure_leaves_the_earlier_output_as_it_was(signal, tmp_path, capsys):
    with (tmp_path / "in.csv").open("a") as file:
        file.write("9010,1,oops,3\n")
    (tmp_path / "out.csv").write_text("earlier")
    assert main(["run", "in.csv", "--output", "out.csv", "--plot", "report.html"]) == 1
    assert "line 9002" in capsys.readouterr().err
    assert (tmp_path / "out.csv").read_text() == "earlier"
    assert {path.name for path in tmp_path.iterdir()} == {"in.csv", "out.csv"}


def test_a_sample_that_the_filter_refuses_is_named_by_its_line(tmp_path, capsys):
    (tmp_path / "in.csv").write_text("w,x,y,z\n" + "1,0,0,0\n" * 40_000 + "3,0,0,0\n")
    assert main(["run", "in.csv", "--signal", "orientation"]) == 1
    assert "at line 40002 has norm 3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nowhere.csv", "cannot read nowhere.csv"),
        ("in.csv --mode cancel", "add --desired"),
        ("in.csv --mode predict --desired 2,3,4", "takes no desired"),
        ("in.csv --signal quaternion", "needs 4 columns"),
        ("in.csv --signal vector,vectr", "did you mean"),
        ("in.csv --columns x --desired y --input-width 2", "has 1 column, but needs 2"),
        ("in.csv --algorithm qlsm", "did you mean"),
        ("in.csv --step-size 50", r"diverged between lines 2 and \d+; use --step-size 0\.\d+"),
        ("in.csv -o out.xlsx", "cannot write .xlsx"),
        ("in.csv -o out.png", "--plot"),
        ("in.csv -o no/out.csv", "cannot write no/out.csv"),
        ("in.csv -o same --plot same", "a name of its own"),
    ],
)
def test_a_mistake_gets_one_line_with_its_cause(signal, capsys, arguments, message):
    assert main(["run", *arguments.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line)
