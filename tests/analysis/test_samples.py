import numpy as np
import pytest
import quaternion

from quatstream import Filter
from quatstream.analysis import analyze
from tests.twins import paper as reference


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def product(left, right):
    return quaternion.as_float_array(quaternion.from_float_array(left) * quaternion.from_float_array(right))


def hard_signals():
    white, time = noise(4000, 3), np.arange(4000)[:, None]
    gappy = np.cumsum(white, axis=0)
    gappy[np.random.default_rng(1).random(4000) < 0.05] = np.nan
    return {
        "offset": 0.01 * white + [8300, -19_000, 39_300],
        "burst": white * np.where((time > 3000) & (time < 3100), 300, 1),
        "heavy tails": np.random.default_rng(2).standard_cauchy((4000, 4)),
        "three phases": np.cos(0.377 * time + [0, 2.094, 4.189]),
        "constant": np.full((4000, 4), 0.1),
        "gaps": gappy,
    }


@pytest.mark.parametrize("algorithm", reference.GRADIENTS)
@pytest.mark.parametrize(("name", "samples"), hard_signals().items())
def test_recommended_step_holds_on_hard_signals(algorithm, name, samples):
    found = analyze(samples=samples, algorithm=algorithm, misadjustment=10)
    stepped = Filter(algorithm=algorithm, signal=found.signal, step_size=found.recommended_step)
    assert np.nansum(stepped.process(samples).error ** 2) < 2 * np.nansum(samples**2)


def test_burst_limits_the_step_where_the_covariance_would_not():
    found = analyze(samples=hard_signals()["burst"], step_size=1e-5)
    assert found.recommended_step == found.max_step.peak / 2 < found.max_step.exact / 10
    assert found.stable
    assert "overshoots on the loudest samples" in " ".join(found.notes)


def test_samples_give_the_figures_of_their_covariance():
    samples, taps = noise(500, 8) + noise(8), 3
    quaternions = reference.quaternions(samples, 4)
    regressors = [reference.regressor("4ch-lms", quaternions, n, taps) for n in range(taps - 1, 500)]
    x = quaternion.as_float_array(np.array(regressors))[:, :, 0]
    asked = {
        "inputs": 2,
        "taps": taps,
        "step_size": 1e-3,
        "noise_variance": 0.1,
        "true_weights": noise(24, 4),
    }
    found, expected = (
        analyze(samples=samples, desired=noise(500, 4), **asked),
        analyze(x.T @ x / len(x), **asked),
    )
    assert found.max_step.exact == pytest.approx(expected.max_step.exact)
    assert found.curves.emse.exact == pytest.approx(expected.curves.emse.exact)
    assert found.max_step.peak == pytest.approx(2 / (0.75 * np.square(x).sum(axis=1).max()))


def test_3d_signal_has_a_finite_spread_whatever_the_real_gain():
    found = [
        analyze(samples=noise(20_000, 3), taps=2, algorithm=name) for name in ("rc-wl-qlms", "rc-wl-iqlms")
    ]
    assert (found[0].signal, found[0].rank, found[0].dimension) == ("vector", 6, 6)
    assert found[0].eigenvalue_spread == found[1].eigenvalue_spread < 1.1


def test_singular_signal_is_analysed_within_its_rank():
    found = analyze(samples=hard_signals()["three phases"])
    assert (found.rank, found.dimension) == (2, 24)
    assert found.eigenvalue_spread == pytest.approx(1, abs=0.05)
    assert "singular" in " ".join(found.notes)


def test_offset_is_named_only_when_it_dominates():
    assert "offset dominates" in " ".join(analyze(samples=noise(2000, 3) + np.array([0, 0, 9.8])).notes)
    assert "offset" not in " ".join(analyze(samples=noise(2000, 3)).notes)


def test_small_signal_on_a_large_offset_keeps_its_wiener_error():
    found = analyze(samples=1e-3 * noise(20_000, 3) + 40_000, taps=8)
    assert found.wiener.widely_linear == pytest.approx(3e-6 * (1 + 1 / 24), rel=0.02)


