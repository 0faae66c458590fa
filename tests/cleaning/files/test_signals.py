"""What is cleaned, and how."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.cleaning.files.waves import NOISY, TRUTH, N, as_csv, from_csv, gain_db

PULSE = (TRUTH[:, 2] - 5) / 10


@pytest.fixture
def random():
    return np.random.default_rng(1)


def test_every_signal_is_cleaned_as_what_it_is_and_the_rest_is_left(clean, random):
    turn = np.column_stack([(TRUTH - 5) / 3, np.ones(900)])
    turn /= np.linalg.norm(turn, axis=1, keepdims=True)
    seen = turn + 0.01 * random.standard_normal(turn.shape)
    seen *= random.choice([-1, 1], (900, 1)) / np.linalg.norm(seen, axis=1, keepdims=True)
    seen[300], seen[400] = 2 * seen[300], 0
    yaw = (180 + 10 * (NOISY[:, 0] - 5) + 180) % 360 - 180
    text = as_csv("t,n,ax,ay,az,qx,qy,qz,qw,v,heat,mode", N / 50, N, NOISY, seen, yaw, NOISY[:, 1], N // 300)
    said = clean("a.csv", "--plot", "a.html", a_csv=text)
    before, after = from_csv("a.csv"), from_csv("a.clean.csv")
    assert_array_equal(after[:, [0, 1, 11]], before[:, [0, 1, 11]])
    assert gain_db(after[:, 2:5]) > 4
    assert gain_db(after[:, 10], NOISY[:, 1], TRUTH[:, 1]) > 4
    assert np.abs(after[:, 9]).max() <= 180
    assert gain_db((after[:, 9] % 360 - 180) / 10 + 5, NOISY[:, 0], TRUTH[:, 0]) > 4
    assert not after[400, 5:9].any()
    kept = np.delete(after[:, 5:9], 400, axis=0)
    assert np.all((kept * np.delete(seen, 400, axis=0)).sum(axis=1) > 0.9)
    assert np.linalg.norm(kept, axis=1) == pytest.approx(1, abs=1e-5)
    for kind in ("ax, ay, az (vector): ", "(orientation)", "v (an angle in degrees)", "heat (scalar)"):
        assert kind in said
    assert "1 row not of unit norm replaced, 0 gaps, 1 missing row." in said
    assert 'Left as they are: "n", "mode"' in said
    assert "heat (scalar): noise" in Path("a.html").read_text()


def test_each_device_is_cleaned_apart(clean):
    rows = [
        f"{n / 50},{name},{','.join(map(str, (NOISY[n] + level).round(3)))}\n"
        for n in N
        for name, level in (("left", 0), ("right", 20))
        if name == "left" or n >= 100
    ]
    said = clean("a.csv", a_csv="t,foot,x,y,z\n" + "".join(rows))
    after = from_csv("a.clean.csv")[:, 2:]
    left = np.array([",left," in row for row in rows])
    assert gain_db(after[left]) > 4
    assert gain_db(after[~left] - 20, NOISY[100:], TRUTH[100:]) > 4
    assert "right: x, y, z (vector)" in said
    clean("a.csv", "--where", "foot=right", "--columns", "z")
    changed = from_csv("a.clean.csv")[:, 2:] != from_csv("a.csv")[:, 2:]
    assert changed[~left, 2].mean() > 0.9
    assert changed.sum() == changed[~left, 2].sum()


def test_a_slower_sensor_among_the_columns_keeps_its_empty_cells(clean):
    slow = np.full(2700, np.nan)
    slow[::3] = NOISY[:, 0]
    clean("a.csv", a_csv=as_csv("t,heat", np.arange(2700) / 100, slow).replace("nan", ""))
    after = from_csv("a.clean.csv")[:, 1]
    assert_array_equal(np.isnan(after), np.isnan(slow))
    assert gain_db(after[::3], NOISY[:, 0], TRUTH[:, 0]) > 4


def test_what_happens_late_in_a_long_file_counts(clean, random):
    n = np.arange(60_000)
    angle = 100 + 81 * np.exp(-(((n - 40_500) / 300) ** 2)) + 0.3 * random.standard_normal(len(n))
    late = np.where(n > 30_000, random.standard_normal(len(n)), 0)
    said = clean("a.csv", a_csv=as_csv("v,w", (angle + 180) % 360 - 180, late))
    assert "v (an angle in degrees)" in said
    after = from_csv("a.clean.csv")
    assert np.abs(after[:, 0] % 360 - angle).max() < 3
    assert after[31_000:, 1].std() < 0.5


def test_a_counter_shows_the_gaps_where_there_is_no_time(clean):
    assert "3 gaps" in clean("a.csv", a_csv=as_csv("PacketCounter,x,y,z", N + N // 250, NOISY))


def test_a_kind_can_be_given(clean):
    assert "(angles in radians)" in clean("a.csv", "--signal", "radians", a_csv=as_csv("x,y,z", NOISY))
    assert "--signal needs 4 columns" in clean("a.csv", "--signal", "orientation", status=1)


def shaking(seconds):
    return np.sin(seconds[:, None] * [9, 14, 23] + [0, 1, 2]).sum(axis=1)


def test_a_reference_is_cancelled_and_left_as_it_is(clean, random):
    hum = random.standard_normal(900)
    clean("a.csv", "--reference", "hum", a_csv=as_csv("hum,level", hum, PULSE + hum))
    after = from_csv("a.clean.csv")
    assert_array_equal(after[:, 0], from_csv("a.csv")[:, 0])
    assert gain_db(after[:, 1], PULSE + hum, PULSE) > 10


@pytest.mark.parametrize("rate", [32, 50, 333])
def test_a_reference_in_another_file_is_paired_by_time(clean, rate):
    own, other = 1000 + N / 50, 997.3 + np.arange(18 * rate) / rate
    mixed = PULSE + shaking(own)
    files = {
        "a_csv": as_csv("t (s),level", own, mixed),
        "b_csv": as_csv("t (ms),acc", 1000 * other, shaking(other)),
    }
    said = clean("a.csv", "--reference", "b.csv", **files)
    after = from_csv("a.clean.csv")[:, 1]
    assert gain_db(after[:750], mixed[:750], PULSE[:750]) > 10
    assert_array_equal(after[770:], from_csv("a.csv")[770:, 1])
    assert "left unchanged for want of a reference" in said


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (as_csv("t,acc", 500 + N / 50, NOISY[:, 0]), "no time in common"),
        (as_csv("acc", NOISY[:99, 0]), "has 99;"),
    ],
    ids=["apart", "untimed"],
)
def test_files_that_cannot_be_paired_are_refused(clean, other, message):
    own = as_csv("t,x,y,z", N / 50, NOISY)
    assert message in clean("a.csv", "--reference", "b.csv", a_csv=own, b_csv=other, status=1)
    assert not Path("a.clean.csv").exists()


def test_each_kind_of_row_in_a_log_is_cleaned_apart_and_its_declarations_are_no_names(clean):
    above = "DEF, 7, 45, MOTION, Qfff, Tick,GyrX,GyrY,GyrZ\nSET, 1000, RATE, 0.15\n"
    rows = [
        f"MOTION, {n * 2500}, {', '.join(map(str, NOISY[n].round(4)))}, 1, 1\nAIR, {n * 2500 + 9}, {NOISY[n, 1]:.4f}\n"
        for n in N
    ]
    above += "".join(f"SET, {1001 + n}, GAIN_{n}, {NOISY[n, 0]:.2f}, 0\n" for n in range(60))
    said = clean("a.log", a_log=above + "".join(rows))
    assert "no column names" in said
    lines = Path("a.clean.log").read_text().splitlines()
    assert lines[:62] == above.splitlines()
    assert gain_db(np.loadtxt(lines[62::2], delimiter=",", usecols=(2, 3, 4))) > 4
    assert gain_db(np.loadtxt(lines[63::2], delimiter=",", usecols=2), NOISY[:, 1], TRUTH[:, 1]) > 4


def test_a_points_confidence_is_left_as_it_is(clean, random):
    text = as_csv("nose_x,nose_y,nose_c,temp_c,prob", NOISY[:, :2], random.random((900, 3)))
    assert 'Left as they are: "nose_c", "prob".' in clean("a.csv", a_csv=text)


def test_the_result_does_not_depend_on_the_number_of_threads(clean, monkeypatch, random):
    text = as_csv("a,b,gx,gy,gz", np.sin(np.arange(20_000) / 50)[:, None] + random.random((20_000, 5)))
    monkeypatch.setattr("quatstream.cleaning.files.writers.text.BULK_BYTES", 0)
    results = []
    for cores in (1, 3):
        monkeypatch.setattr("quatstream.cleaning.tables.CORES", cores)
        monkeypatch.setattr("quatstream.cleaning.files.writers.text.CORES", cores)
        results.append((clean("a.csv", a_csv=text), Path("a.clean.csv").read_text()))
    assert results[0] == results[1]
    assert results[0][1] != text


@pytest.mark.parametrize(("values", "hinted"), [(NOISY, False), (TRUTH, True)])
def test_a_hint_is_given_where_little_was_removed(clean, values, hinted):
    assert ("--smoothness 4" in clean("a.csv", a_csv=as_csv("x,y,z", values))) == hinted
