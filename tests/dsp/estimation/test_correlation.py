"""The compiled sums against dense algebra."""

import numpy as np
import pytest

from blindcomm.dsp.estimation.correlation import filtered, least_squares, normal_equations
from blindcomm.numerics.regressor_matrix import RegressorMatrix
from tests.signals import complex_gaussian


@pytest.mark.parametrize("lags", [range(-2, 3), range(2, 5), range(-6, -5), range(-30, 30)])
@pytest.mark.parametrize("rows", [slice(None), slice(7, 20)])
def test_filter_and_normal_equations_are_those_of_the_regressors(lags, rows):
    rng = np.random.default_rng(0)
    x, symbols = complex_gaussian(rng, 25, 3), complex_gaussian(rng, 25, 2)
    dense = np.hstack([np.eye(25, k=-lag) @ symbols for lag in lags])
    np.testing.assert_allclose(RegressorMatrix.of_rows(symbols, lags).dense(), dense)
    gram, cross = normal_equations(x, symbols, lags, rows)
    np.testing.assert_allclose(gram, dense[rows].conj().T @ dense[rows], atol=1e-4)
    np.testing.assert_allclose(cross, dense[rows].conj().T @ x[rows], atol=1e-4)
    taps = complex_gaussian(rng, len(lags), 2, 3)
    expected = dense @ taps.reshape(-1, 3)
    np.testing.assert_allclose(filtered(symbols, taps, lags.start), expected, atol=1e-4)


@pytest.mark.parametrize("frequency", [0.03, 0.11, -0.27])
def test_symbols_that_are_one_tone_still_give_the_least_squares_fit(frequency):
    """All of their lags are alike, so the normal equations have a rank of 1."""
    symbols = np.exp(2j * np.pi * frequency * np.arange(120))[:, None]
    x, lags, rows = symbols * [0.5j, 2], range(-11, 12), slice(12, 108)
    taps = least_squares(x, symbols, lags, rows)
    np.testing.assert_allclose(filtered(symbols, taps, lags.start)[rows], x[rows], atol=1e-3)