def test_improperness_tells_proper_from_improper():
    white = noise(20_000, 4)
    proper = white[1:] + product([0.5, 0.3, -0.4, 0.2], white[:-1])
    assert analyze(samples=proper + 5, taps=2).improperness < 0.03
    assert analyze(samples=white[:, :1] * [1, 2, 3, 4], taps=2).improperness == pytest.approx(1)
    assert not analyze(samples=proper).wiener.pays


def test_widely_linear_filter_pays_only_for_a_widely_linear_system():
    samples = noise(20_000, 4)
    strict = product([0.5, 0.3, -0.4, 0.2], samples) + 0.1 * noise(20_000, 4, seed=1)
    found = analyze(samples=samples, desired=strict, taps=2)
    assert [found.wiener.strictly_linear, found.wiener.widely_linear] == pytest.approx([0.04, 0.04], rel=0.02)
    assert found.noise_variance == pytest.approx(0.01, rel=0.02)
    assert "will not pay" in found.wiener.verdict

    wiener = analyze(samples=samples, desired=strict + 0.3 * samples * [1, 1, -1, -1], taps=2).wiener
    assert [wiener.strictly_linear, wiener.widely_linear] == pytest.approx([0.4, 0.04], rel=0.02)
    assert "will pay" in wiener.verdict


def test_noiseless_strictly_linear_system_shows_no_gain_from_rounding():
    samples = noise(1000, 4)
    assert analyze(samples=samples, desired=product([1, 2, 3, 4], samples)).wiener.gain_db == 0


@pytest.mark.parametrize("width", [3, 4])
@pytest.mark.parametrize(("algorithm", "kind"), [("iqlms", "strictly_linear"), ("4ch-lms", "widely_linear")])
def test_wiener_errors_are_where_slow_filters_settle(width, algorithm, kind):
    white = noise(60_002, width)
    samples = white[2:] + 0.4 * white[:-2] @ noise(width, width, seed=3)
    asked = {"algorithm": algorithm, "taps": 2, "horizon": 2}
    found = analyze(samples=samples, misadjustment=0.005, **asked)
    error = Filter(signal=found.signal, step_size=found.recommended_step, **asked).process(samples).error
    assert np.square(error[20_000:]).sum(axis=1).mean() == pytest.approx(
        getattr(found.wiener, kind), rel=0.02
    )


def test_missing_samples_are_left_out():
    samples = noise(3000, 4)
    padded = np.vstack([[[1e6, np.nan, 0, 0]], samples, np.full((20, 4), np.nan)])
    assert analyze(samples=padded).emse.exact == pytest.approx(analyze(samples=samples).emse.exact)


def test_order_and_sign_of_orientations_do_not_matter():
    poses = 3 + 0.02 * np.cumsum(noise(1000, 4), axis=0)
    poses /= np.linalg.norm(poses, axis=1, keepdims=True)
    shuffled = np.roll(poses, -1, axis=1) * np.sign(noise(1000, 1))
    found = analyze(samples=shuffled, signal="orientation", order="xyzw", algorithm="qlms")
    expected = analyze(samples=poses, algorithm="qlms")
    assert found.wiener.strictly_linear == pytest.approx(expected.wiener.strictly_linear)
    assert found.offset_share == pytest.approx(expected.offset_share)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_units_only_scale_the_figures(unit):
    samples = np.cumsum(noise(2000, 3), axis=0)
    plain, scaled = analyze(samples=samples), analyze(samples=unit * samples)
    assert scaled.recommended_step * unit**2 == pytest.approx(plain.recommended_step)
    assert scaled.wiener.gain_db == pytest.approx(plain.wiener.gain_db, abs=1e-6)
    assert scaled.samples_to_converge == pytest.approx(plain.samples_to_converge, rel=1e-4)


def test_few_samples_give_steps_but_no_verdict():
    found = analyze(samples=noise(20, 4))
    assert found.recommended_step > 0
    assert found.wiener is None
    assert "Only 12 whole regressors" in " ".join(found.notes)
