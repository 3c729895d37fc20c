"""Fading channels, by their statistics. Many sensors give many independent draws at once."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from blindcomm.link.channels.fading import profiles
from blindcomm.link.channels.registry import parse_channel
from tests.links import make_link

SHARED_PROFILES = Path(__file__).parents[3] / "shared/data/channel_profiles.json"


def draws(count=20_000, times=(0,), real=False, **keys):
    """Gains (times, paths, sensors, draws)."""
    return parse_channel(keys).draw(count, real, np.array(times), np.random.default_rng(0))


def test_the_decaying_profile_and_independent_taps():
    taps = draws(type="rayleigh", length=4, decay_db=3)[0, :, 0]
    profile = 10 ** (-0.3 * np.arange(4))
    white = taps / np.sqrt(profile / profile.sum())[:, None]
    np.testing.assert_allclose(white @ white.conj().T / 20_000, np.eye(4), atol=0.03)
    np.testing.assert_allclose(white @ white.T / 20_000, 0, atol=0.03)


@pytest.mark.parametrize("doppler", [0, 0.01])
def test_the_envelope_is_rayleigh_and_the_phase_uniform(doppler):
    gains = draws(5000, (37,), type="rayleigh", doppler=doppler).ravel()
    assert stats.kstest(abs(gains), stats.rayleigh(scale=0.5**0.5).cdf).pvalue > 1e-3
    assert stats.kstest(np.angle(gains), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


@pytest.mark.parametrize("doppler", [0, 0.01])
def test_a_real_channel_is_gaussian(doppler):
    gains = draws(5000, (37,), real=True, type="rayleigh", doppler=doppler).ravel()
    assert stats.kstest(gains, stats.norm.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("keys", "k_factor_db"),
    [
        ({"type": "rician", "k_factor_db": 0}, 0),
        ({"type": "rician", "k_factor_db": 10}, 10),
        ({"type": "tdl", "profile": "tdl-d"}, 13.3),  # TR 38.901, for the first tap
        ({"type": "tdl", "profile": "tdl-e"}, 22),
    ],
)
def test_the_envelope_is_rician_with_its_k_factor(keys, k_factor_db):
    first = abs(draws(**keys)[0, parse_channel(keys).delays() == 0, 0].sum(axis=0))
    factor, power = 10 ** (k_factor_db / 10), np.mean(first**2)
    law = stats.rice(np.sqrt(2 * factor), scale=np.sqrt(power / (2 * factor + 2)))
    assert stats.kstest(first, law.cdf).pvalue > 1e-3
    steady = np.sqrt(1 - np.var(first**2) / power**2)
    assert 10 * np.log10(steady / (1 - steady)) == pytest.approx(k_factor_db, abs=0.5)


def test_the_autocorrelation_is_j0():
    times = np.arange(0, 300, 12)
    gains = draws(6000, times, type="rayleigh", doppler=0.01)[:, 0, 0]
    expected = special.j0(2 * np.pi * 0.01 * times)
    np.testing.assert_allclose(gains @ gains[0].conj() / 6000, expected, atol=0.05)


@pytest.mark.parametrize(("profile", "k_factor_db"), [("tdl-d", 13.3), ("tdl-e", 22)])
@pytest.mark.parametrize("real", [False, True])
def test_a_line_of_sight_is_shifted_by_seven_tenths_of_the_largest_doppler(
    profile, k_factor_db, real
):
    """TR 38.901, section 7.7.2."""
    times, keys = np.arange(0, 300, 12), {"type": "tdl", "profile": profile, "doppler": 0.01}
    first = draws(3000, times, real, **keys)[:, parse_channel(keys).delays() == 0, 0].sum(axis=1)
    factor, angles = 10 ** (k_factor_db / 10), 2 * np.pi * 0.01 * times
    expected = (factor * np.exp(0.7j * angles) + special.j0(angles)) / (factor + 1)
    found = first @ first[0].conj()
    np.testing.assert_allclose(found / found[0], expected.real if real else expected, atol=0.06)


@pytest.mark.parametrize("sps", [1, 2])
def test_the_samples_fade_at_that_doppler_whatever_sps_is(sps):
    channel = {"type": "rayleigh", "sensors": 32, "doppler": 0.01}
    burst = make_link(symbols=4000, sps=sps, channel=channel).burst(0)
    pulse = burst.link.shapes[0]
    matched = np.array([np.correlate(x, pulse)[::sps][:4000] for x in burst.clean])
    gains, lags = matched / burst.symbols, np.arange(0, 100, 10)
    found = [np.mean(gains[:, lag:] * gains[:, : 4000 - lag].conj()) for lag in lags]
    np.testing.assert_allclose(found / found[0], special.j0(2 * np.pi * 0.01 * lags), atol=0.07)
    at = burst.response(1000 * sps + len(pulse) // 2)[:, :, 0]
    np.testing.assert_allclose(pulse @ at, gains[:, 1000], atol=0.06)


def test_sensors_have_their_correlation():
    gains = draws(type="rayleigh", sensors=3, correlation=0.7)[0, 0]
    expected = [[1, 0.7, 0.49], [0.7, 1, 0.7], [0.49, 0.7, 1]]
    np.testing.assert_allclose(gains @ gains.conj().T / 20_000, expected, atol=0.03)


def test_normalize_gives_each_sensor_unit_energy():
    gains = draws(1, type="rayleigh", sensors=3, length=4, normalize=True)
    np.testing.assert_allclose(np.sum(abs(gains) ** 2, axis=1), 1)


@pytest.mark.parametrize(
    ("keys", "nanoseconds"),
    [
        *(({"profile": f"tdl-{x}", "delay_spread": 300e-9}, 300) for x in "abcde"),
        ({"profile": "epa"}, 43),  # TS 36.104
        ({"profile": "eva"}, 357),
        ({"profile": "etu"}, 991),
        ({"profile": "ITU vehicular_A"}, 370),  # ITU-R M.1225
        ({"profile": "pedestrian-b", "delay_spread": 1e-6}, 1000),
    ],
)
def test_the_drawn_profile_has_its_delay_spread(keys, nanoseconds):
    keys = {"type": "tdl", "symbol_rate": 5e6} | keys
    power = np.mean(abs(draws(5000, **keys)[0, :, 0]) ** 2, axis=1)
    assert power.sum() == pytest.approx(1, abs=0.03)
    variance = np.cov(parse_channel(keys).delays() * 200, aweights=power, ddof=0)
    assert np.sqrt(variance) == pytest.approx(nanoseconds, rel=0.03)


def test_delays_between_samples_give_the_profiles_frequency_correlation():
    channel = {"type": "tdl", "profile": "eva", "symbol_rate": 2e6, "sensors": 64}
    link = make_link(symbols=2, sps=2, channel=channel, sources={"count": 64})
    h = link.burst(0).response().reshape(-1, 64 * 64)
    frequency = np.array([0, 0.1, 0.2, 0.3])  # within the pulse's flat band
    spectra = np.exp(-1j * np.pi * np.outer(frequency, np.arange(len(h)) - 16)) @ h
    profile = profiles()["eva"]
    turns = np.outer(frequency, profile["delays_ns"]) * 2e-3
    expected = np.exp(-2j * np.pi * turns) @ 10 ** (np.array(profile["powers_db"]) / 10)
    found = spectra @ spectra[0].conj()
    np.testing.assert_allclose(found / found[0], expected / expected[0], atol=0.04)


@pytest.mark.skipif(not SHARED_PROFILES.exists(), reason="../shared is absent")
def test_the_profiles_are_those_of_the_standards():
    tables = json.loads(SHARED_PROFILES.read_text())
    for name, given in tables.pop("proakis").items():
        channel = parse_channel({"type": name.replace("_", "-")})
        assert list(channel.impulse_response) == given["taps"]
    del tables["about"]
    for name, given in (item for table in tables.values() for item in table.items()):
        channel = parse_channel({"type": "tdl", "profile": name, "symbol_rate": 1e7})
        delays = given.get("delays_normalized") or np.array(given["delays_ns"]) / 100
        np.testing.assert_allclose(channel.delays(), delays)
        powers = 10 ** (np.array(given["powers_db"]) / 10)
        np.testing.assert_allclose(np.add(*channel.powers()), powers / powers.sum())


def test_an_array_has_the_steering_vectors_of_its_angles():
    gains = draws(2, type="array", sensors=3, angles_deg=[30, -90])[0, 0]
    np.testing.assert_allclose((gains / gains[0]).T, [[1, 1j, -1], [1, -1, 1]], atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"channel": {"type": "tdl", "delay_spread": 0.5}}, "delay_spread is in seconds"),
        ({"channel": {"type": "tdl", "profile": "evb"}}, "did you mean 'eva'"),
        ({"channel": {"type": "array", "angles_deg": [0, 10]}}, "one a source"),
        ({"channel": {"type": "fir", "taps": [0, 0]}}, "every tap is zero"),
        ({"channel": {"type": "fir", "taps": [1]}, "sources": {"count": 2}}, "for 1 source"),
        ({"channel": {"type": "rayleigh", "doppler": 100}}, "doppler"),
        ({"field": "real"}, "needs real sources"),
        ({"symbols": 10**11}, "GiB"),
    ],
)
def test_an_impossible_link_is_refused_with_its_cause(keys, cause):
    with pytest.raises(ValueError, match=cause):
        make_link(**keys)
