"""`level`: what `cancel` does with the steady part of the signal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.filters.cancel.signals import canceller, coloured, leak, smooth
from tests.signals import noise, same_bits

FIELD, PER_AMPERE = np.array([200.0, 50.0, 400.0]), np.array([3.0, -4.0, 6.0])
STEPS = [{}, {"step_size": 0.05, "normalized": True}]


def on_the_ground(lag=0.0):
    """A motor's current, and a compass beside it, whose response may rise slowly."""
    current = 15 + 4 * smooth(6000, 1) + 0.1 * noise(6000, 1, 1)
    felt = current.copy()
    for n in range(1, 6000):
        felt[n] += lag * (felt[n - 1] - felt[n])
    return current, FIELD + felt * PER_AMPERE + noise(6000, seed=2)


@pytest.mark.parametrize("fields", STEPS)
@pytest.mark.parametrize(("level", "expected"), [("keep", FIELD + 15 * PER_AMPERE), ("zero-input", FIELD)])
def test_the_level_asked_for_is_left(fields, level, expected):
    output = canceller(input_width=1, level=level, **fields).process(*on_the_ground()).output[3000:]
    assert_allclose(output.mean(axis=0), expected, atol=4 if level == "keep" else 1)
    assert output.std(axis=0).max() < 3


def test_the_level_changes_only_the_output():
    pair = on_the_ground()
    removed, kept = (
        canceller(input_width=1, level=level).process(*pair) for level in ("remove", "zero-input")
    )
    assert same_bits(removed[:2], kept[:2])
    assert np.abs(removed.output[3000:].mean(axis=0)).max() < 0.2


@pytest.mark.parametrize("lag", [0.0, 0.95])
def test_a_compass_calibrated_on_the_ground_and_frozen_reads_true_in_flight(lag):
    f = canceller(input_width=1, level="zero-input")
    f.process(*on_the_ground(lag))
    f.update(adapt=False)
    current = np.repeat([0.0, 30.0, 22.0], 3000)[:, None]
    field = np.repeat([FIELD, FIELD[[1, 0, 2]], -FIELD], 3000, axis=0)  # The heading follows the current.
    output = f.process(current, field + current * PER_AMPERE).output
    assert np.abs(output - field)[np.arange(9000) % 3000 > 500].max() < 1


def test_an_angle_keeps_its_level_across_the_wrap():
    x, heading = coloured(4000, 1), 179.5
    read = (heading + 10 * leak(x) + 180) % 360 - 180
    output = canceller(signal="degrees", input_width=1, level="zero-input").process(x, read).output
    assert np.abs((output[500:] - heading + 180) % 360 - 180).max() < 0.1
