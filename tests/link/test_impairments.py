import numpy as np
import pytest

from blindcomm.link.impairments import Impairments
from blindcomm.receivers.references.base import Truth
from tests.links import make_link
from tests.signals import complex_gaussian


def with_and_without(sps=1, symbols=20_000, **impairments):
    keys = {"sps": sps, "symbols": symbols, "channel": {"type": "rayleigh", "sensors": 2}}
    return make_link(impairments=impairments, **keys).burst(0), make_link(**keys).burst(0)


@pytest.mark.parametrize("sps", [1, 4])
def test_the_carrier_offset_is_in_cycles_a_symbol(sps):
    turned, plain = with_and_without(sps, 100, carrier_offset=-0.01)
    ramp = np.exp(-2j * np.pi * 0.01 * np.arange(1, plain.clean.shape[1] + 1) / sps)
    np.testing.assert_allclose(turned.clean, plain.clean * ramp, atol=1e-12)


@pytest.mark.parametrize("sps", [1, 2])
def test_phase_noise_has_a_lorentzian_line_of_its_width(sps):
    # A line of full width B at half power has the autocorrelation exp(-pi B t).
    carrier = np.exp(1j * with_and_without(sps, 100_000, phase_noise=0.01)[0].phase)
    for lag in (1, 10, 30):
        found = np.mean(carrier[lag * sps :] * carrier[: -lag * sps].conj())
        assert found == pytest.approx(np.exp(-np.pi * 0.01 * lag), abs=0.03)


def test_iq_imbalance_scales_and_skews_the_q_branch():
    x = complex_gaussian(np.random.default_rng(0), 2, 50)
    found = Impairments(iq_gain_db=2, iq_phase_deg=10).front_end(x)
    angle = np.radians(10)
    expected = x.real + 1j * 10**0.1 * (x.imag * np.cos(angle) - x.real * np.sin(angle))
    np.testing.assert_allclose(found, expected)


def test_a_reference_sees_neither_carrier_nor_iq_imbalance():
    faults = {"carrier_offset": 0.02, "phase_noise": 1e-3, "iq_gain_db": 1, "iq_phase_deg": -8}
    impaired, plain = with_and_without(2, 100, **faults)
    corrected = Truth(impaired, 0).corrected(impaired.received(np.inf))
    np.testing.assert_allclose(corrected, plain.clean, atol=1e-12)


def test_the_amplifier_follows_rapps_curve_and_keeps_the_power():
    x = complex_gaussian(np.random.default_rng(0), 1000)
    found = Impairments(backoff_db=3).amplify(x)
    saturation = np.sqrt(np.mean(abs(x) ** 2)) * 10 ** (3 / 20)
    expected = x / (1 + (abs(x) / saturation) ** 4) ** 0.25
    np.testing.assert_allclose(found, expected * np.linalg.norm(x) / np.linalg.norm(expected))


def test_saturation_spreads_a_pulses_spectrum():
    def leaked_db(burst):
        spectrum = abs(np.fft.fft(burst.clean[0])) ** 2
        outside = abs(np.fft.fftfreq(len(spectrum), 1 / 4)) > 0.7
        return 10 * np.log10(spectrum[outside].sum() / spectrum.sum())

    saturated, plain = map(leaked_db, with_and_without(4, 2000, backoff_db=0))
    assert plain < -45 and saturated > -30


@pytest.mark.parametrize("bits", [1, 4, 7])
def test_the_converter_has_its_levels_and_their_noise(bits):
    x = complex_gaussian(np.random.default_rng(0), 2, 20_000) * [[1], [1e-5]]
    found = Impairments(adc_bits=bits).front_end(x)
    for before, after in zip(x, found, strict=True):
        assert 2 ** (bits - 1) < len(np.unique(after.real)) <= 2**bits
        if bits > 1:  # step^2 / 12, over 8 standard deviations
            ratio = np.mean(abs(after - before) ** 2) / np.mean(abs(before) ** 2)
            assert ratio == pytest.approx((8 / 2**bits) ** 2 / 12, rel=0.06)


def test_a_real_link_has_no_carrier():
    with pytest.raises(ValueError, match=r"impairments\.carrier_offset: this needs"):
        make_link(field="real", sources={"modulation": "bpsk"}, impairments={"carrier_offset": 0.1})
