"""What each rule beyond the paper's is for."""

import numpy as np
import pytest
from scipy.signal import lfilter

from quatstream import Filter
from tests.signals import gain_db, noise

COUNT = 6000


def response(x):
    return x[:, ::-1] - 0.7 * np.roll(x, 1, axis=0) + 0.4 * np.roll(x, 3, axis=0)


def excess(x, disturbance, **fields):
    f = Filter(mode="identify", signal="vector", taps=4, **fields)
    return f.process(x, response(x) + disturbance).estimate - response(x)


def test_affine_projection_learns_correlated_input_sooner_than_any_normalized_step():
    x, hiss = lfilter([1], [1, -1.8, 0.82], noise(COUNT), axis=0), 1e-3 * noise(COUNT, seed=1)
    projected = excess(x, hiss, algorithm="rc-wl-qapa", step_size=1.0, regularization=1e-3)[200:400]
    for step in (0.3, 0.7, 1.3, 2.0):
        assert gain_db(excess(x, hiss, step_size=step, normalized=True)[200:400], projected) > 20


@pytest.mark.parametrize("step", [0.02, "auto"])
@pytest.mark.parametrize("scale", [1, 1e-6])
def test_correntropy_learns_through_impulsive_noise(step, scale):
    impulses = 100 * noise(COUNT, seed=2) * (np.random.default_rng(3).random((COUNT, 1)) < 0.03)
    x, disturbance = noise(COUNT) * scale, (0.01 * noise(COUNT, seed=1) + impulses) * scale
    step = step if step == "auto" else step / scale**2
    plain, robust = (
        excess(x, disturbance, algorithm=name, step_size=step) for name in ("rc-wl-iqlms", "rc-wl-qmcc")
    )
    assert gain_db(plain[3000:], robust[3000:]) > 20


def test_correntropy_costs_little_without_impulses():
    x, hiss = noise(COUNT), 0.01 * noise(COUNT, seed=1)
    plain, robust = (
        excess(x, hiss, algorithm=name, step_size=0.02) for name in ("rc-wl-iqlms", "rc-wl-qmcc")
    )
    assert abs(gain_db(plain[3000:], robust[3000:])) < 1
