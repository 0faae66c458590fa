"""What "auto" must do between two signals: reach far back, do no harm, and say whether the input helps."""

import numpy as np
import pytest
from scipy import signal

from quatstream import Filter
from tests.filters.cancel.signals import canceller, coloured, leak, smooth
from tests.signals import gain_db, noise, tones


def wrist(rate, wander):
    """Two minutes of a runner: the accelerometer, the pulse, and what the pulse sensor reads."""
    t = np.arange(120 * rate)[:, None] / rate
    stride = 2 * np.pi * (1.3 * t + 0.3 * smooth(len(t), 1, 1, 0.2 / rate))
    motion = sum(np.sin(k * stride + k * np.arange(3)) / k for k in (1, 2, 3)) + 0.05 * noise(len(t))
    tissue = signal.butter(2, 3, fs=rate, output="sos")
    artefact = 4 * signal.sosfilt(tissue, np.roll(motion, rate // 10, axis=0) @ [[1], [-0.6], [0.3]], axis=0)
    pulse = np.sin(2 * np.pi * 2.1 * t)
    return motion + 9.81, pulse, 1400 + pulse + artefact + wander * smooth(len(t), 1, 2, 0.2 / rate)


@pytest.mark.parametrize("rate", [25, 50, 125, 256])
@pytest.mark.parametrize("wander", [0, 10])
def test_a_pulse_comes_out_from_under_the_steps_at_any_sample_rate(rate, wander):
    motion, pulse, read = wrist(rate, wander)
    output = canceller(signal="scalar", input_width=3).process(motion, read).output
    band, late = signal.butter(4, [0.8, 4], "band", fs=rate, output="sos"), slice(60 * rate, 110 * rate)
    before, after = (signal.sosfiltfilt(band, rows - pulse, axis=0)[late] for rows in (read, output))
    assert gain_db(pulse[late], before) < -10
    assert gain_db(pulse[late], after) > 10


def bursts(seed):
    is_loud = np.arange(6000)[:, None] % (700 + 99 * seed) < 200
    return smooth(6000, seed=seed, cutoff=0.1) * (0.01 + is_loud)


UNRELATED = {
    "white": lambda seed: noise(6000, seed=seed),
    "smooth": lambda seed: smooth(6000, seed=seed),
    "bursts": bursts,
    "tones": lambda seed: np.sin(np.arange(6000)[:, None] * np.array([0.05, 0.2, 0.7]) * (1 + seed / 3)),
}


@pytest.mark.parametrize("wanted", UNRELATED)
@pytest.mark.parametrize("reference", [*UNRELATED, "walk"])
def test_an_unrelated_reference_does_no_harm_and_is_reported(wanted, reference):
    x = np.cumsum(noise(6000), axis=0) if reference == "walk" else UNRELATED[reference](0)
    d, f = 5 + UNRELATED[wanted](1), canceller(level="keep")
    # Between bursts both signals rest a little off their means, and for a while one offset does explain the other.
    least = 20 if wanted == reference == "bursts" else 40
    assert gain_db(d - 5, f.process(x, d).output - d + 1e-12) > least
    assert f.metrics["relevance"] < 0.01
    assert abs(f.metrics["total_gain_db"]) < 0.2


def test_removing_the_level_takes_little_else_but_follows_a_step():
    wanted = smooth(30_000)
    wanted -= signal.savgol_filter(wanted, 201, 1, axis=0)
    d = wanted + np.where(np.arange(30_000)[:, None] < 20_000, 9.81, 4.0)
    damage = canceller().process(noise(30_000, seed=1), d).output - wanted
    assert gain_db(wanted[10_000:20_000], damage[10_000:20_000]) > 45
    assert np.abs(damage[25_000:]).max() < 0.03 * (9.81 - 4)


def test_a_faint_leak_is_found_and_one_that_stops_is_dropped():
    x, wanted, f = noise(12_000), noise(12_000, seed=1), canceller(level="keep")
    faint = 0.2 * leak(x)
    output = f.process(x, wanted + faint).output
    assert gain_db(faint[6000:], (output - wanted)[6000:]) > 8
    assert f.metrics["relevance"] > 0.99
    assert np.abs(f.process(x, wanted).output - wanted)[4000:].max() < 0.01
    assert f.metrics["relevance"] < 0.01


def test_a_noisy_reference_still_cleans_a_smooth_signal():
    source, wanted = smooth(6000), 0.5 * smooth(6000, seed=1)
    output = canceller().process(source + 0.1 * noise(6000, seed=2), wanted + 2 * source).output
    assert gain_db(2 * source[2000:], (output - wanted)[2000:]) > 15


def test_a_glitch_in_the_reference_does_not_ring_on_in_the_slow_memory():
    x = coloured(9000)
    d = signal.lfilter([0.05], [1, -0.95], x, axis=0) + 0.001 * noise(9000, seed=1)
    x[6000] = 1e7
    error = canceller().process(x, d).error
    assert gain_db(d[6200:], error[6200:]) > 30


UPSETS = {
    "a wild first input": lambda x, d, n: (x + 1e9 * (n == 0), d),
    "a wild first target": lambda x, d, n: (x, d + 1e9 * (n == 0)),
    "zeros until the sensors start": lambda x, d, n: ((x + 1000) * (n > 50), (d + 1000) * (n > 50)),
    "a step in the input's offset": lambda x, d, n: (x + 20 * (n > 5000), d),
    "a glitch in the input": lambda x, d, n: (x + 2e9 * (n == 17_000), d),
}


@pytest.mark.parametrize("upset", UPSETS)
def test_least_squares_recovers_from_an_upset(upset):
    x, wanted = coloured(20_000), 0.05 * noise(20_000, seed=1)
    output = canceller().process(*UPSETS[upset](x, leak(x) + wanted, np.arange(20_000)[:, None])).output
    assert gain_db(leak(x)[-2000:], (output - wanted)[-2000:]) > 38


@pytest.mark.parametrize("pole", [0, 0.95])
def test_a_system_within_the_taps_is_recovered_as_by_least_squares_on_them_alone(pole):
    x, f = coloured(5000, pole=pole), Filter(mode="identify", signal="vector")
    d = leak(x, 6) + 0.05 * noise(5000, seed=1)
    f.process(x, d)
    rows, truth = (
        np.column_stack([np.roll(x[:, axis], tap) for axis in range(3) for tap in range(8)]),
        leak(x, 6),
    )
    true, fitted = (np.linalg.lstsq(rows, target)[0] for target in (truth, d))
    assert np.sum((-f.weights[8:, 1:] - true) ** 2) < 1.5 * np.sum((fitted - true) ** 2)


@pytest.mark.parametrize("mode", ["predict", "identify"])
def test_one_tap_more_than_least_squares_can_afford_costs_little(mode):
    x, gains = smooth(6000, cutoff=0.1) + 1e-4 * noise(6000, seed=1), []
    for taps in (32, 33, 80):
        f = Filter(mode=mode, signal="vector", taps=taps)
        f.process(
            x,
            np.diff(leak(x, 3), 2, axis=0, prepend=x[:2]) + 1e-4 * tones(6000)
            if mode == "identify"
            else None,
        )
        gains.append(f.metrics["gain_db"])
    assert gains[0] > 15
    assert min(gains) > gains[0] - 1


def test_a_long_filter_still_learns_its_oldest_taps():
    x, f = noise(30_000), Filter(mode="identify", signal="vector", taps=60)
    f.process(x, leak(x, 55) + 0.1 * noise(30_000, seed=1))
    assert f.metrics["gain_db"] > 20
    assert f.weights[60 + 55, 1] == pytest.approx(-1, abs=0.02)
