from datetime import datetime, timedelta

import pytest

SECONDS = [n for n in range(30) if not 20 <= n < 24]
START = datetime(2024, 1, 31, 23, 59, 50)


def timed(stamps, name="time"):
    return f"{name};x;y;z\n" + "".join(f"{stamp};1;2;3\n" for stamp in stamps)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%f+02:00",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y %H:%M:%S,500",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d %b %Y %H:%M:%S",
        "%d/%m/%Y;%H:%M:%S",
        "%H:%M:%S:250",
    ],
)
def test_dates_are_copied_as_they_are_and_measured_across_midnight(read, form):
    stamps = [(START + timedelta(seconds=n)).strftime(form) for n in SECONDS]
    found = read(timed(stamps, "day;clock" if ";" in form else "when"))
    assert found.times == [stamp.replace(";", " ") for stamp in stamps]
    assert "1 gap of over 1.5 times the usual step of 1 s; the longest is 5 s, before line 22" in found.said
    assert "backward" not in found.said


def test_nanoseconds_keep_all_nineteen_digits(read):
    stamps = [str(1698501144401773001 + 10_000_001 * n) for n in SECONDS]
    found = read(timed(stamps))
    assert found.times == stamps
    assert "usual step of 10 ms; the longest is 50 ms" in found.said


def test_a_decimal_comma_becomes_a_point_with_the_same_digits(read):
    assert read(timed(["0,10", "0,20"])).times == ["0.10", "0.20"]


def test_the_unit_comes_from_the_name_or_is_left_out(read):
    assert "usual step of 20 ms, and no gaps" in read(timed(range(0, 200, 20), "millis")).said
    assert "usual step of 20, and no gaps" in read(timed(range(0, 200, 20))).said


def test_jitter_is_not_a_gap(read):
    assert "no gaps" in read(timed([0, 10, 15, 33, 41, 52, 70, 76, 88, 100])).said


def test_odd_stamps_are_counted_and_their_rows_kept(read):
    found = read(timed([1, 2, 2, 3, 1, "", 2, 3]))
    assert len(found.rows) == 8
    assert "1 repeated, 1 going backward, 1 empty or unreadable" in found.said


def test_a_gap_is_found_far_into_a_file(read):
    found = read(timed([*range(60_000), 60_009], "t (s)"))
    assert (
        "1 gap of over 1.5 times the usual step of 1 s; the longest is 10 s, before line 60002" in found.said
    )


def test_a_temperature_is_not_taken_for_the_time(read):
    assert read("x,y,z,T\n1,2,3,20.5\n1,2,3,20.1\n1,2,3,20.7\n").times == []


def test_the_time_column_can_be_named(read):
    assert read("x,y,z,tick\n1,2,3,77\n", time="tick").times == ["77"]


def test_a_row_with_no_stamp_is_not_a_gap(read):
    assert "no gaps" in read(timed([*range(20), "", 21, 22])).said


@pytest.mark.parametrize("every", [2, 5])
def test_frequent_losses_are_gaps(read, every):
    kept = [10 * n for n in range(61) if n % (every + 1) != every]
    assert f"{60 // (every + 1)} gaps of over 1.5 times the usual step of 10;" in read(timed(kept)).said


@pytest.mark.parametrize(
    ("name", "step", "unit"),
    [
        ("time", 0.02, None),
        ("time", 20, None),
        ("time", 20_000, None),
        ("t [us]", 20_000, None),
        ("time", 0.02, "s"),
    ],
)
def test_times_are_given_in_seconds(read, name, step, unit):
    found = read(timed([step * (n + 7) for n in range(9)], name), time_unit=unit)
    assert found.seconds == pytest.approx([0.02 * n for n in range(9)])
