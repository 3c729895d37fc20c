import numpy as np
import pytest

import blindcomm
from blindcomm.algorithms.sea import iterate
from tests.signals import MILD_CHANNEL, complex_gaussian, sinr_db, transmit


@pytest.mark.parametrize("init", ["spike", "random", "hoevd", "rank1"])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_every_start_opens_the_eye(init, modulation):
    rng = np.random.default_rng(0)
    sent, x = transmit(rng, modulation, complex_gaussian(rng, 2, 3, 1), 3000, 30)
    estimate = blindcomm.equalize(x, "sea", modulation=modulation, taps=3, init=init)
    assert estimate.status == "converged" and sinr_db(estimate.symbols[0], sent) > 20
    if init == "rank1":
        low, high = estimate.diagnostics["bounds"]
        assert low <= -estimate.diagnostics["start_kurtosis"] <= high
        assert -estimate.diagnostics["kurtosis"] <= high


@pytest.mark.parametrize("order", [3, 4])
def test_higher_orders(order):
    sent, x = transmit(np.random.default_rng(1), "qpsk", MILD_CHANNEL, 20_000, 30)
    estimate = blindcomm.equalize(x, "sea", modulation="qpsk", taps=11, order=order)
    assert sinr_db(estimate.symbols[0], sent) > 20


@pytest.mark.parametrize("modulation", ["laplace", None])
def test_a_super_gaussian_source(modulation):
    sent = np.random.default_rng(2).laplace(size=(1, 50_000))
    estimate = blindcomm.equalize(np.convolve(sent[0], [1, 0.5]), "sea", modulation=modulation)
    assert estimate.diagnostics["kurtosis"] > 2 and sinr_db(estimate.symbols[0], sent) > 18


def test_hoevd_refuses_a_tensor_that_is_too_large():
    with pytest.raises(ValueError, match="limit is 64 weights"):
        blindcomm.equalize(np.ones(1000), "sea", taps=65, init="hoevd")


def test_starts_run_side_by_side_in_single_precision():
    rng = np.random.default_rng(3)
    white = transmit(rng, "qpsk", np.eye(3)[None], 2000)[1].T.astype(np.complex64)
    weights, kurtoses, rested = iterate(white, complex_gaussian(rng, 3, 5), 50, 1e-5)
    assert weights.dtype == np.complex64 and rested.all()
    np.testing.assert_allclose(kurtoses, -1, atol=0.02)
