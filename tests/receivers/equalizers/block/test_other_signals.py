"""Signals that the link does not make by default, and noise that is not white."""

from itertools import product

import numpy as np
import pytest

import blindcomm
from blindcomm.algorithms.sea import power_step
from blindcomm.numerics.cumulants import cumulant_tensor
from blindcomm.numerics.whitening import whiten
from tests.signals import complex_gaussian, constellation, sinr_db, symbol_error_rate

NAMES = ["sea", "acma", "ls-cm", "volterra", "deflation"]


def cut(rng, sent, channel, snr_db):
    """Samples from the middle of a stream, and the symbols of the same instants."""
    x = np.array([np.convolve(sent, h)[64 : len(sent)] for h in channel])
    return sent[None, 64:], x + 10 ** (-snr_db / 20) * complex_gaussian(rng, *x.shape)


@pytest.mark.parametrize("zeros", [0, 10])
@pytest.mark.parametrize("snr_db", [45, 80, np.inf])
@pytest.mark.parametrize("name", [*NAMES, "subspace"])
def test_samples_cut_from_a_stream_with_or_without_zeros_around_them(name, snr_db, zeros):
    rng = np.random.default_rng(0)
    sent, x = cut(
        rng, rng.choice(constellation("16qam"), 2064), complex_gaussian(rng, 2, 3), snr_db
    )
    estimate = blindcomm.equalize(np.pad(x, ((0, 0), (zeros, zeros))), name, modulation="16qam")
    assert estimate.status == "converged"
    assert symbol_error_rate(estimate.symbols[0], sent, "16qam") < 0.005


@pytest.mark.parametrize("period", [16, 32, 64])
@pytest.mark.parametrize("name", NAMES)
def test_a_repeating_pattern_with_an_echo(name, period):
    rng = np.random.default_rng(period)
    pattern = rng.choice(constellation("qpsk"), period)
    sent, x = cut(rng, np.resize(pattern, 1064), [[1, 0.3 + 0.2j]], 30)
    estimate = blindcomm.equalize(x, name, modulation="qpsk")
    decided = np.sign(estimate.symbols[0].real) + 1j * np.sign(estimate.symbols[0].imag)
    likeness = max(abs(np.vdot(decided[100:900], sent[0, n : n + 800])) for n in range(period))
    assert estimate.status == "converged" and likeness == pytest.approx(800 * np.sqrt(2))


def test_cumulants_and_seas_step_hold_no_trace_of_coloured_gaussian_noise():
    """The three points of Gauss and Hermite have a Gaussian's moments up to the fifth."""
    rng = np.random.default_rng(1)
    hermite = np.sqrt(3) * np.array([-1, 0, 0, 0, 0, 1])
    values = np.array(list(product(*[constellation("qpsk")] * 2, *[hermite] * 3)))
    h, colour = complex_gaussian(rng, 2, 3), complex_gaussian(rng, 3, 3)
    rows = values[:, :2] @ h + values[:, 2:] @ colour
    expected = -np.einsum("si,sj,sk,sl->ijkl", h, h.conj(), h, h.conj())
    np.testing.assert_allclose(cumulant_tensor(rows), expected, atol=1e-10)
    m, w = whiten(rows).matrix, np.array([[0.6], [0.8j], [0]])
    response = h @ m @ w
    cubed = -(h @ m).conj().T @ (response * abs(response) ** 2)
    np.testing.assert_allclose(power_step(rows @ m, w)[0], cubed, atol=1e-10)


def test_in_coloured_noise_sea_reaches_the_wiener_filter_and_subspace_is_misled():
    rng = np.random.default_rng(2)
    sent = rng.choice(constellation("qpsk"), 20_064)
    sent, x = cut(rng, sent, [[1, 0.5j, -0.3], [0.4, -0.8, 0.6j]], 30)
    noise = np.convolve(complex_gaussian(rng, 20_002), [0.3, 0.4j, -0.3], "valid")
    x += [noise, 0.8j * np.roll(noise, 1)]
    rows = np.array([np.roll(x, k, axis=1) for k in range(9)]).reshape(18, -1).T
    sea, subspace = (blindcomm.equalize(x, n, modulation="qpsk") for n in ("sea", "subspace"))
    delayed = max(
        (np.roll(sent[0], k) for k in range(11)), key=lambda a: abs(np.vdot(a, sea.symbols))
    )
    wiener = sinr_db(rows @ np.linalg.lstsq(rows, delayed)[0], sent)
    assert sinr_db(sea.symbols[0], sent) > wiener - 0.1 > sinr_db(subspace.symbols[0], sent) + 3
