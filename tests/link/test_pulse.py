import numpy as np
import pytest

from blindcomm.link.pulse import Pulse
from tests.links import make_link


def raised_cosine_spectrum(frequency, rolloff):
    return np.cos(np.pi / 2 * np.clip((abs(frequency) - 0.5) / rolloff + 0.5, 0, 1)) ** 2


@pytest.mark.parametrize("sps", [2, 3, 4])
@pytest.mark.parametrize("rolloff", [0, 0.15, 0.25, 1])
def test_a_finite_symmetric_pulse_of_unit_energy(rolloff, sps):
    pulse = Pulse(rolloff=rolloff).shapes(np.zeros(1), sps)[0]
    np.testing.assert_allclose(pulse, pulse[::-1], atol=1e-12)
    assert pulse @ pulse == pytest.approx(1)
    # Matched to itself it has no ISI but for its cut tails, which are heaviest with no roll-off.
    overlap = np.correlate(pulse, pulse, "full")[len(pulse) - 1 :: sps]
    assert 2 * np.sum(overlap[1:] ** 2) < (1e-4 if rolloff else 1e-2)


@pytest.mark.parametrize("delay", [0, 0.3, 1 / 3, 2.5])
@pytest.mark.parametrize("rolloff", [0.25, 0.5, 1])
def test_a_path_has_the_root_raised_cosine_spectrum_and_its_delay(rolloff, delay):
    pulse = Pulse(rolloff=rolloff, span=64).shapes(np.array([delay]), 4)[0]
    frequency = np.fft.fftfreq(1024, 1 / 4)
    phase = np.exp(-2j * np.pi * frequency * (32 + delay))
    expected = 2 * np.sqrt(raised_cosine_spectrum(frequency, rolloff)) * phase
    np.testing.assert_allclose(np.fft.fft(pulse, 1024), expected, atol=0.03)


@pytest.mark.parametrize("offset", [0.25, 0.4, -0.25])
def test_one_sample_a_symbol_is_the_matched_filters_output(offset):
    keys = {"impairments": {"timing_offset": offset}, "pulse": {"rolloff": 0.5, "span": 32}}
    coarse = make_link(sps=1, **keys).shapes[0]
    matched = Pulse(rolloff=0.5, span=32).shapes(np.zeros(1), 4)[0]
    fine = np.convolve(make_link(sps=4, **keys).shapes[0], matched)[64::4]
    np.testing.assert_allclose(coarse, fine[: len(coarse)], atol=1e-3)
