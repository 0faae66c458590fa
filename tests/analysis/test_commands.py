import json

import numpy as np
import pytest
from PIL import Image

from quatstream.analysis import analyze
from quatstream.cli.main import main

SAMPLES = np.random.default_rng(0).standard_normal((2000, 3)) + np.array([0, 0, 9.8])
DESIRED = SAMPLES * [1, -2, 0.5] + 0.01 * np.random.default_rng(1).standard_normal((2000, 3))


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "signal.csv"
    np.savetxt(path, np.hstack([SAMPLES, DESIRED]), delimiter=",", header="ax,ay,az,bx,by,bz", comments="")
    return str(path)


def test_analyze_says_in_words_what_it_found(table, capsys):
    assert main(["analyze", table, "--columns", "1,2,3", "--desired", "4,5,6"]) == 0
    printed = capsys.readouterr().out
    assert "A widely linear filter will pay" in printed
    assert "An offset dominates" in printed
    assert f"{analyze(samples=SAMPLES, desired=DESIRED).recommended_step:.4g}" in printed


def test_analyze_as_json_agrees_with_the_library(table, capsys):
    flags = ["--columns", "1,2,3", "--taps", "2", "--algorithm", "wl-iqlms", "--step-size", "1e-4", "--json"]
    assert main(["analyze", table, *flags]) == 0
    expected = analyze(samples=SAMPLES, taps=2, algorithm="wl-iqlms", step_size=1e-4)
    assert json.loads(capsys.readouterr().out) == expected.model_dump()


def test_analyze_reorders_scalar_last_rows_once(tmp_path, capsys):
    rows = np.cumsum(np.hstack([SAMPLES, DESIRED[:, :1] ** 2]), axis=0)
    np.save(tmp_path / "rows.npy", rows)
    assert (
        main(["analyze", str(tmp_path / "rows.npy"), "--order", "xyzw", "--algorithm", "qlms", "--json"]) == 0
    )
    expected = analyze(samples=rows, order="xyzw", algorithm="qlms")
    assert json.loads(capsys.readouterr().out) == expected.model_dump()


@pytest.mark.parametrize("algorithm", ["qlms", "rc-wl-qrls"])
def test_analyze_prints_no_figure_that_no_model_gives(table, capsys, algorithm):
    assert main(["analyze", table, "--columns", "1,2,3", "--algorithm", algorithm]) == 0
    printed = capsys.readouterr().out
    assert "cover" in printed
    assert "exact model" not in printed
    assert "None" not in printed


def test_analyze_reports_a_bad_flag_in_one_line(table, capsys):
    assert main(["analyze", table, "--columns", "1,2,3", "--taps", "500"]) == 1
    assert "at most 64" in capsys.readouterr().err.splitlines()[-1]


def test_reproduce_prints_its_tables_and_draws_both_figures(tmp_path, capsys):
    assert main(["reproduce", "--quick", "--runs", "2", "--output", str(tmp_path / "new")]) == 0
    printed = capsys.readouterr()
    assert "run 2 of 2" in printed.err
    for words in ("The paper's steps", "equal steady states", "192N+9", "4-Ch-LMS"):
        assert words in printed.out
    for name in ("emse.png", "msd.png"):
        with Image.open(tmp_path / "new" / name) as figure:
            assert np.asarray(figure.convert("L")).std() > 10


def test_reproduce_refuses_a_bad_folder_before_it_starts(table, capsys):
    assert main(["reproduce", "--output", table]) == 1
    assert capsys.readouterr().err.startswith("quatstream reproduce:")
