"""The kernels give the rows of their plain twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from quatstream import Filter
from tests.signals import noise, tones
from tests.twins import auto, rules

SIGNALS = {"scalar": 1, "point": 2, "vector": 3, "quaternion": 4}
RULES = [
    ("rc-wl-iqlms", rules.Gradient, {}),
    ("rc-wl-qmcc", rules.Correntropy, {}),
    ("rc-wl-qmcc", rules.Correntropy, {"kernel_width": 1.5}),
    ("rc-wl-qapa", rules.Projection, {}),
    ("rc-wl-qapa", rules.Projection, {"projection_order": 1, "regularization": 0.5}),
    ("rc-wl-qapa", rules.Projection, {"projection_order": 11, "regularization": 1e-3}),
]


def rough(width):
    """On an offset, with a late start, dropouts, a spike and a step."""
    x = 50 + tones(900, width, hiss=0.05)
    x[:2] = x[200] = x[300:306] = np.nan
    x[500] += 300
    x[700:] -= 400
    return x


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize(("algorithm", "twin", "options"), RULES)
def test_a_numeric_step_is_its_equation(signal, algorithm, twin, options):
    x, d = noise(200, 5), noise(200, SIGNALS[signal], 1)
    rule, padded, expected = twin(15, d.shape[1], 0.02, **options), np.pad(x, ((2, 0), (0, 0))), []
    for n, target in enumerate(d):
        expected.append(rule.estimate(padded[n : n + 3].ravel()))
        rule.learn(padded[n : n + 3].ravel(), target)
    f = Filter(
        algorithm=algorithm, mode="identify", signal=signal, input_width=5, taps=3, step_size=0.02, **options
    )
    assert_allclose(f.process(x, d).estimate, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize(("taps", "horizon"), [(8, 1), (3, 1), (5, 7)])
def test_auto_predicts_as_its_twin(signal, taps, horizon):
    x = rough(SIGNALS[signal])
    output = Filter(signal=signal, taps=taps, horizon=horizon).process(x).output
    assert_allclose(output, auto.predict(x, taps, horizon), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("algorithm", "fast"),
    [
        ("rc-wl-qmcc", lambda: rules.Correntropy(24, 3, 0.8)),
        ("rc-wl-qapa", lambda: rules.Projection(24, 3, 0.6, auto=True)),
    ],
)
def test_auto_runs_the_algorithms_own_rule(algorithm, fast):
    x = rough(3)
    output = Filter(signal="vector", algorithm=algorithm).process(x).output
    assert_allclose(output, auto.predict(x, fast=fast()), rtol=0, atol=1e-8)
