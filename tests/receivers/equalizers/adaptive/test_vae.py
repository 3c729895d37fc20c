"""The autoencoder against numerical gradients of its loss, and on the links that it is for."""

import numpy as np
import pytest

import blindcomm
from blindcomm.algorithms.vae import Autoencoder
from blindcomm.link.modulations import make_alphabet
from tests.links import make_link, receive
from tests.signals import aligned, complex_gaussian, sinr_db, symbol_error_rate, transmit

SHAPED = {"modulation": "64qam", "entropy": 4.6}
OPTICAL = {"channel": {"type": "dual-polarization"}, "sources": SHAPED | {"count": 2}}


def evidence(x, sps, alphabets, held, varied, core):
    """The negative ELBO's terms: the sum of KL, and C at each sensor, in all and in the core.

    A model is (filters, channel, log s). The core's symbols use `varied`, and the others `held`.
    """
    taps = held[0].shape[1]
    residual = np.pad(x, ((0, 0), (taps - 1, taps + sps))).T.astype(complex)
    padded, divergence, spread, core_spread = residual.copy(), 0, 0, 0
    for n in range(-(-(x.shape[1] + taps - 1) // sps)):
        g, h, log_s = varied if n in core else held
        for i, alphabet in enumerate(alphabets):
            y = np.sum(g[i] * padded[n * sps : n * sps + taps][::-1])
            y = y.real if all(one.real for one in alphabets) else y
            a, p = alphabet.points, alphabet.probabilities
            q = p * np.exp(-(abs(y - a) ** 2) / np.exp(log_s[i].real))
            q /= q.sum()
            divergence += q @ np.log(q / p)
            residual[n * sps : n * sps + taps] -= h[:, :, i] * (q @ a)
            part = (q @ abs(a - q @ a) ** 2) * np.sum(abs(h[:, :, i]) ** 2, axis=0)
            spread, core_spread = spread + part, core_spread + part * (n in core)
    squares = abs(residual) ** 2
    in_core = squares[core.start * sps : core.stop * sps].sum(axis=0) + core_spread
    return divergence, squares.sum(axis=0) + spread, in_core


def numerical_gradient(x, sps, alphabets, model, core):
    """dL / d Re + j dL / d Im for each part of the model, and the noise variances."""
    noise = evidence(x, sps, alphabets, model, model, core)[2] / (len(core) * sps)
    slopes = [np.zeros(part.shape, complex) for part in model]
    for which, part in enumerate(model):
        for index in np.ndindex(part.shape):
            for move in (1e-5, -1e-5, 1e-5j, -1e-5j):
                varied = [values.astype(complex) for values in model]
                varied[which][index] += move
                divergence, c, _ = evidence(x, sps, alphabets, model, varied, core)
                loss = divergence + np.sum(c / noise) / (2 if np.isrealobj(x) else 1)
                slopes[which][index] += loss * move / 2e-10
    return slopes, noise


@pytest.mark.parametrize(
    ("names", "sensors", "sps", "real"),
    [(["16qam", "8psk"], 3, 1, False), (["4pam"], 1, 2, False), (["4pam"], 2, 1, True)],
)
def test_the_gradient_is_that_of_the_evidence_lower_bound(names, sensors, sps, real):
    rng, field = np.random.default_rng(0), np.real if real else np.asarray
    alphabets = (make_alphabet(names[0], entropy=make_alphabet(names[0]).bits - 0.4),)
    alphabets += tuple(map(make_alphabet, names[1:]))
    x, taps = field(complex_gaussian(rng, sensors, 9 * sps)), 1 + sps
    g = field(0.5 * complex_gaussian(rng, len(names), taps, sensors))
    h, s = field(complex_gaussian(rng, taps, sensors, len(names))), rng.uniform(0.7, 1, len(names))
    model = Autoencoder(x, sps, alphabets, g, s, h)
    found = 2 * model.gradient(3, 7)
    (by_g, by_h, by_s), noise = numerical_gradient(
        x, sps, alphabets, (g, h, np.log(s)), range(3, 7)
    )
    parts = [by_g[:, ::-1], by_h.transpose(2, 0, 1), by_s]
    expected = np.hstack([part.reshape(len(names), -1) for part in parts])
    np.testing.assert_allclose(found, expected, atol=1e-5)
    np.testing.assert_allclose(model.noise, noise, rtol=1e-5)


def test_textbook_is_adam_on_that_gradient():
    x = 0.8 * transmit(np.random.default_rng(1), "qpsk", [1, 0.3 + 0.4j], 23, 10)[1]
    options = {"init": [0.2j, 0.6], "step": 0.01, "batch": 8, "textbook": True}
    estimate = blindcomm.equalize(x, "vae", modulation="qpsk", **options)
    g = np.array([[[0.2j], [0.6]]])
    model = [g, g[:, ::-1].conj().transpose(1, 2, 0), np.log([0.105 * 2]) + 0j]
    first, second = ([np.zeros((*part.shape, 2)) for part in model] for _ in range(2))
    for count, core in enumerate([range(1, 7), range(7, 15), range(15, 23), range(23, 24)], 1):
        slopes = numerical_gradient(x, 1, (make_alphabet("qpsk"),), model, core)[0]
        for k, step in enumerate([0.01, 0.01]):
            slope = np.stack([slopes[k].real, slopes[k].imag], -1)
            first[k], second[k] = 0.9 * first[k] + 0.1 * slope, 0.999 * second[k] + 1e-3 * slope**2
            move = first[k] / (1 - 0.9**count) / (np.sqrt(second[k] / (1 - 0.999**count)) + 1e-8)
            model[k] = model[k] - step * (move @ [1, 1j])
    np.testing.assert_allclose(estimate.trajectory.filters[-1], model[0], atol=1e-5)


@pytest.mark.parametrize(
    ("link", "snr_db", "taps"),
    [
        ({"channel": {"type": "h1"}, "sps": 2, "pulse": {"rolloff": 0.1}}, 20, 25),
        ({"channel": {"type": "h1"}, "sources": SHAPED | {"entropy": 4.125}}, 18, 15),
        ({"channel": {"type": "h2"}, "edges": "running"}, 26, 21),
        ({"channel": {"type": "h2"}, "sources": {"modulation": "64qam"}}, 28, 21),
        (OPTICAL | {"sps": 2, "pulse": {"rolloff": 0.1}}, 23, 25),
        ({"channel": {"type": "h1"}, "sources": {"modulation": "8pam", "entropy": 2.2}}, 22, 9),
    ],
)
def test_it_comes_near_the_wiener_filter(link, snr_db, taps):
    burst = make_link(**{"symbols": 6000, "sources": SHAPED} | link).burst(0)
    estimate, wiener = (receive(name, burst, snr_db, taps=taps) for name in ("vae", "mmse"))
    best = min(sinr_db(y, burst.symbols) for y in wiener.symbols)
    assert min(sinr_db(y, burst.symbols) for y in estimate.symbols) > best - 1
    assert len({aligned(y, burst.symbols)[0] for y in estimate.symbols}) == len(burst.symbols)


def test_the_channel_makes_the_samples_from_the_outputs():
    h = complex_gaussian(np.random.default_rng(2), 3, 3, 2)
    x = 50 * transmit(np.random.default_rng(3), "qpsk", h, 3000, 25)[1]
    estimate = blindcomm.equalize(x, "vae", modulation="qpsk", sources=2, taps=7)
    a = make_alphabet("qpsk").decide(estimate.symbols)
    made = [sum(np.convolve(a[i], estimate.channel[:, m, i]) for i in range(2)) for m in range(3)]
    error = np.array(made)[:, 6:][:, 20:2900] - x[:, 20:2900]
    assert np.mean(abs(error) ** 2) < 1.2 * 10**-2.5 * np.mean(abs(x) ** 2)


def test_it_follows_a_carrier_offset():
    sent, x = transmit(np.random.default_rng(4), "16qam", [1, 0.3 + 0.4j], 6000, 26)
    turning = x * np.exp(2j * np.pi * 1e-3 * np.arange(x.shape[1]))
    estimate = blindcomm.equalize(turning, "vae", modulation="16qam")
    assert symbol_error_rate(estimate.symbols[0], sent, "16qam") < 1e-3
