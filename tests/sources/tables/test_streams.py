"""Rows of several devices or sensors in one table."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from quatstream.protocol.errors import InputError

NOISE = np.random.default_rng(0).standard_normal((60, 3)).round(2) / 8
LEVELS = NOISE + np.array([[0, 0, 9], [5, 1, 0]])[np.arange(60) % 2]


def mixed(header, tags, values=LEVELS):
    rows = (f"{n // 2 / 50},{tags[n % len(tags)]},{x},{y},{z}\n" for n, (x, y, z) in enumerate(values))
    return header + "".join(rows)


@pytest.mark.parametrize(
    ("header", "tags", "flag"),
    [
        ("t,address,x,y,z\n", ["e1:07", "f2:33"], "address=e1:07"),
        ("t,Seite,x,y,z\n", ["links", "rechts"], "Seite=links"),
        ("t,Sensor ID,x,y,z\n", [7, 8], "2=7"),
        ("", ["ACC", "GYR"], "2=ACC"),
        ("", [1, 4], "2=1"),
    ],
)
def test_several_sources_stop_the_reading_and_each_can_be_chosen(read, header, tags, flag):
    with pytest.raises(InputError, match=f"(?s)2 devices or sensors.*\n  --where {flag}\n"):
        read(mixed(header, tags))
    found = read(mixed(header, tags), where=[flag])
    assert_array_equal(found.rows, LEVELS[::2])
    assert "no gaps" in found.said


def test_sources_with_like_values_are_told_by_their_clocks(read):
    with pytest.raises(InputError, match="--where foot=L"):
        read(mixed("t,foot,x,y,z\n", "LR", NOISE))


def test_a_source_that_first_shows_late_stops_the_reading_too(read):
    with pytest.raises(InputError, match="--where device=b"):
        read("device,x,y,z\n" + "a,1,2,3\n" * 70_000 + "b,4,5,6\n")


@pytest.mark.parametrize("labels", [["walk"] * 30 + ["run"] * 30, ["ok", "ok", "weak"], [2, 3, 3, 2, 3]])
def test_labels_and_flickering_states_are_no_sources(read, labels):
    rows = (f"{n / 50},{labels[n % len(labels)]},{x},{y},{z}\n" for n, (x, y, z) in enumerate(NOISE))
    assert len(read("t,note,x,y,z\n" + "".join(rows)).rows) == 60


def test_all_rows_can_be_taken_as_one_signal(read):
    assert_array_equal(read(mixed("t,sensor,x,y,z\n", "ab"), where=["sensor=*"]).rows, LEVELS)


def test_each_kind_of_row_may_have_its_own_width(read):
    text = "".join(
        f"{n},ACC,{x},{y},{z},3\n{n},NET,home,-{n},0,0,0,0,0,wpa\n{n},RAW,{z},{y},{x},0,0,0,3\n{n},AIR,{1000 + x}\n"
        for n, (x, y, z) in enumerate(NOISE)
    )
    with pytest.raises(InputError, match=r"(?s)4 devices or sensors.*--where 2=ACC\n"):
        read(text)
    assert_array_equal(read(text, where=["2=raw"]).rows, NOISE[:, ::-1])
    assert_array_equal(read(text, where=["2=AIR"]).rows, 1000 + NOISE[:, :1])


@pytest.mark.parametrize(
    ("condition", "message"), [("sensor=c", '"sensor" holds "a", "b"'), ("sensor", "one column and a value")]
)
def test_a_wrong_condition_is_explained(read, condition, message):
    with pytest.raises(InputError, match=message):
        read(mixed("t,sensor,x,y,z\n", "ab"), where=[condition])


def test_sources_that_follow_one_another_are_told_by_their_clock_starting_again(read):
    rows = (f"{n % 30 / 50},{n // 30},{x},{y},{z}\n" for n, (x, y, z) in enumerate(NOISE))
    with pytest.raises(InputError, match="--where id=1"):
        read("t,id,x,y,z\n" + "".join(rows))


def test_ids_that_take_turns_are_sources_however_alike_their_values(read):
    rows = (f"{n / 50},{n % 2},{x},{y},{z}\n" for n, (x, y, z) in enumerate(NOISE))
    with pytest.raises(InputError, match="--where eye_id=1"):
        read("t,eye_id,x,y,z\n" + "".join(rows))
