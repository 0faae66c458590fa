"""`identify` on a system that changes, and on one that only seems to."""

import numpy as np
import pytest

from quatstream import Filter
from tests.filters.cancel.signals import coloured
from tests.signals import gain_db, noise

COUNT, START = 10_000, 3000
ROWS = np.arange(COUNT)[:, None]


def responses():
    x = coloured(COUNT, pole=0.9)
    window = np.hstack([np.roll(x, tap, axis=0) for tap in range(3)])
    return x, window @ noise(9, 3, 1), window @ noise(9, 3, 2)


def explained_db(x, response, disturbance, **fields):
    f = Filter(mode="identify", signal="vector", **fields)
    return gain_db(response[START:], (response - f.process(x, response + disturbance).estimate)[START:])


@pytest.mark.parametrize("share", [ROWS // 2000 % 2, np.sin(ROWS / 700)], ids=["switching", "drifting"])
def test_a_changing_system_is_followed_about_as_well_as_by_the_best_normalised_step(share):
    x, first, second = responses()
    response = first + share * (second - first)
    hiss = 0.03 * response.std() * noise(COUNT, 3, 3)
    best = max(explained_db(x, response, hiss, step_size=step, normalized=True) for step in (0.1, 0.3, 0.6))
    assert explained_db(x, response, hiss) > best - 3


def test_a_smooth_disturbance_is_not_taken_for_a_change():
    x, response, _ = responses()
    drift = coloured(COUNT, 3, 4, pole=0.95)
    assert explained_db(x, response, 0.3 * response.std() / drift.std() * drift) > 25
