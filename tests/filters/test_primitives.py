"""The transforms, the solver and the mixing weights, run as plain Python, against NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.fft import dctn

from quatstream.filters.compiler import checked
from quatstream.filters.compiler.spans import as_rows, values_of
from quatstream.filters.primitives import fourier, matrices, mixing
from quatstream.filters.stages.picture import dct
from tests.signals import noise


def samples_of(rows):
    return checked.Samples(checked.Extent("samples", rows.reshape(-1)), 0, len(rows), 4)


@pytest.mark.parametrize("size", [2, 8, 256])
def test_the_fourier_transform_is_numpys(size):
    real, imaginary = noise(size, 4), noise(size, 4, 1)
    expected = np.fft.fft(real + 1j * imaginary, axis=0)
    fourier.transform(samples_of(real), samples_of(imaginary))
    assert_allclose(real + 1j * imaginary, expected, atol=1e-11)


def test_the_dct_is_scipys_and_its_inverse_undoes_it():
    pixels = noise(8, 8)
    block = pixels.copy()
    dct.transform(values_of(block), values_of(dct.DCT))
    assert_allclose(block, dctn(pixels, norm="ortho"), atol=1e-13)
    dct.transform(values_of(block), values_of(dct.INVERSE_DCT))
    assert_allclose(block, pixels, atol=1e-13)


@pytest.mark.parametrize("count", [1, 3, 4, 6, 8, 13, 24])
def test_the_solver_is_numpys_and_refuses_a_matrix_that_is_not_definite(count):
    x, targets, right = noise(100, count), noise(count, 4, 1), -(-count // 8) * 8
    for last_sign in (1, -1):
        system = np.zeros((count, right + 8))
        system[:, :count], system[:, right : right + 4] = np.triu(x.T @ x), targets
        system[-1, count - 1] *= last_sign
        assert matrices.solve(as_rows(values_of(system), count, right + 8)) == (last_sign > 0)
        if last_sign > 0:
            assert_allclose(system[:, right : right + 4], np.linalg.solve(x.T @ x, targets), atol=1e-14)


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_mixing_weights_fall_with_the_eighth_power_of_the_loss_in_any_units(scale):
    losses = np.array([1.1, 1.0, 2.0, np.inf])
    weights = mixing.weights_from(mixing.loss_ratios(checked.vector(scale * losses)))
    assert_allclose(weights, losses**-8 / np.sum(losses**-8), atol=1e-14)


def test_experts_that_have_made_no_error_are_weighted_equally():
    assert_allclose(mixing.weights_from(mixing.loss_ratios(checked.vector([0.0] * 4))), 0.25)
