"""`snr_db` is Es/N0 at one sensor, whatever the channel, the sensors and `sps` are."""

import numpy as np
import pytest
from scipy.special import erfc

from blindcomm.numerics.convolution import convolve
from tests.links import fir, make_link, receive, symbol_errors
from tests.signals import complex_gaussian

MIMO = complex_gaussian(np.random.default_rng(0), 5, 3, 2)


def measured_snr_db(link, trials):
    signal = noise = 0
    for trial in range(trials):
        burst = link.burst(trial)
        signal += np.sum(abs(burst.clean) ** 2) / (link.spec.symbols * link.spec.sensors)
        noise += np.mean(abs(burst.received(30) - burst.clean) ** 2)
    return 10 * np.log10(signal / noise / (2 if link.spec.real else 1))


@pytest.mark.parametrize("sps", [1, 2, 4])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"field": "real", "sources": {"modulation": "4pam"}, "channel": {"type": "proakis-c"}},
        {"channel": fir([1e-6, 2e-6j])},
        {"channel": fir([1, 1j, 0.5]) | {"spacing": 0.3}},
        {"channel": fir(1e6 * MIMO), "sources": [{"power_db": 6}, {"modulation": "16qam"}]},
        {"channel": {"type": "array", "sensors": 5}, "sources": {"count": 3}},
        {"impairments": {"timing_offset": 0.4, "carrier_offset": 0.01, "backoff_db": 0}},
    ],
)
def test_30_db_asked_for_is_measured(keys, sps):
    link = make_link(symbols=30_000, sps=sps, **keys)
    assert measured_snr_db(link, 1) == pytest.approx(30, abs=0.1)


@pytest.mark.parametrize("sps", [1, 2])
@pytest.mark.parametrize(
    "channel",
    [
        {"type": "rayleigh", "length": 4, "decay_db": 2, "correlation": 0.3},
        {"type": "rician", "length": 2, "k_factor_db": 3},
        {"type": "tdl", "profile": "tdl-d", "delay_spread": 3e-7},
    ],
)
def test_a_fading_channel_has_that_snr_on_average(channel, sps):
    link = make_link(symbols=40, sps=sps, channel=channel | {"sensors": 64}, sources={"count": 2})
    assert measured_snr_db(link, 150) == pytest.approx(30, abs=0.1)


def test_noise_is_white_in_i_q_sensors_and_time():
    burst = make_link(symbols=20_000, sps=2, channel={"type": "awgn", "sensors": 3}).burst(0)
    noise = burst.received(0) - burst.clean
    parts = np.vstack([noise.real[:, 1:], noise.imag[:, 1:], noise.real[:, :-1]])
    np.testing.assert_allclose(np.cov(parts), np.eye(9) / 2, atol=0.012)


@pytest.mark.parametrize("sps", [1, 2, 4])
@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("ebn0_db", [0, 5])
def test_bpsk_has_the_error_rate_of_theory(ebn0_db, field, sps):
    count, theory = 60_000, erfc(10 ** (ebn0_db / 20)) / 2
    burst = make_link(symbols=count, sps=sps, field=field, sources={"modulation": "bpsk"}).burst(0)
    errors = symbol_errors(receive("mmse", burst, ebn0_db), burst)
    assert errors == pytest.approx(theory, abs=4 * np.sqrt(theory / count))


def test_power_db_sets_the_sources_shares():
    burst = make_link(sources=[{}, {"power_db": -10}]).burst(0)
    powers = np.mean(abs(burst.clean) ** 2, axis=1)
    assert powers[0] / powers[1] == pytest.approx(10)


def test_the_response_holds_the_pulse_and_explains_the_samples():
    channel = {"type": "tdl", "sensors": 3, "delay_spread": 5e-7}
    burst = make_link(symbols=50, sps=3, channel=channel, sources={"count": 2}).burst(0)
    # An amplifier that never saturates makes the link take each path on its own.
    linear = {"impairments": {"backoff_db": 60}, "sources": {"count": 2}}
    by_path = make_link(symbols=50, sps=3, channel=channel, **linear).burst(0).clean
    np.testing.assert_allclose(convolve(burst.response(), burst.symbols, 3), by_path, atol=1e-9)


def test_a_burst_depends_on_seed_and_trial_alone():
    keys = {"channel": {"type": "rayleigh", "length": 2}, "impairments": {"phase_noise": 1e-4}}
    link = make_link(**keys)
    other, samples = link.burst(0).received(10), link.burst(3).received(10)
    np.testing.assert_array_equal(make_link(**keys).burst(3).received(10), samples)
    assert not np.allclose(other, samples)
    assert not np.allclose(make_link(seed=1, **keys).burst(3).received(10), samples)
