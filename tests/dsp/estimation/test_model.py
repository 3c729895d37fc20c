"""The channel model and its estimation, against dense algebra and the true channel."""

from dataclasses import replace

import numpy as np
import pytest

from blindcomm.dsp.detection.cancellation import cancel
from blindcomm.dsp.estimation.channel import fit_channel, fit_movement, noise_likelihood
from blindcomm.dsp.estimation.model import ChannelModel, drift_of, slope_variance
from blindcomm.dsp.estimation.order import memory, pattern_period, select_order
from blindcomm.dsp.estimation.prediction import best_predictor
from blindcomm.link.modulations import make_alphabet
from tests.signals import complex_gaussian, constellation, transmit


def model_of(taps, first, noise, phasors, modulation="16qam", spacing=0):
    alphabets, noise = (make_alphabet(modulation),) * taps.shape[2], noise * np.eye(taps.shape[3])
    return ChannelModel(alphabets, taps, first, noise + 0j, phasors + 0j, spacing=spacing)


def dense(model):
    """H from the model's definition: a row for each sample, a column for each symbol and guard."""
    (periods, sources), lags = model.phasors.shape, model.lags
    symbols = range(min(-lags[-1], 0), periods + max(-lags[0], 0))
    matrix = np.zeros((periods, 3, len(symbols), sources), complex)
    for column, n in enumerate(symbols):
        for k, t in enumerate(n + np.array(lags)):
            if 0 <= t < periods:
                hats = 1 - abs(t / (model.spacing or np.inf) - np.arange(len(model.taps)))
                taps = np.tensordot(hats.clip(0), model.taps[:, k], 1)
                matrix[t, :, column] = taps.T * model.phasors[np.clip(n, 0, periods - 1)]
    return matrix.reshape(3 * periods, -1)


@pytest.mark.parametrize(("first", "moving"), [(-1, True), (-1, False), (2, False), (-4, True)])
def test_the_first_round_of_cancellation_is_the_linear_mmse_estimate(first, moving):
    rng = np.random.default_rng(0)
    phasors = np.exp(1j * rng.uniform(0, 6, (60 if moving else 1, 2))) * np.ones((60, 1))
    model = model_of(
        complex_gaussian(rng, 1 + 3 * moving, 3, 2, 3) / 3, first, 0.3, phasors, spacing=25 * moving
    )
    x, h = complex_gaussian(rng, 60, 3), dense(model)
    covariance = np.linalg.inv(h.conj().T @ h / 0.3 + np.eye(h.shape[1]))
    means = covariance @ h.conj().T @ x.ravel() / 0.3
    found = cancel(*model.normal_equations(x), model.alphabets)
    np.testing.assert_allclose(found.means.ravel(), means, atol=1e-5)
    np.testing.assert_allclose(found.covariance[:-1, 1], covariance.diagonal(-1), atol=1e-8)
    seen = covariance.diagonal().real < 0.99
    unbiased = means[seen] / (1 - covariance.diagonal()[seen])
    np.testing.assert_allclose(found.values.ravel()[seen], unbiased, atol=1e-4)
    own = found.means[model.own]
    predicted = h @ model.with_guards(own, 0).ravel()
    np.testing.assert_allclose(model.residual(x, own).ravel(), x.ravel() - predicted, atol=1e-5)


@pytest.mark.parametrize("spacing", [0, 10_000])
def test_the_true_channel_and_noise_are_a_fixed_point_where_decisions_are_poor(spacing):
    rng = np.random.default_rng(1)
    h = complex_gaussian(rng, 3, 3, 2) / np.sqrt(6)
    x = transmit(rng, "16qam", h, 20_000)[1].T
    x += np.sqrt(0.2) * complex_gaussian(rng, *x.shape)
    model = model_of(h.transpose(0, 2, 1)[None], 0, 0.2, np.ones((len(x), 2)))
    found = cancel(*model.normal_equations(x), model.alphabets, rounds=4)
    fitted = fit_channel(model.resized(range(3), spacing), x, found.means[2:], found.covariance[4:])
    np.testing.assert_allclose(fitted.middle_taps, model.taps[0], atol=0.015)
    np.testing.assert_allclose(fitted.noise, model.noise, atol=0.005)


@pytest.mark.parametrize("slope", [0, 0.2])
@pytest.mark.parametrize("start", [range(1), range(-4, 12)])
def test_the_order_is_the_true_one_from_too_few_lags_and_too_many(start, slope):
    rng = np.random.default_rng(2)
    sent, still = transmit(rng, "qpsk", [1, 0.5j, 0, 0, 0, 0, 0.3], 1500, 20)
    x = still.T[:1500] + slope * np.linspace(-1, 1, 1500)[:, None] * sent.T
    model = model_of(np.zeros((1, 1, 1, 1)), 0, 1, np.ones((1500, 1)), "qpsk")
    lags = start
    for _ in range(3):
        model = fit_channel(model.resized(lags, 0), x, sent.T)
        lags, moves = select_order(model, model.residual(x, sent.T), sent.T, 0)
    assert (lags, moves) == (range(7), bool(slope))


