"""`smoothness` trades jitter against lag, and `lookahead` trades delay against error."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from quatstream import Filter
from tests.filters.denoise.streams import SIGMA, denoised, waves
from tests.signals import gain_db, noise, same_bits

HAND_SIGMA = 0.002


def hand():
    """Rests of 3 s and reaches of 1 s at 60 Hz: the truth, the rows, and which are at rest and which in motion."""
    phase = np.arange(8 * 240) % 240
    share = np.clip((phase - 180) / 60, 0, 1)[:, None]
    places = np.random.default_rng(0).uniform(-0.3, 0.3, (9, 3)).repeat(240, axis=0)
    truth = places[:-240] + (places[240:] - places[:-240]) * (10 * share**3 - 15 * share**4 + 6 * share**5)
    return truth, truth + HAND_SIGMA * noise(len(truth)), (phase > 30) & (phase < 180), phase >= 180


def jitter_and_lag(output):
    truth, _, rests, moves = hand()
    return np.std(np.diff(output, axis=0)[rests[1:]]), np.std((output - truth)[moves])


def one_euros(rows):
    """The 1€ filter of Casiez, Roussel and Vogel, at a grid of settings side by side."""
    grid = itertools.product((0.001, 0.003, 0.01, 0.03), (0.01, 0.03, 0.1, 0.3, 1), (0.01, 0.03, 0.1))
    cutoff, beta, speed_cutoff = np.array(list(grid)).T[..., None]
    outputs, speed = [rows[0] + 0 * cutoff], 0
    for row in rows[1:]:
        speed += (row - outputs[-1] - speed) / (1 + 1 / (2 * np.pi * speed_cutoff))
        frequency = cutoff + beta / HAND_SIGMA * np.abs(speed)
        outputs.append(outputs[-1] + (row - outputs[-1]) / (1 + 1 / (2 * np.pi * frequency)))
    return np.swapaxes(outputs, 0, 1)


def test_some_smoothness_beats_each_setting_of_a_one_euro_filter_at_rest_and_in_motion():
    rows = hand()[1]
    ours = np.array([jitter_and_lag(denoised(rows, smoothness=s)[0]) for s in (1, 1.5, 2, 3, 5, 10)])
    jitters, lags = ours.T
    assert (np.diff(jitters) < 0).all()
    assert (np.diff(lags) > 0).all()
    for output in one_euros(rows):
        assert (ours < jitter_and_lag(output)).all(axis=1).any()


@pytest.mark.parametrize("lookahead", [0, 16])
def test_smoothness_below_one_stays_nearer_the_samples(lookahead):
    _, rows = waves()
    least, less, usual = (
        np.std(denoised(rows, smoothness=s, lookahead=lookahead)[0] - rows) for s in (0.01, 0.5, 1)
    )
    assert least < less / 10
    assert less < usual * 0.7


def test_smoothness_changes_in_mid_stream_with_no_jolt():
    rows, f = 5 + SIGMA * noise(1800), Filter(mode="denoise", signal="vector")
    outputs = [f.process(rows[:600]).output]
    for smoothness, block in ((5, rows[600:1200]), (1, rows[1200:])):
        f.update(smoothness=smoothness)
        outputs.append(f.process(block).output)
    assert np.abs(np.diff(np.vstack(outputs), axis=0)[[599, 600, 1199]]).max() < SIGMA / 2
    assert np.std(np.diff(outputs[1], axis=0)) < np.std(np.diff(outputs[2], axis=0)) / 5
    assert same_bits(outputs[2], denoised(rows)[0][1200:])


@pytest.mark.parametrize("lookahead", [0, 64])
def test_slow_noise_takes_more_smoothness(lookahead):
    truth, _ = waves(6000)
    rows = truth + signal.lfilter([0.12], [1, -0.8], noise(6000), axis=0)
    usual, calm = (denoised(rows, smoothness=s, lookahead=lookahead)[0] - truth for s in (1, 6))
    assert gain_db(usual, calm) > 0.7
    assert denoised(rows)[1].metrics["noise_removed_db"] < 3


@pytest.mark.parametrize("step_size", ["auto", 0.01])
def test_each_further_sample_of_lookahead_helps(step_size):
    truth, rows = waves(4000, sigma=0.1)
    outputs = [denoised(rows, lookahead=n, step_size=step_size)[0] for n in (0, 2, 8, 64)]
    assert (np.diff([gain_db(rows - truth, output - truth) for output in outputs]) > 0.5).all()


def test_lookahead_beats_the_best_zero_phase_filter_on_a_hand():
    truth, rows, _, _ = hand()
    ours = denoised(rows, lookahead=64)[0] - truth
    for cutoff in (0.03, 0.05, 0.07, 0.1, 0.15, 0.2):
        theirs = signal.sosfiltfilt(signal.butter(2, cutoff, output="sos"), rows, axis=0) - truth
        assert gain_db(theirs, ours) > 0.5


def test_lookahead_keeps_what_the_predictor_knows_of_a_fast_vibration():
    truth = np.sin(0.9 * np.arange(4000)[:, None] + [0, 2, 4])
    rows = truth + 0.1 * noise(4000)
    assert gain_db(rows - truth, denoised(rows, lookahead=64)[0] - truth) > 7


@pytest.mark.parametrize("lookahead", [1, 40, 500])
def test_lookahead_delays_every_row_by_exactly_that_much(lookahead):
    _, rows = waves(1000)
    live = Filter(mode="denoise", signal="vector").process(rows)
    late = Filter(mode="denoise", signal="vector", lookahead=lookahead).process(rows)
    assert np.isnan(np.array(late)[:, :lookahead]).all()
    assert same_bits(np.array(late)[:2, lookahead:], np.array(live)[:2, :-lookahead])
    assert_allclose(late.output[lookahead:], rows[:-lookahead], atol=5 * SIGMA)


def test_lookahead_crosses_a_gap_to_where_the_signal_comes_back():
    truth = np.arange(2000)[:, None] * [0.01, 0.02, -0.01]
    rows = truth + SIGMA * noise(2000)
    rows[1000:1030] = np.nan
    assert_allclose(denoised(rows, lookahead=64)[0], truth, atol=5 * SIGMA)


def test_rows_held_for_lookahead_outlast_a_change_of_step():
    truth, rows = waves(900)
    f, outputs = Filter(mode="denoise", signal="vector", lookahead=20), []
    for step_size, block in zip(("auto", 0.01, "auto"), np.split(rows, 3), strict=True):
        f.update(step_size=step_size)
        outputs.append(f.process(block).output)
    assert_allclose(np.vstack(outputs)[20:], truth[:-20], atol=5 * SIGMA)
