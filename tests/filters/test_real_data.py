"""What the defaults must do on signals like real ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quatstream import Filter
from quatstream.filters.algorithms import ALGORITHMS
from tests.signals import gain_db, noise, picture, same_bits, tones, turning

MODES = ["predict", "denoise", "identify", "cancel"]


def feed(f, x):
    """With two signals, the target is a mix of the input's axes."""
    return f.process(x, x[:, ::-1] - 0.5 * x if f.config.two_signals else None)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("mode", MODES)
def test_auto_learns_on_a_large_offset_in_any_units(algorithm, mode):
    x, gains = 1000 + tones(3000), []
    for scale in (1, 1e-9, 1e9):
        f = Filter(algorithm=algorithm, mode=mode, signal="vector")
        feed(f, x * scale)
        gains.append(f.metrics["gain_db"])
    assert gains[0] > 10
    assert_allclose(gains, gains[0], rtol=0.01)


def test_the_two_signals_may_have_different_units():
    x, gains = noise(3000), []
    for scale in (1, 1e-6, 1e6):
        f = Filter(mode="identify", signal="vector", taps=40)
        f.process(x, scale * (np.roll(x, 30, axis=0) + 0.01 * noise(3000, seed=1)))
        gains.append(f.metrics["gain_db"])
    assert gains[0] > 15
    assert_allclose(gains, gains[0], rtol=0.01)


LULLS = {
    "zeros": lambda: np.zeros((1_000_000, 3)),
    "constant": lambda: np.full((1_000_000, 3), 9.81),
    "faint noise": lambda: 1e-9 * noise(1_000_000),
    "spike": lambda: np.full((1, 3), 1e6),
}


@pytest.mark.parametrize("lull", LULLS)
@pytest.mark.parametrize(
    "fields", [{"mode": mode} for mode in MODES] + [{"algorithm": "rc-wl-qrls"}, {"algorithm": "wl-qlms"}]
)
def test_it_stays_finite_and_learns_again(lull, fields):
    f, fresh = (Filter(signal="vector", **fields) for _ in range(2))
    feed(f, tones(2000))
    assert np.isfinite(feed(f, LULLS[lull]())).all()
    other = tones(8000, seed=5)[::2]
    expected, result = feed(fresh, other), feed(f, other)
    assert np.isfinite(result).all()
    fresh_gain, gain = (gain_db(np.diff(other[-1001:], axis=0), r.error[-1000:]) for r in (expected, result))
    assert gain > min(fresh_gain, 30) - 6


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("kind", ["walk", "steps", "almost still"])
def test_prediction_does_no_harm_where_there_is_nothing_to_learn(kind, horizon):
    x = {
        "walk": np.cumsum(noise(9000), axis=0),
        "steps": np.repeat(noise(30), 300, axis=0) + 0.003 * noise(9000),
        "almost still": np.cumsum(noise(9000) * np.repeat([1e-12, 1.0], 4500)[:, None], axis=0),
    }[kind]
    f = Filter(signal="vector", horizon=horizon)
    f.process(x)
    assert f.metrics["total_gain_db"] > -0.15


def test_a_reference_that_wakes_up_does_not_blast_the_output():
    reference = noise(4000) * np.repeat([1e-9, 1.0], 2000)[:, None]
    wanted = noise(4000, seed=1)
    output = Filter(mode="cancel", signal="vector").process(reference, wanted + reference).output
    assert np.abs(output).max() < 15


def test_cancel_removes_the_noise_and_keeps_the_signal():
    reference, wanted = noise(20_000), tones(20_000)
    leak = 3 * (np.roll(reference, 2, axis=0) - 0.5 * reference[:, ::-1])
    output = Filter(mode="cancel", signal="vector").process(reference, wanted + leak).output
    assert gain_db(leak[-5000:], (output - wanted)[-5000:]) > 30


def test_identify_follows_a_system_that_changes():
    f, x = Filter(mode="identify", signal="vector"), noise(10_000)
    for response in (x, -np.roll(x, 3, axis=0)):
        error = f.process(x, response + 0.01 * noise(10_000, seed=1)).error
        assert gain_db(response[2000:], error[2000:]) > 37


@pytest.mark.parametrize("step", ["auto", 0.01])
def test_a_short_dropout_is_bridged(step):
    x = tones(3000)
    gappy = x.copy()
    gappy[2500:2510] = np.nan
    estimate = Filter(signal="vector", step_size=step).process(gappy).estimate
    assert gain_db(x[2500:2510] - x[2499], (x - estimate)[2500:2510]) > 15
    assert np.abs(x - estimate)[2510:2530].max() < 0.3


@pytest.mark.parametrize(("noise_std", "least"), [(None, 2), (0.3, 3)])
@pytest.mark.parametrize("step", ["auto", 0.003])
def test_denoise_comes_closer_to_the_clean_signal(noise_std, step, least):
    clean, hiss = tones(6000, hiss=0), 0.3 * noise(6000)
    f = Filter(mode="denoise", signal="vector", noise_std=noise_std, step_size=step)
    assert gain_db(hiss, f.process(clean + hiss).output - clean) > least


