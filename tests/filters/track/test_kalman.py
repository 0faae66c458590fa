"""The unrolled equations against the textbook's matrices."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from quatstream.filters.stages.track import bank, kalman
from quatstream.filters.stages.track.models import model_table

H = np.array([1.0, 0, 0, 1])
MODEL = np.array([0.02, 0.3, 0.1, 0.5, 2.0, 0.25])


def matrices(model, step):
    pv, pa, vv, va, aa, cc = kalman.transition(model, step)
    push = np.array([step**2 / 6, step / 2, 1, 0])
    noise = model[0] * (1 - aa**2) * np.outer(push, push) + np.diag([0, 0, 0, model[4] * (1 - cc**2)])
    return np.array([[1, pv, pa, 0], [0, vv, va, 0], [0, 0, aa, 0], [0, 0, 0, cc]]), noise


def test_filter_and_smoother_match_rauch_tung_striebel():
    rng = np.random.default_rng(0)
    steps, samples = rng.uniform(0.3, 2, 30), rng.standard_normal(30).cumsum()
    mean, covariance, textbook = np.zeros(4), np.eye(4), []
    x, p, unrolled = tuple(mean), tuple(covariance[np.triu_indices(4)]), []
    for step, sample in zip(steps, samples, strict=True):
        f, q = matrices(MODEL, step)
        prior, prior_covariance = f @ mean, f @ covariance @ f.T + q
        gain = prior_covariance @ H / (H @ prior_covariance @ H + MODEL[3])
        mean, covariance = (
            prior + gain * (sample - H @ prior),
            (np.eye(4) - np.outer(gain, H)) @ prior_covariance,
        )
        textbook.append((f, prior, prior_covariance, mean, covariance))

        f = kalman.transition(MODEL, step)
        x, p = kalman.advance(f, x), kalman.predict_covariance(p, f, MODEL, step)
        inverse, innovation = 1 / kalman.innovation_variance(p, MODEL[3]), sample - x[0] - x[3]
        p, gain = kalman.correct_covariance(p, inverse)
        x = kalman.add_scaled(x, gain, innovation)
        unrolled.append((x, np.array(kalman.rows(p)), (f, gain, inverse, innovation)))
    adjoint, information = (0.0,) * 4, (0.0,) * 10
    for k in range(28, -1, -1):
        (f, prior, prior_covariance, *_), (*_, filtered, filtered_covariance) = textbook[k + 1], textbook[k]
        gain = filtered_covariance @ f.T @ np.linalg.inv(prior_covariance)
        mean = filtered + gain @ (mean - prior)
        covariance = filtered_covariance + gain @ (covariance - prior_covariance) @ gain.T
        adjoint, information = kalman.step_back(adjoint, information, *unrolled[k + 1][2])
        x, p, _ = unrolled[k]
        assert np.allclose(x + p @ adjoint, mean)
        assert np.allclose(p - p @ np.array(kalman.rows(information)) @ p, covariance)


def test_every_model_has_a_steady_innovation_variance_of_one():
    for model in model_table().swapaxes(1, 2).reshape(-1, kalman.PARAMETERS):
        f, q = matrices(model, 1.0)
        steady = solve_discrete_are(f.T, H[:, None], q, model[3])
        assert H @ steady @ H + model[3] == pytest.approx(1, rel=0.01)


def test_the_loss_follows_the_logarithm_and_levels_off():
    usual, wild = np.geomspace(1e-9, 10, 8), np.geomspace(10, 1e300, 8)
    assert np.allclose(bank._log1p(usual), np.log1p(usual), rtol=0.04, atol=0)
    assert np.all((bank._log1p(wild) > 2) & (bank._log1p(wild) < 8))
