import numpy as np
import pytest

import blindcomm
from blindcomm.numerics.convolution import apply_filters, convolve, regressors
from tests.signals import complex_gaussian, filtered

# (lags, sps): short and long channels take different ways through `convolve`.
SIZES = [(1, 1), (5, 1), (30, 1), (1, 3), (7, 2), (41, 3)]


def plain_convolution(h, symbols, sps):
    spread = np.kron(symbols, np.eye(sps)[0])
    return np.array([sum(map(np.convolve, spread, h[:, m].T)) for m in range(h.shape[1])])


def burst(lags, sps):
    rng = np.random.default_rng(0)
    h, symbols = complex_gaussian(rng, lags, 3, 2), complex_gaussian(rng, 2, 60)
    return h, symbols, plain_convolution(h, symbols, sps)


@pytest.mark.parametrize(("lags", "sps"), SIZES)
def test_convolve_equals_numpys(lags, sps):
    h, symbols, expected = burst(lags, sps)
    x = convolve(h, symbols, sps)
    np.testing.assert_allclose(x, expected[:, : x.shape[1]], atol=1e-12)
    assert not expected[:, x.shape[1] :].any()


@pytest.mark.parametrize(("lags", "sps"), SIZES)
def test_the_block_toeplitz_matrix_equals_the_convolution(lags, sps):
    h, symbols, x = burst(lags, sps)
    matrix, rows = blindcomm.block_toeplitz(h, 5, sps), regressors(x, 5, sps)
    for n in (45, 59):
        regressor = x[:, n * sps - np.arange(5)].T.ravel()
        stacked = symbols[:, n - np.arange(matrix.shape[1] // 2)].T.ravel()
        np.testing.assert_allclose(matrix @ stacked, regressor, atol=1e-12)
        np.testing.assert_array_equal(rows[n + 4 // -sps], regressor)


@pytest.mark.parametrize(("lags", "sps"), SIZES)
def test_the_combined_response_gives_the_filters_output(lags, sps):
    h, symbols, x = burst(lags, sps)
    filters = complex_gaussian(np.random.default_rng(1), 4, 5, 3)
    y = filtered(filters, x, sps)
    np.testing.assert_allclose(apply_filters(filters, x, sps)[:, : y.shape[1]], y, atol=1e-12)
    response = blindcomm.combined_response(filters, h, sps).transpose(1, 0, 2)
    np.testing.assert_allclose(
        plain_convolution(response, symbols, 1)[:, :60], y[:, :60], atol=1e-11
    )


def test_a_long_input_is_filtered_across_chunks():
    rng = np.random.default_rng(2)
    filters, x = complex_gaussian(rng, 1, 40, 2), complex_gaussian(rng, 2, 9000)
    np.testing.assert_allclose(apply_filters(filters, x, 2)[:, :4500], filtered(filters, x, 2))


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match=r"\(lags, sensors, sources\)"):
        blindcomm.block_toeplitz(np.ones((2, 2)), 3)
    with pytest.raises(ValueError, match="1 or more"):
        blindcomm.block_toeplitz([1], 0)
    with pytest.raises(ValueError, match="got the shapes"):
        blindcomm.combined_response(np.ones((1, 3, 2)), np.ones((2, 3, 1)))
