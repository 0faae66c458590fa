import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from quatstream.analysis import analyze, simulate
from quatstream.filters.algorithms import ALGORITHMS
from quatstream.protocol.errors import InputError

ROWS = np.random.default_rng(0).standard_normal((100, 4))


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ({}, "bad_value", "either covariance"),
        ({"covariance": np.eye(4), "samples": ROWS}, "bad_value", "not both"),
        ({"covariance": np.ones((4, 8))}, "bad_shape", "square"),
        ({"covariance": [[1, 0], [0]]}, "bad_shape", "square"),
        ({"covariance": []}, "bad_shape", "square"),
        ({"covariance": np.triu(np.ones((4, 4)))}, "bad_value", r"not symmetric: \[0\]\[1\]"),
        ({"covariance": np.diag([1, 1, 1, -0.01])}, "bad_value", "not positive semi-definite"),
        ({"covariance": -np.eye(4)}, "bad_value", "not positive semi-definite"),
        ({"covariance": np.eye(5)}, "bad_shape", "4 x taps x inputs"),
        ({"covariance": np.eye(8), "taps": 3}, "bad_shape", "4 x taps x inputs"),
        ({"covariance": np.zeros((4, 4))}, "bad_value", "no power"),
        ({"covariance": np.full((4, 4), np.nan)}, "not_finite", "finite"),
        ({"covariance": np.eye(260)}, "limit_exceeded", "limit is 256"),
        ({"covariance": 1e90 * np.eye(4)}, "limit_exceeded", "ordinary units"),
        ({"covariance": np.eye(4), "algorithm": "qlm"}, "bad_config", 'did you mean "qlms"'),
        ({"covariance": np.eye(4), "stepsize": 1}, "bad_config", 'did you mean "step_size"'),
        ({"covariance": np.eye(4), "step_size": 0}, "bad_config", "step_size"),
        ({"covariance": np.eye(4), "noise_variance": -1}, "bad_config", "noise_variance"),
        ({"covariance": np.eye(4), "true_weights": np.ones((3, 4))}, "bad_config", "has 3 rows"),
        ({"samples": ROWS, "taps": 65}, "limit_exceeded", "at most 64"),
        ({"samples": ROWS[:8]}, "bad_shape", "at least 9 rows"),
        ({"samples": []}, "bad_shape", "at least 9 rows"),
        ({"samples": ROWS * np.nan}, "bad_shape", "none missing"),
        ({"samples": ROWS[:, :2]}, "bad_shape", "have 2 values"),
        ({"samples": ROWS * 0}, "bad_value", "no power"),
        ({"samples": ROWS * np.inf}, "not_finite", "finite"),
        ({"samples": ROWS, "desired": ROWS[1:]}, "bad_shape", "desired has 99"),
        ({"samples": np.hstack([ROWS, ROWS]), "inputs": 2}, "bad_shape", "needs desired"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, code, words):
    with pytest.raises(InputError, match=words) as refusal:
        analyze(**arguments)
    assert refusal.value.code == code


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"step_size": None}, "needs step_size"),
        ({"at": [5, 2]}, "must rise"),
        ({"at": [0.5]}, "whole numbers"),
        ({"runs": 0}, "runs must be"),
    ],
)
def test_bad_simulation_is_refused_with_its_cause(changes, words):
    asked = {"at": [5], "step_size": 0.1, "noise_variance": 0, "true_weights": np.eye(4)}
    with pytest.raises(InputError, match=words):
        simulate(np.eye(4), **asked | changes)


def test_singular_covariance_in_single_precision_is_accepted():
    x = (ROWS[:, :2] @ ROWS[:4].reshape(2, 8)).astype(np.float32)
    assert analyze(x.T @ x).max_step.exact == pytest.approx(analyze(np.float64(x).T @ x).max_step.exact)


magnitudes = st.integers(-110, 100).map(lambda power: 10.0**power) | st.floats(0, 2) | st.floats(0, 1e100)
values = st.sampled_from([0.0, 1.0, -1.0]) | st.floats(-1e25, 1e25)
rows = st.lists(st.lists(values, min_size=4, max_size=4), min_size=12, max_size=12).map(np.array)
optional = {
    "algorithm": st.sampled_from(list(ALGORITHMS)),
    "step_size": magnitudes,
    "noise_variance": magnitudes,
    "misadjustment": st.floats(1e-9, 10),
    "gradient": st.builds(lambda g, r: {"g": g, "h": g * r}, st.floats(1e-6, 1e6), st.floats(-1, 1)),
    "true_weights": magnitudes.map(lambda size: size * np.eye(4)),
    "curve_length": st.integers(1, 10**15),
}


@pytest.mark.filterwarnings("error")
@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(rows, rows, st.integers(-28, 0), st.integers(0, 3), st.fixed_dictionaries({}, optional=optional))
def test_extreme_input_gives_finite_figures_or_a_refusal(first, second, power, form, asked):
    samples = first * 10.0**power
    source = [
        {"covariance": samples.T @ samples},
        {"samples": samples},
        {"samples": samples[:, 1:], "desired": second[:, 1:]},
        {"samples": samples, "desired": second, "signal": "orientation"},
    ][form]
    try:
        found = analyze(taps=1, **source, **asked)
    except InputError:
        return
    assert json.loads(json.dumps(found.model_dump(), allow_nan=False))["rank"] >= 1


def test_analysis_loads_no_heavy_library():
    script = (
        "import sys, quatstream.analysis as a; a.analyze(samples=[[n % 3, n % 5, 1] for n in range(99)]);"
        "print({'numba', 'matplotlib', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