def test_denoise_leaves_a_clean_signal_alone():
    clean = tones(2000, hiss=0)
    assert_allclose(Filter(mode="denoise", signal="vector", noise_std=0).process(clean).output, clean)
    assert_allclose(Filter(mode="denoise", signal="vector").process(clean).output, clean, atol=0.01)


@pytest.mark.parametrize("mode", ["predict", "denoise"])
def test_orientation_ignores_sign_flips_and_stays_on_the_unit_sphere(mode):
    q = turning(3000)
    flipped = q * np.where(q[:, :1] < 0, -1, 1)
    f = Filter(signal="orientation", mode=mode)
    result = f.process(flipped)
    assert same_bits(result, Filter(signal="orientation", mode=mode).process(q))
    assert_allclose(np.linalg.norm([result.estimate, result.output], axis=2), 1)
    angles = 2 * np.degrees(np.arccos(np.abs(np.sum(result.estimate * q, axis=1)).clip(max=1)))
    assert f.metrics["angle_error_deg"] == pytest.approx(angles[-f.metrics["window"] :].mean(), rel=1e-4)
    assert f.metrics["gain_db"] > 10


def test_orientation_takes_zeros_for_missing_and_refuses_other_norms():
    f = Filter(signal="orientation")
    assert np.isnan(f.process([[1, 0, 0, 0], [0, 0, 0, 0]]).error[1]).all()
    with pytest.raises(ValueError, match=r'row 1 has norm 9\.81.*use signal "quaternion"'):
        f.process([[1, 0, 0, 0], [0, 0, 0, 9.81]])
    assert (f.metrics["samples"], f.metrics["missing"]) == (2, 1)


def test_the_rows_above_help_to_predict_a_pixel_and_take_little_memory():
    stripes = np.tile(np.random.default_rng(0).integers(0, 256, (90, 3), np.uint8), (120, 1))
    f = Filter(signal="rgb", image_width=90)
    with_rows = f.process(stripes)
    assert gain_db(Filter(signal="rgb").process(stripes).error[900:], with_rows.error[900:]) > 20
    assert len(f.snapshot()["state"][0]["history.line"]) < 4 * 90 * 3
    assert 0 <= with_rows.output.min() <= with_rows.output.max() <= 255


@pytest.mark.parametrize("noise_std", [None, 20])
@pytest.mark.parametrize("channels", [3, 1])
def test_a_noisy_picture_is_cleaned_in_colour_and_in_grey(noise_std, channels):
    image = np.broadcast_to(picture(120, 90)[..., :channels], (120, 90, 3)).reshape(-1, 3)
    hiss = np.broadcast_to(20 * noise(len(image), channels), image.shape)
    f = Filter(signal="rgb", mode="denoise", image_width=90, noise_std=noise_std)
    assert gain_db(hiss, f.process(image + hiss).output - image) > 4


@pytest.mark.parametrize("horizon", [1, 4])
def test_metrics_are_means_over_the_stated_window(horizon):
    x, f = tones(5000) + 7, Filter(signal="vector", horizon=horizon)
    assert f.metrics["mse"] is None
    errors = np.sum(f.process(x).error[horizon:] ** 2, axis=1)
    naive = np.sum((x[horizon:] - x[:-horizon]) ** 2, axis=1)
    metrics = f.metrics
    recent = slice(-metrics["window"], None)
    assert 1024 <= metrics["window"] < 1088
    assert metrics["mse"] == pytest.approx(errors[recent].mean())
    assert metrics["baseline_mse"] == pytest.approx(naive[recent].mean())
    assert metrics["gain_db"] == pytest.approx(10 * np.log10(naive[recent].mean() / errors[recent].mean()))
    assert metrics["total_gain_db"] == pytest.approx(10 * np.log10(naive.sum() / errors.sum()))


def test_the_baseline_of_two_signals_is_the_running_mean():
    d, f = noise(600) + 5, Filter(signal="vector", mode="identify")
    f.process(noise(600, seed=1), d)
    means = np.cumsum(d, axis=0)[:-1] / np.arange(1, 600)[:, None]
    assert f.metrics["baseline_mse"] == pytest.approx(np.sum((d[1:] - means) ** 2, axis=1).mean())


def test_the_faintest_signal_after_silence_overflows_no_score():
    f = Filter(signal="vector")
    f.process(np.vstack([np.zeros((40, 3)), 1e-160 * noise(40)]))
    assert np.isfinite(f.metrics["anomaly_score"])


def test_the_anomaly_score_points_at_a_glitch():
    x, f = tones(3000), Filter(signal="vector")
    x[2345] += 0.5
    f.process(x[:1000])
    f.process(x[1000:2000])
    assert f.metrics["anomaly_score"] < 12
    f.process(x[2000:])
    assert f.metrics["anomaly_score"] > 200
    assert f.metrics["anomaly_index"] == 2345


@pytest.mark.parametrize("step", ["auto", 0.01])
def test_leakage_shrinks_the_weights(step):
    sizes = []
    for leakage in (0, 0.02):
        f = Filter(signal="vector", mode="identify", step_size=step, leakage=leakage)
        feed(f, noise(3000))
        sizes.append(np.linalg.norm(f.weights))
    assert 0 < sizes[1] < 0.7 * sizes[0]
