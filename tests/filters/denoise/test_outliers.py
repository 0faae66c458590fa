"""Spikes, absurd values and wild noise go; steps and impacts stay."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quatstream import Filter
from tests.filters.denoise.streams import SIGMA, denoised, tracker_noise, waves
from tests.signals import gain_db, noise, turning


def errors(output, truth):
    return np.abs(output - truth).max(axis=1)


@pytest.mark.parametrize("lookahead", [0, 16])
@pytest.mark.parametrize("width", [1, 2, 3, 4])
@pytest.mark.parametrize("size", [1e3, 2**31 - 1, -1e100])
def test_an_absurd_value_anywhere_leaves_no_trace(size, width, lookahead):
    truth, rows = waves(1500, width)
    untouched, _ = denoised(rows, lookahead=lookahead)
    for at in (0, 1, 2, 5, 20, 700):
        spoiled = rows.copy()
        spoiled[at] = size
        output, _ = denoised(spoiled, lookahead=lookahead)
        # A live filter has nothing to hold its first rows against.
        first = at + 1 if at < 3 and not lookahead else 0
        assert errors(output, truth)[first:].max() < 7 * SIGMA
        assert gain_db((untouched - truth)[at + 50 :], (output - truth)[at + 50 :]) > -0.5


def test_an_absurd_first_row_does_not_spoil_the_predictor():
    truth = np.sin(0.9 * np.arange(2000)[:, None] + [0, 2, 4])
    rows = truth + 0.1 * noise(2000)
    rows[:20] = 1e90 * noise(20)
    _, f = denoised(rows)
    assert f.metrics["gain_db"] > 12


@pytest.mark.parametrize("value", [-9999.0, 2**31 - 1])
def test_a_run_of_a_sentinel_value_ends_with_its_last_row(value):
    truth, rows = waves()
    rows[900:910] = value
    assert errors(denoised(rows)[0], truth)[910:].max() < 5 * SIGMA


def test_a_run_beyond_any_range_is_removed_and_counted():
    truth, rows = waves()
    rows[1500:1505] = 1e30
    output, f = denoised(rows)
    assert errors(output, truth).max() < 7 * SIGMA
    assert f.metrics["outliers"] == 5


def test_spikes_on_one_axis_go_at_no_cost_to_the_rows_between():
    truth, rows = waves(3000)
    spiked = rows.copy()
    spiked[300::150, 1] += 19
    output, f = denoised(spiked)
    assert errors(output, truth).max() < 5 * SIGMA
    assert gain_db(denoised(rows)[0] - truth, output - truth) > -0.3
    assert (f.metrics["total_outliers"], f.metrics["outliers"]) == (18, 7)


def test_keep_leaves_spikes_in_and_still_cleans_between_them():
    truth, rows = waves(3000)
    rows[300::150] += 19
    output, f = denoised(rows, outliers="keep")
    assert_allclose(output[300::150], rows[300::150])
    between = errors(rows, truth) < 1
    assert gain_db((rows - truth)[between], (output - truth)[between]) > 4
    assert f.metrics["total_outliers"] == 0


def test_an_outlier_still_shows_in_the_error_and_the_anomaly_score():
    _, rows = waves()
    rows[1200] += 50
    f = Filter(mode="denoise", signal="vector")
    assert_allclose(f.process(rows).error[1200], 50, atol=0.2)
    assert f.metrics["anomaly_index"] == 1200


@pytest.mark.parametrize(("lookahead", "late"), [(0, 2), (2, 0)])
@pytest.mark.parametrize("height", [0.5, 20, 1e5])
@pytest.mark.parametrize("shape", ["step", "impact"])
def test_a_real_step_or_impact_is_through_by_its_third_sample(shape, height, lookahead, late):
    truth, rows = waves()
    since = np.arange(1000)[:, None]
    event = height * (np.exp(-since / 8) * np.cos(1.1 * since) if shape == "impact" else 1)
    truth[1000:] += event
    rows[1000:] += event
    output, f = denoised(rows, lookahead=lookahead)
    assert errors(output, truth)[1000 + late :].max() < 5 * SIGMA
    assert f.metrics["total_outliers"] == 0


def test_a_glitch_just_before_a_step_is_not_taken_for_its_start():
    truth, rows = waves()
    truth[1000:] += 3
    rows[1000:] += 3
    rows[999] = -500
    assert np.abs(denoised(rows, lookahead=16)[0]).max() < 4.1


def test_a_wild_stretch_goes_once_the_stream_has_shown_outliers():
    truth, rows = waves()
    rows[100:900:40] += 2
    rows[1000:1004] = truth[1000:1004] + np.array([[4, 0, 0], [0, -5, 0], [0, 0, 4], [-6, 0, 0]])
    assert errors(denoised(rows)[0], truth).max() < 7 * SIGMA


@pytest.mark.parametrize("lookahead", [0, 32])
def test_a_trackers_noise_is_calmed_better_than_by_a_running_median(lookahead):
    truth = np.sin(np.arange(3000)[:, None] * [0.002, 0.003, 0.004])
    rows = truth + SIGMA * tracker_noise(3000)
    median = np.median([np.roll(rows, k, axis=0) for k in range(9)], axis=0)
    ours, theirs = ((output - truth)[100:] for output in (denoised(rows, lookahead=lookahead)[0], median))
    assert np.abs(ours).mean() < np.abs(theirs).mean()
    assert np.abs(np.diff(ours, axis=0)).mean() < 0.7 * np.abs(np.diff(theirs, axis=0)).mean()


def test_a_wild_tracker_that_really_moves_is_followed():
    truth = (np.arange(2000)[:, None] >= 1000) * np.ones(3)
    output, _ = denoised(truth + SIGMA * tracker_noise(2000))
    assert errors(output, truth)[1012:1100].max() < 0.15


@pytest.mark.parametrize("time_unit", [None, "s"])
def test_an_outlier_does_not_flip_an_orientations_sign(time_unit):
    truth = turning(2000)
    rows = truth + 0.003 * noise(2000, 4)
    for at in range(500, 2000, 100):
        # Half a turn away, and on opposite sides of its neighbours: signs that follow on would flip here.
        across = rows[at + 1] - rows[at - 1]
        rows[at] = across - truth[at] * (across @ truth[at])
    rows *= np.sign(noise(2000, 1, 1)) / np.linalg.norm(rows, axis=1, keepdims=True)
    f = Filter(mode="denoise", signal="orientation", time_unit=time_unit)
    result = f.process(rows, t=np.arange(2000) / 100 if time_unit else None)
    assert np.abs(result.output * np.sign(rows[0] @ truth[0]) - truth).max() < 0.02
    assert np.median(np.abs(result.error[501:600])) < 0.01
    assert f.metrics["total_outliers"] == 15


def test_an_outlier_does_not_add_a_turn_to_an_angle():
    truth = 175 + np.arange(2000)[:, None] / 50
    rows = truth + 0.2 * noise(2000, 1)
    rows[500::100] = (rows[499::100][:15] + rows[501::100]) / 2 + 180
    rows[1550] = 1e100
    output, f = denoised((rows + 180) % 360 - 180, signal="degrees")
    assert np.abs((output - truth + 180) % 360 - 180).max() < 1
    assert f.metrics["total_outliers"] == 16
