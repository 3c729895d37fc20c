import numpy as np
import pytest

from blindcomm.dsp.detection.blind_search import search_blindly
from blindcomm.dsp.detection.posteriors import Budget
from blindcomm.dsp.estimation.prediction import gaussian_likelihood
from blindcomm.link.modulations import make_alphabet
from tests.signals import aligned, complex_gaussian, constellation, symbol_error_rate, transmit


def search(x, modulation, sources=1, effort=1.0):
    rows = x.T / np.sqrt(np.mean(abs(x) ** 2))
    alphabets = (make_alphabet(modulation),) * sources
    return search_blindly(rows, alphabets, Budget(effort), np.random.default_rng(0))


@pytest.mark.parametrize(
    ("modulation", "sources", "lags", "count", "snr_db"),
    [("bpsk", 1, 6, 100, 14), ("16qam", 1, 3, 200, 25), ("qpsk", 2, 2, 1000, 24)],
)
@pytest.mark.parametrize("running", [False, True])
def test_still_channels_with_no_linear_inverse(modulation, sources, lags, count, snr_db, running):
    rng = np.random.default_rng(1)
    sent, x = transmit(rng, modulation, complex_gaussian(rng, lags, 1, sources), count, snr_db)
    x = x[:, lags:count] if running else x
    found = search(x, modulation, sources)
    assert not found.model.spacing and found.likelihood > gaussian_likelihood(x.T / x.std())
    assert found.model.noise_power == pytest.approx(10 ** (-snr_db / 10), rel=0.35)
    inside = found.detection.values.T[:, :-lags]
    assert max(symbol_error_rate(y, sent, modulation, 2 * lags) for y in inside) < 0.01
    assert len({aligned(y, sent, 2 * lags)[0] for y in inside}) == sources


def test_real_samples():
    rng = np.random.default_rng(2)
    sent = rng.choice(constellation("4pam"), (1, 300))
    x = np.convolve(sent[0], [0.407, 0.815, 0.407]) + 0.03 * rng.standard_normal(302)
    found = search(x[None], "4pam")
    assert symbol_error_rate(found.detection.values[:-2, 0], sent, "4pam", 5) == 0
    np.testing.assert_allclose(
        abs(found.model.taps.ravel()) * x.std(), [0.407, 0.815, 0.407], atol=0.02
    )


def test_a_fast_channel_is_followed():
    rng = np.random.default_rng(3)
    sent = rng.choice(constellation("qpsk"), (1, 1502))
    shifts = 3e-3 * np.cos(rng.uniform(0, np.pi, (8, 3, 2, 1)))
    waves = complex_gaussian(rng, 8, 3, 2, 1) * np.exp(2j * np.pi * shifts * np.arange(1500))
    taps = waves.sum(axis=0) / np.sqrt(24)
    x = sum(taps[lag] * sent[:, 2 - lag : 1502 - lag] for lag in range(3))
    found = search(x + 0.1 * complex_gaussian(rng, 2, 1500), "qpsk")
    assert found.model.spacing and found.model.taps.shape[1:] == (3, 1, 2)
    assert symbol_error_rate(found.detection.values[:-2, 0], sent, "qpsk", 5) == 0


@pytest.mark.parametrize("count", [40, 600])
def test_noise_explains_nothing(count):
    x = complex_gaussian(np.random.default_rng(4), 1, count + 1)
    assert search(x[:, 1:] + 0.7j * x[:, :-1], "qpsk", effort=0.1) is None
