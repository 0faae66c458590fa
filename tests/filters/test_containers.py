"""`Filter` takes samples and settings in the forms that people have them in."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.spatial.transform import Rotation

from quatstream import Config, Filter
from quatstream.filters.config import Changes
from quatstream.protocol.fields import ChangeFields, ConfigFields
from tests.signals import same_bits, tones, turning

X = tones(50)
AXES = dict(zip("xyz", X.T, strict=True))
each_library = pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])


def rows(values, **fields):
    return Filter(**{"signal": "vector", **fields}).process(values)


@each_library
def test_a_data_frame_is_its_columns(frame):
    assert same_bits(rows(frame(AXES)), rows(X))
    assert same_bits(rows(frame(AXES)["x"], signal="scalar"), rows(X[:, 0], signal="scalar"))


def test_a_frames_own_kind_of_missing_value_is_a_missing_sample():
    columns = {"x": [1, None, 3], "y": [4, 5, 6]}
    for frame in (pd.DataFrame(columns, dtype="Int64"), pl.DataFrame(columns)):
        assert np.isnan(rows(frame, signal="point").error).all(axis=1).tolist() == [False, True, False]


@each_library
@pytest.mark.parametrize("name", ["time", "t", "Time (s)", "t_ms", "timestamp_us", "when"])
def test_a_time_column_is_not_taken_for_a_quaternions_axis(frame, name):
    times = np.arange(50).astype("datetime64[ms]") if name == "when" else np.arange(50) / 100
    for count in (1, 50):
        with pytest.raises(ValueError, match="of times, which is no axis"):
            Filter().process(frame({name: times, **AXES})[:count])


@each_library
def test_a_column_that_only_looks_like_a_time_is_warned_of(frame):
    with pytest.warns(UserWarning, match="'Zeit' rises like a time"):
        Filter().process(frame({"Zeit": np.arange(50) / 100, **AXES}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["w", "T", "Ts", "frame_w"])
def test_a_fourth_axis_is_welcome(name):
    four = tones(50, 4)
    assert same_bits(Filter().process(pd.DataFrame(four, columns=[name, *"xyz"])), Filter().process(four))


@pytest.mark.parametrize("order", ["wxyz", "xyzw"])
def test_rotations_and_named_axes_come_in_the_filters_order(order):
    turns = Rotation.from_quat(turning(50))
    named = dict(zip("xyzw", turns.as_quat().T, strict=True))
    expected = rows(np.column_stack([named[axis] for axis in order]), signal="orientation", order=order)
    for form in (turns, named, pd.DataFrame(named).to_dict("records")):
        assert same_bits(rows(form, signal="orientation", order=order), expected)
    assert same_bits(rows(turns[0], signal="orientation", order=order).output, expected.output[:1])


def test_a_dict_of_numbers_is_one_sample():
    assert same_bits(rows({"z": 3, "x": 1, "y": 2}), rows([1, 2, 3]))
    assert same_bits(
        rows([None, {"x": 1, "y": 2}], signal="point"), rows([[np.nan] * 2, [1, 2]], signal="point")
    )
    with pytest.raises(ValueError, match="this signal needs x, y, z"):
        rows({"t": 0, "x": 1, "y": 2})


@pytest.mark.parametrize(
    ("given", "advice"),
    [("denoise", 'Filter\\(mode="denoise"\\)'), ("vector", 'signal="vector"'), ({}, r"Filter\(\*\*fields\)")],
)
def test_a_setting_without_its_name_is_shown_with_it(given, advice):
    with pytest.raises(ValueError, match=advice):
        Filter(given)


def test_editors_know_every_field():
    assert ConfigFields.__annotations__.keys() == Config.model_fields.keys()
    assert ChangeFields.__annotations__.keys() == Changes.model_fields.keys()


def test_no_table_library_is_loaded():
    code = "import sys, quatstream; quatstream.Filter().process([1] * 4); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    assert "numba" in loaded
    assert not {"pandas", "polars"} & set(loaded)
