"""The channel from pilots alone, against the true one."""

import numpy as np
import pytest

from blindcomm.dsp.detection.pilots import fit_to_pilots
from tests.signals import complex_gaussian, transmit


def channel_from_pilots(x, pilots, sps=1):
    """The channel (lags, sensors, sources) at the sample rate, and the noise."""
    scale = np.sqrt(np.mean(abs(x) ** 2))
    rows = x.T[: x.shape[1] // sps * sps].reshape(-1, sps * len(x)) / scale
    fit = fit_to_pilots(rows, pilots.T)
    taps = np.pad(fit.taps, ((fit.lags.start, 0), (0, 0), (0, 0))).swapaxes(1, 2)
    return scale * taps.reshape(-1, len(x), len(pilots)), fit.noise * scale**2


def squared_error(found, h):
    size = max(len(found), len(h))
    found, h = (np.pad(g, ((0, size - len(g)), (0, 0), (0, 0))) for g in (found, h))
    return np.sum(abs(found - h) ** 2)


@pytest.mark.parametrize("running", [False, True])
def test_a_preamble_gives_the_length_and_the_error_of_least_squares(running):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(10):
        h = 1e3 * np.exp(2j * np.pi * rng.random((3, 3, 2)))
        sent, x = transmit(rng, "qpsk", h, 200, 20)
        start = 10 * running
        pilots = np.where(np.arange(190) < 40, sent[:, start : start + 190], np.nan)
        channel, found = channel_from_pilots(x[:, start:], pilots)
        noise = 0.01 * np.mean(abs(x) ** 2)
        assert len(channel) == 3 and 0.5 < found / noise < 2
        # Least squares with p = 6 regressors on n = 38 rows has an error of noise / (n - p) a tap.
        ratios.append(squared_error(channel, h) / (h.size * noise / 32))
    assert 0.7 < np.mean(ratios) < 1.3


def test_scattered_pilots_find_a_late_channel_at_two_samples_a_symbol():
    rng = np.random.default_rng(1)
    h = np.concatenate([np.zeros(20), [1, 0.8j, -0.7, 0.6]])
    sent = rng.choice([-1.0, 1.0], 4000)
    x = np.convolve(np.kron(sent, [1, 0]), h) + 0.05 * complex_gaussian(rng, 8023)
    pilots = np.where(np.arange(4000) % 8 == 0, sent, np.nan)
    found = channel_from_pilots(x[None], pilots[None], 2)[0]
    assert squared_error(found, h[:, None, None]) < 0.05