def test_the_knots_lie_closer_the_faster_the_taps_fade_and_a_fading_echo_is_found():
    rng, time = np.random.default_rng(6), np.arange(3000)
    sent, spacings = rng.choice(constellation("qpsk"), (3000, 1)), []
    for doppler in (2e-4, 2e-3):
        turn = np.exp(2j * np.pi * doppler * time)[:, None]
        x = 0.8 * sent * turn + 0.6 * np.roll(sent, 1) / turn + 0.1 * complex_gaussian(rng, 3000, 1)
        model = replace(model_of(np.zeros((1, 1, 1, 1)), 0, 0.1, np.ones((3000, 1))), tracked=True)
        model = model.resized(range(1), 11)  # as the blind search starts
        for _ in range(3):
            model = fit_movement(model, x, sent, None)[0]
            lags = select_order(model, model.residual(x, sent), sent, 0)[0]
            model = model.resized(lags, model.spacing)
        assert lags == range(2) and model.noise_power == pytest.approx(0.01, rel=0.15)
        spacings.append(model.spacing)
    assert 5 < spacings[0] / spacings[1] < 20


def test_the_fit_of_moving_taps_equals_gaussian_conditioning():
    rng, periods, spacing, noise = np.random.default_rng(5), 60, 11, 0.05
    symbols, x = complex_gaussian(rng, periods, 1), complex_gaussian(rng, periods, 1)
    still = model_of(np.zeros((1, 2, 1, 1)), 0, noise, np.ones((periods, 1)))
    model = fit_channel(still.resized(range(2), spacing), x, symbols)
    count, drift, times = len(model.taps), drift_of(spacing), np.arange(periods)[model.inside]
    steps = [1, slope_variance(drift) * spacing**2] + [drift * spacing**3] * (count - 2)
    walk = np.maximum(np.arange(count)[:, None] - np.arange(count) + 1.0, 0)
    walk[:, 0] = 1
    prior = np.kron(walk * steps @ walk.T / 2, np.eye(2))
    hats = np.maximum(1 - abs(times[:, None] / spacing - np.arange(count)), 0)
    rows = hats[:, :, None] * np.hstack([symbols[times], symbols[times - 1]])[:, None]
    rows = rows.reshape(len(times), -1)
    total = rows @ prior @ rows.conj().T + noise * np.eye(len(times))
    expected = prior @ rows.conj().T @ np.linalg.solve(total, x[times, 0])
    np.testing.assert_allclose(model.taps.ravel(), expected, atol=1e-9)
    # Two still taps of variance 1/2 would have this log determinant.
    usual = 2 * np.log(1 + len(times) / (2 * noise))
    assert model.occam == pytest.approx(np.linalg.slogdet(total / noise)[1] - usual)
    # The two ways to the likelihood agree to first order in the taps' share of the rows.
    with_residual = noise_likelihood(model, model.residual(x, symbols))
    assert with_residual == pytest.approx(noise_likelihood(model), abs=(2 / len(times)) ** 2)


@pytest.mark.parametrize("length", [1, 3, 7])
def test_memory_is_the_length_of_a_channel_with_equal_taps(length):
    rng = np.random.default_rng(2)
    h = np.exp(2j * np.pi * rng.random((length, 3, 2)))
    assert memory(transmit(rng, "qpsk", h, 8000, 20)[1].T) == length


def test_a_pattern_is_told_from_an_echo_and_from_a_tone():
    rng = np.random.default_rng(3)
    data, time = rng.choice(constellation("16qam"), 1500), np.arange(1500)
    repeating = np.convolve(np.resize(data[:50], 1500), [1, 0.6j])[:1500] * np.exp(0.1j * time)
    signals = repeating, data + np.roll(data, 50), data + 2 * np.exp(0.1j * time)
    noise = 0.3 * complex_gaussian(rng, 1500)
    assert [pattern_period((x + noise)[:, None]) for x in signals] == [50, 0, 0]


def test_the_predictor_of_an_autoregression_is_its_recursion():
    rng = np.random.default_rng(4)
    step, x = np.array([[0.5, 0.4j], [-0.2, 0.3 + 0.5j]]), complex_gaussian(rng, 4000, 2)
    for n in range(1, len(x)):
        x[n] += x[n - 1] @ step
    found = best_predictor(x, 8)
    np.testing.assert_allclose(found.taps, step[None], atol=0.05)
    assert abs(found.likelihood) < 0.06  # the innovations have unit variance


def test_a_linear_drift_and_a_frequency_are_carried_on():
    taps = np.array([1, 1 + 0.1j, 1 + 0.2j]).reshape(3, 1, 1, 1)
    model = model_of(taps, 0, 1, np.exp(0.02j * np.arange(400))[:, None], spacing=200)
    moved, time = model.extrapolated(range(400), range(100, 480)), np.arange(100, 480)
    found = moved.taps_at(time - 100).ravel() * moved.phasors[:, 0]
    np.testing.assert_allclose(found, (1 + 0.1j * time / 200) * np.exp(0.02j * time), atol=1e-6)
