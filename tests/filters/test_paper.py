"""A numeric step is the paper, exactly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from quatstream import Filter
from quatstream.filters.algorithms import ALGORITHMS as EVERY_ALGORITHM
from tests.signals import noise
from tests.twins import paper as reference

ALGORITHMS = list(reference.GRADIENTS)
WIDTHS = {"quaternion": 4, "vector": 3}


def assert_matches(f, result, expected):
    assert_allclose(result.estimate, expected[0], rtol=0, atol=1e-11)
    assert_allclose(f.weights, expected[1], rtol=0, atol=1e-11)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("signal", WIDTHS)
@pytest.mark.parametrize(("taps", "inputs"), [(1, 1), (4, 1), (3, 2), (1, 4), (8, 1), (9, 1)])
def test_identify_matches_the_literal_reference(algorithm, signal, taps, inputs):
    x, d = noise(300, WIDTHS[signal] * inputs), noise(300, WIDTHS[signal], 1)
    f = Filter(algorithm=algorithm, mode="identify", signal=signal, taps=taps, inputs=inputs, step_size=0.004)
    result = f.process(x, d)
    assert_matches(f, result, reference.run(algorithm, x, d, taps=taps, step=0.004))
    assert_array_equal(result.error, d - result.estimate)
    assert_array_equal(result.output, result.estimate)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("signal", WIDTHS)
@pytest.mark.parametrize("horizon", [1, 5])
def test_predict_matches_the_literal_reference(algorithm, signal, horizon):
    x = noise(300, WIDTHS[signal])
    f = Filter(algorithm=algorithm, signal=signal, taps=3, horizon=horizon, step_size=0.004)
    result = f.process(x)
    assert_matches(f, result, reference.run(algorithm, x, taps=3, step=0.004, horizon=horizon))
    assert_array_equal(result.estimate[horizon:], result.output[:-horizon])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("option", [{"gradient": (0.6, 0.2)}, {"normalized": True}, {"leakage": 0.01}])
def test_options_match_the_literal_reference(algorithm, option):
    x, d = noise(100, 4), noise(100, 4, 1)
    fields = {"gradient": {"g": 0.6, "h": 0.2}} if "gradient" in option else option
    f = Filter(algorithm=algorithm, mode="cancel", taps=3, step_size=0.01, **fields)
    result = f.process(x, d)
    assert_matches(f, result, reference.run(algorithm, x, d, taps=3, step=0.01, **option))
    assert_array_equal(result.output, result.error)


def test_three_algorithms_coincide_at_the_papers_step_ratios():
    x, d = noise(5000, 4), noise(5000, 4, 1)
    first, *others = (
        Filter(algorithm=name, mode="identify", taps=4, step_size=step).process(x, d).estimate
        for name, step in (("rc-wl-iqlms", 0.01), ("wl-iqlms", 0.0025), ("4ch-lms", 0.0075))
    )
    for other in others:
        assert_allclose(other, first, rtol=0, atol=1e-13)


@pytest.mark.parametrize("algorithm", EVERY_ALGORITHM)
@pytest.mark.parametrize("step", [0.01, "auto"])
def test_component_order_only_reorders(algorithm, step):
    x = noise(300, 4)
    first, last = (Filter(algorithm=algorithm, taps=2, step_size=step, order=o) for o in ("wxyz", "xyzw"))
    assert_array_equal(np.roll(first.process(x), -1, axis=2), last.process(np.roll(x, -1, axis=1)))
    assert_array_equal(np.roll(first.weights, -1, axis=1), last.weights)


def system(algorithm, x, taps, seed=2):
    """Random weights, and their response to `x`."""
    samples = reference.quaternions(x, 4)
    regressors = np.array([reference.regressor(algorithm, samples, n, taps) for n in range(len(x))])
    weights = noise(regressors.shape[1], 4, seed)
    w = reference.quaternions(weights, 4)[:, 0]
    response = ((w if algorithm == "4ch-lms" else w.conj()) * regressors).sum(axis=1)
    return weights, reference.quaternion.as_float_array(response)


@pytest.mark.parametrize("algorithm", EVERY_ALGORITHM)
@pytest.mark.parametrize("step", [0.02, "auto"])
def test_weights_reach_the_true_system_and_emse_and_msd_say_so(algorithm, step):
    x = noise(4000, 4)
    weights, clean = system(algorithm, x, 3)
    f = Filter(algorithm=algorithm, mode="identify", taps=3, step_size=step, true_weights=weights)
    result = f.process(x, clean + 0.01 * noise(4000, 4, 3))
    metrics = f.metrics
    assert metrics["msd"] == pytest.approx(np.sum((f.weights - weights) ** 2))
    assert metrics["msd"] < 1e-3 * np.sum(weights**2)
    excess = np.sum((clean - result.estimate)[-metrics["window"] :] ** 2, axis=1).mean()
    assert metrics["emse"] == pytest.approx(excess, rel=0.3 if step == "auto" else 1e-6)


def test_auto_keeps_a_strictly_linear_algorithm_strictly_linear():
    x = noise(4000, 4)
    _, d = system("wl-iqlms", x, 2)
    gains = {}
    for algorithm in ("iqlms", "wl-iqlms"):
        f = Filter(algorithm=algorithm, mode="identify", taps=2)
        f.process(x, d)
        gains[algorithm] = f.metrics["gain_db"]
    assert gains["iqlms"] < 3
    assert gains["wl-iqlms"] > 60


def test_auto_keeps_the_algorithms_gradient():
    x = np.cumsum(noise(1000, 4), axis=0)
    rows = {
        name: Filter(algorithm=name).process(x).output for name in ("rc-wl-iqlms", "wl-iqlms", "rc-wl-qlms")
    }
    assert_allclose(rows["wl-iqlms"], rows["rc-wl-iqlms"], atol=1e-7)
    assert np.abs(rows["rc-wl-qlms"] - rows["rc-wl-iqlms"]).max() > 1e-3


@pytest.mark.parametrize("signal", WIDTHS)
@pytest.mark.parametrize("forgetting", [1.0, 0.98])
def test_rls_equals_batch_least_squares(signal, forgetting):
    width, taps, count, start = WIDTHS[signal], 3, 400, 50.0
    x, d = noise(count, width), noise(count, width, 1)
    f = Filter(
        algorithm="rc-wl-qrls",
        mode="identify",
        signal=signal,
        taps=taps,
        step_size=start,
        forgetting=forgetting,
    )
    f.process(x, d)
    samples = reference.quaternions(x, width)
    u = np.array([[q.w for q in reference.regressor("rc-wl-qrls", samples, n, taps)] for n in range(count)])
    fading = forgetting ** np.arange(count)[::-1, None]
    moments = u.T @ (fading * u) + forgetting**count / start * np.eye(4 * taps)
    batch = np.linalg.solve(moments, u.T @ (fading * np.pad(d, ((0, 0), (4 - width, 0)))))
    assert_allclose(f.weights * [1, -1, -1, -1], batch, rtol=0, atol=1e-10)


@pytest.mark.parametrize("step", [100.0, "auto"])
def test_rls_is_bounded_through_silence_and_still_tracks_beside_a_dead_axis(step):
    f = Filter(algorithm="rc-wl-qrls", mode="identify", taps=2, step_size=step, forgetting=0.99)
    f.process(np.zeros((100_000, 4)), np.zeros((100_000, 4)))
    x = noise(20_000, 4) * [1, 1, 1, 0]
    for gain in (2.0, -3.0):
        error = f.process(x, gain * x).error
        assert np.abs(error[-1000:]).max() < 1e-3
    assert np.abs(f.snapshot()["state"][0][f"{'fast' if step == 'auto' else 'rule'}.covariance"]).max() < 1e6
