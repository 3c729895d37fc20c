"""`auto` from end to end."""

import numpy as np
import pytest
from scipy.signal import firwin

import blindcomm
from blindcomm.link.burst import Link
from blindcomm.link.spec import LinkSpec
from blindcomm.scenario.load import load_plan
from blindcomm.scenario.shipped import shipped_scenarios
from tests.signals import aligned, complex_gaussian, sinr_db, symbol_error_rate, transmit


def table(receivers=("auto", "mmse"), **scenario):
    results = blindcomm.run({**scenario, "receivers": list(receivers)}, workers=1, progress=False)
    return results.table.set_index("receiver")


def rayleigh(sensors, length, **more):
    return {"type": "rayleigh", "sensors": sensors, "length": length, "normalize": True, **more}


@pytest.mark.parametrize("name", [name for name in shipped_scenarios() if name.startswith("auto-")])
def test_it_has_a_quarter_of_the_errors_of_the_known_channel_mmse(name):
    scenario = load_plan(name).document
    scenario["trials"] = 24_000 // (scenario["symbols"] * scenario["sources"]["count"])
    auto, mmse = blindcomm.run(scenario, workers=1, progress=False).table.itertuples()
    assert auto.ser <= mmse.ser / 4 and auto.not_converged == auto.failed == 0


@pytest.mark.parametrize(
    ("modulation", "link"),
    [
        ("16qam", {"impairments": {"carrier_offset": 0.004, "phase_noise": 5e-5}}),
        ("bpsk", {"impairments": {"carrier_offset": 0.02, "phase_noise": 1e-4}}),
        ("16qam", {"impairments": {"iq_gain_db": 2, "iq_phase_deg": 10, "carrier_offset": 1e-3}}),
        ("qpsk", {"channel": rayleigh(2, 3, doppler=1e-4), "symbols": 5000}),
        ("16qam", {"sps": 2, "impairments": {"timing_offset": 0.3}}),
        ("16qam", {"symbols": 14_000, "impairments": {"carrier_offset": 1e-3}}),
        ("4pam", {"field": "real"}),
        ("16apsk", {"sources": [{"modulation": "16apsk"}, {"modulation": "bpsk"}]}),
    ],
)
def test_it_follows_what_real_links_do(modulation, link):
    scenario = {"sources": modulation, "channel": rayleigh(3, 3), "sweep": {"snr_db": 22}} | link
    auto = table(["auto"], trials=1, **scenario).loc["auto"]
    assert auto.ser < 1e-3 and auto.not_converged == 0


@pytest.mark.parametrize(
    ("modulation", "snr_db"), [("bpsk", -3), ("bpsk", 4), ("qpsk", 7), ("64qam", 20)]
)
def test_on_a_clean_channel_it_is_as_good_as_no_equalizer(modulation, snr_db):
    rows = table(["auto", "none"], sources=modulation, sweep={"snr_db": snr_db}, trials=4)
    auto, none = rows.bit_errors
    # The same noise makes nearly the same errors, so they differ by less than independent counts.
    assert none > 50 and auto <= none + np.sqrt(none)


@pytest.mark.parametrize(("modulation", "sensors"), [("bpsk", 1), ("qpsk", 2), ("64qam", 1)])
def test_pure_noise_is_not_converged(modulation, sensors):
    x = complex_gaussian(np.random.default_rng(0), sensors, 600)
    estimate = blindcomm.equalize(x, modulation=modulation)
    assert estimate.status == "not converged" and np.isfinite(estimate.symbols).all()


def test_its_channel_and_sinr_are_the_true_ones():
    rng = np.random.default_rng(1)
    h = 50 * complex_gaussian(rng, 3, 3, 2)
    sent, x = transmit(rng, "16qam", h, 2000, 24)
    estimate = blindcomm.equalize(x, modulation="16qam", sources=2)
    assert estimate.filters is None and estimate.channel.shape[1:] == (3, 2)
    for output, y in enumerate(estimate.symbols):
        source, a, values = aligned(y, sent)
        found = estimate.channel[:, :, output] * np.vdot(a, values) / np.vdot(a, a)
        start = np.convolve(np.sum(abs(found) ** 2, axis=1), np.ones(3), "valid").argmax()
        np.testing.assert_allclose(found[start : start + 3], h[:, :, source], atol=1)
        assert estimate.sinr_db[output] == pytest.approx(sinr_db(y, sent), abs=0.5)


@pytest.mark.parametrize("frequency", [0, 0.9])
def test_a_tone_that_interferes_is_taken_out(frequency):
    rng = np.random.default_rng(2)
    sent, x = transmit(rng, "qpsk", [1, 0.3 + 0.4j], 3000, 20)
    x += 0.7 * np.exp(1j * frequency * np.arange(x.shape[1]))
    estimate = blindcomm.equalize(x, modulation="qpsk")
    assert symbol_error_rate(estimate.symbols[0], sent, "qpsk") == 0
    assert sinr_db(estimate.symbols[0], sent) > 15


@pytest.mark.parametrize("seed", range(4))
def test_the_first_and_last_symbols_before_silence_are_right(seed):
    rng = np.random.default_rng(seed)
    sent, x = transmit(rng, "16qam", complex_gaussian(rng, 3), 2000)
    x = np.pad(x, ((0, 0), (seed * 50, seed * 50)))
    x += 0.03 * x.std() * complex_gaussian(rng, *x.shape)
    y = blindcomm.equalize(x, modulation="16qam").symbols[0]
    match = np.correlate(y, sent[0], "valid")
    first = abs(match).argmax()
    assert abs(y[first : first + 2000] / np.sign(match[first]) - sent[0]).max() < 0.3


def test_noise_that_a_filter_has_band_limited_is_no_failure():
    link = {"symbols": 9000, "sps": 2, "channel": {"type": "fir", "taps": [1, 0.3 + 0.4j]}}
    burst = Link(LinkSpec.parse(link)).burst(0)
    x = np.convolve(burst.received(9)[0], firwin(41, 0.7))
    estimate = blindcomm.equalize(x, modulation="qpsk", sps=2)
    assert estimate.status == "converged"
    # Twice the matched-filter bound, 2 Q(sqrt(Es/N0)).
    assert symbol_error_rate(estimate.symbols[0], burst.symbols, "qpsk") < 2 * 4.8e-3


def test_it_says_that_it_needs_an_alphabet():
    with pytest.raises(ValueError, match="alphabet"):
        blindcomm.equalize(np.random.default_rng(3).random(100))
