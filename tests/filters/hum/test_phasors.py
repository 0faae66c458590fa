"""The oscillators' own sine and cosine."""

import numpy as np

from quatstream.filters.stages.hum.phasors import unwinding


def test_unwinding_is_the_complex_exponential_to_rounding():
    for angles in np.linspace(-20, 20, 400).reshape(-1, 4):
        found = np.asarray(unwinding(angles)).view(complex)
        assert np.abs(found - np.exp(-1j * angles)).max() < 1e-14
