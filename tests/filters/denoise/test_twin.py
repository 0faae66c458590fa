"""The compiled denoiser gives the rows of its plain twin, however the stream is cut."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quatstream import Filter
from tests.filters.denoise.streams import SIGNALS, denoised, eventful
from tests.filters.invariants import check_chunking
from tests.twins import denoise as twin
from tests.twins.denoise_screen import ACCEPTED


def predictions(rows, outliers="auto"):
    return Filter(mode="denoise", signal=SIGNALS[rows.shape[1]], outliers=outliers).process(rows).estimate


@pytest.mark.parametrize(
    ("width", "config"),
    [(1, {}), (2, {"smoothness": 3}), (3, {}), (3, {"outliers": "keep"}), (4, {"smoothness": 0.5})],
)
def test_a_live_filter_matches_its_twin(width, config):
    rows = eventful(width)
    expected, screened = twin.denoise(rows, predictions(rows, config.get("outliers", "auto")), **config)
    output, f = denoised(rows, **config)
    assert_allclose(output, expected, rtol=1e-7, atol=1e-7)
    assert f.metrics["total_outliers"] == sum(row.outliers for row in screened)


def test_the_twins_stream_has_every_kind_of_row():
    rows = eventful(3)
    _, screened = twin.denoise(rows, predictions(rows))
    assert {row.kind for row in screened} == {"missing", "repeated", "absurd", "withheld", *ACCEPTED}
    assert max(row.wild_share for row in screened) == 1


@pytest.mark.parametrize(("lookahead", "count", "smoothness"), [(2, 150, 1), (12, 1500, 1), (70, 500, 2)])
def test_lookahead_matches_its_twin(lookahead, count, smoothness):
    rows, config = eventful(3)[:count], {"lookahead": lookahead, "smoothness": smoothness}
    expected, _ = twin.denoise(rows, predictions(rows), **config)
    output = Filter(mode="denoise", signal="vector", **config).process(rows).output
    assert_allclose(output[lookahead:], expected[lookahead:], atol=1e-4)


@pytest.mark.parametrize(
    "config",
    [
        {"signal": "vector", "smoothness": 4},
        {"signal": "scalar", "lookahead": 1},
        {"signal": "point", "lookahead": 300, "noise_std": 0.02},
        {"signal": "quaternion", "lookahead": 20, "adapt": False},
    ],
    ids=str,
)
def test_an_eventful_stream_may_be_cut_and_restored_anywhere(config):
    rows = eventful(Filter(signal=config["signal"]).config.width)
    check_chunking({"mode": "denoise", **config}, 0, 0, range(3, 1500, 39), True, {"input": rows})


@pytest.mark.parametrize(
    "config",
    [
        {"signal": ["orientation", "degrees"], "lookahead": 9, "time_unit": "s"},
        {"signal": "vector", "lookahead": 7, "step_size": 0.01},
        {"signal": "vector", "smoothness": 2, "step_size": 0.01, "time_unit": "s"},
    ],
    ids=str,
)
def test_other_signals_and_steps_may_be_cut_and_restored_anywhere(config):
    check_chunking({"mode": "denoise", **config}, 1, 6, range(3, 1500, 111), True)


def test_uneven_samples_go_onto_a_grid_and_back_as_in_the_twin():
    times = np.arange(600) + np.random.default_rng(0).uniform(-0.15, 0.15, 600)
    rows = np.sin(times[:, None] * [0.1, 0.15, 0.2])
    config = {"mode": "denoise", "signal": "vector", "adapt": False}
    f, estimates, periods = Filter(**config, time_unit="s"), [], []
    for n in range(600):
        estimates.append(f.process(rows[n : n + 1], t=times[n : n + 1]).estimate[0])
        periods.append(f.metrics["period_s"] or 1)
    moved, shifts, lateness = twin.onto_grid(rows, np.diff(times, prepend=-1) / periods)
    expected = twin.off_grid(Filter(**config).process(moved).estimate, shifts, lateness)
    # The filter ignores the times until the signal has shown them to be true.
    assert_allclose(estimates[300:], expected[300:], atol=5e-4)
    assert np.abs(shifts).max() > 0.02
