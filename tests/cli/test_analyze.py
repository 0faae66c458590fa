"""`analyze` says what it does not cover."""

import numpy as np
import pytest

from quatstream.cli.main import main
from tests.cli.run.tables import save, waves


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--columns roll", 1, "takes signals of 3 or 4 columns"),
        ("--signal vector,orientation", 1, "covers one signal of the kinds"),
        ("--taps 1", 0, "so a wrap spoils it"),
        ("--taps 1", 0, "takes the rows as evenly spaced"),
    ],
)
def test_what_the_analysis_leaves_out_is_said(tmp_path, capsys, flags, status, words):
    save(
        path := tmp_path / "in.csv",
        "time,roll,pitch,yaw",
        np.column_stack([np.r_[0:50, 60:110], waves(100, 3)]),
    )
    assert main(["analyze", str(path), *flags.split()]) == status
    assert words in capsys.readouterr().err
