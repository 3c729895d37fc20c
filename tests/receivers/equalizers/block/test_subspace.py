import numpy as np
import pytest

import blindcomm
from blindcomm.algorithms.subspace import _derivatives, divergence
from blindcomm.numerics.convolution import convolve
from tests.links import make_link, receive
from tests.signals import complex_gaussian, constellation, sinr_db, transmit


def likeness(found, true):
    """|cosine| between two channels (lags, sensors), at the best shift."""
    overlap = sum(np.correlate(a, b, "full") for a, b in zip(found.T, true.T, strict=True))
    return abs(overlap).max() / np.linalg.norm(found) / np.linalg.norm(true)


@pytest.mark.parametrize(("sensors", "sps", "lags"), [(2, 1, 4), (3, 1, 1), (1, 2, 8), (2, 3, 9)])
def test_a_short_noise_free_burst_gives_the_channel_and_its_length(sensors, sps, lags):
    rng = np.random.default_rng(0)
    h, sent = complex_gaussian(rng, lags, sensors, 1), rng.choice(constellation("16qam"), (1, 200))
    x = convolve(h, sent, sps)[:, sps - 1 :]
    estimate = blindcomm.equalize(x, "subspace", modulation="16qam", sps=sps)
    assert estimate.diagnostics["length"] == lags // sps
    assert likeness(estimate.channel[:, :, 0], h[:, :, 0]) == pytest.approx(1, abs=1e-6)
    assert sinr_db(estimate.symbols[0], sent, 20) > 50


def test_second_order_statistics_suffice_so_a_gaussian_source_works():
    rng = np.random.default_rng(1)
    h, sent = complex_gaussian(rng, 3, 3, 1), complex_gaussian(rng, 1, 2000)
    x = convolve(h, sent) + 0.05 * complex_gaussian(rng, 3, 2002)
    estimate = blindcomm.equalize(x, "subspace", modulation="gaussian")
    assert likeness(estimate.channel[:, :, 0], h[:, :, 0]) > 0.999
    assert sinr_db(estimate.symbols[0], sent) > 28


@pytest.mark.parametrize(
    ("sources", "sensors", "sps"),
    [({"count": 2}, 4, 1), ({}, 2, 2), ({"modulation": "bpsk"}, 1, 1)],
)
def test_it_comes_near_the_wiener_filter_and_its_channel_explains_the_samples(
    sources, sensors, sps
):
    channel = {"type": "rayleigh", "sensors": sensors, "length": 3}
    burst = make_link(symbols=4000, sps=sps, sources=sources, channel=channel).burst(0)
    estimate, wiener = (receive(name, burst, 25) for name in ("subspace", "mmse"))
    found, best = (min(sinr_db(y, burst.symbols) for y in e.symbols) for e in (estimate, wiener))
    assert found > best - 2
    response = blindcomm.combined_response(estimate.filters, estimate.channel, sps)
    for output, s in enumerate(response):
        assert s[:, output].real.max() == pytest.approx(1, abs=0.1)


def test_a_shared_zero_defeats_it_and_refining_mends_that():
    # A shared zero and its mirror image give the same covariance, so one of them must fail.
    failures = 0
    for factor in ([0.6, 1], [1, 0.6]):
        h = np.array([np.convolve(factor, own) for own in ([1, 0.5j], [0.3, -1])]).T[:, :, None]
        sent, x = transmit(np.random.default_rng(2), "qpsk", h, 4000, 30)
        plain, refined = (
            blindcomm.equalize(x, "subspace", modulation="qpsk", refine=flag)
            for flag in (False, True)
        )
        failed = sinr_db(plain.symbols[0], sent) < 12
        assert plain.status == ("not converged" if failed else "converged")
        assert sinr_db(refined.symbols[0], sent) > 20 and refined.status == "converged"
        failures += failed
    assert failures


def test_the_covariance_fit_has_the_numerical_gradient_and_hessian():
    rng = np.random.default_rng(3)
    channel, move = complex_gaussian(rng, 2, 2, 3, 2)
    matrix = blindcomm.block_toeplitz(channel, 5)
    exact, parts = matrix @ matrix.conj().T + 0.5 * np.eye(15), np.append(move.real, move.imag)
    below, above = (
        divergence(exact + np.eye(15), channel + h * move, 0.5, 5) for h in (-1e-6, 1e-6)
    )
    slope = _derivatives(exact + np.eye(15), channel, 0.5, 5)[0]
    assert 2 * slope @ parts == pytest.approx((above - below) / 2e-6, rel=1e-5)
    fisher = _derivatives(exact, channel, 0.5, 5)[1]
    curved = divergence(exact, channel + 1e-4 * move, 0.5, 5) / 1e-8
    assert parts @ fisher @ parts == pytest.approx(curved, rel=1e-2)


@pytest.mark.parametrize(
    ("sensors", "options", "cause"),
    [
        (1, {}, "add a sensor or raise sps"),
        (2, {"taps": 3, "length": 5}, "too few to identify a channel of 5"),
        (2, {"taps": 100}, "needs at least"),
    ],
)
def test_what_cannot_be_identified_is_refused(sensors, options, cause):
    x = complex_gaussian(np.random.default_rng(4), sensors, 200)
    with pytest.raises(ValueError, match=cause):
        blindcomm.equalize(x, "subspace", modulation="qpsk", **options)
