import numpy as np
import pytest

import blindcomm
from blindcomm.link.modulations import load_commpy
from blindcomm.receivers.references.truth import Truths
from blindcomm.receivers.registry import make_receiver
from blindcomm.receivers.stacks import Observations
from tests.links import fir, in_step, make_link, receive, symbol_errors
from tests.signals import complex_gaussian, sinr_db

MIXING = complex_gaussian(np.random.default_rng(0), 1, 3, 2)


@pytest.mark.parametrize("channel", ["proakis-a", "proakis-b"])
def test_mmse_is_commpys_equalizer_at_the_best_delay(channel):
    burst = make_link(channel={"type": channel}).burst(0)
    estimate, h = receive("mmse", burst, 12, taps=9), burst.response()[:, 0, 0].real
    designs = [load_commpy().mmse_equalizer(h, 9, 10**-1.2, d) for d in range(len(h) + 8)]
    gains = [np.convolve(g, h)[d] for d, g in enumerate(designs)]
    delay = estimate.delays[0]
    assert gains[delay] == pytest.approx(max(gains))
    np.testing.assert_allclose(estimate.filters[0, :, 0], designs[delay] / gains[delay], atol=1e-9)


def test_mmse_and_zf_are_commpys_detectors_on_a_mixture():
    commpy, burst = load_commpy(), make_link(sources={"count": 2}, channel=fir(MIXING)).burst(0)
    x, h = burst.received(8), burst.response()[0]
    gains = commpy.mmse_detector(h, h, 10**-0.8).diagonal()[:, None]
    expected = commpy.mmse_detector(x, h, 10**-0.8) / gains
    np.testing.assert_allclose(receive("mmse", burst, 8).symbols, expected, atol=1e-9)
    np.testing.assert_allclose(receive("zf", burst, 8).symbols, commpy.zf_detector(x, h), atol=1e-9)


def test_zf_leaves_no_isi_where_an_inverse_exists():
    taps = complex_gaussian(np.random.default_rng(1), 3, 3, 2)
    burst = make_link(sources={"count": 2}, channel=fir(taps)).burst(0)
    estimate = receive("zf", burst, 5, taps=5)
    response = blindcomm.combined_response(estimate.filters, burst.response())
    response[[0, 1], estimate.delays, [0, 1]] -= 1
    assert abs(response).max() < 1e-8


def test_a_widely_linear_design_separates_two_real_sources_on_one_sensor():
    keys = {"sources": {"count": 2, "modulation": "bpsk"}, "channel": fir([[[1, 0.7 + 0.7j]]])}
    burst = make_link(**keys).burst(0)
    wide, plain = (receive("mmse", burst, 20, widely_linear=flag) for flag in (True, False))
    # The first source is read across the second: 2 * 50.5 * sin(45 degrees)^2, or 17 dB.
    assert sinr_db(wide.symbols[0], burst.symbols) == pytest.approx(17.1, abs=0.4)
    assert sinr_db(plain.symbols[0], burst.symbols) < 4


@pytest.mark.parametrize("name", ["mmse", "zf", "mmse-dfe", "mlse", "lms", "rls"])
def test_every_reference_follows_a_moving_channel_and_a_carrier_at_two_samples(name):
    channel = {"type": "tdl", "sensors": 4, "delay_spread": 3e-7, "doppler": 3e-5}
    keys = {"sources": [{}, {"modulation": "bpsk"}], "impairments": {"carrier_offset": 0.01}}
    burst = make_link(symbols=3000, sps=2, channel=channel, **keys).burst(0)
    options = {"taps": 40} if name == "zf" else {"states": 8} if name == "mlse" else {}
    estimate = receive(name, burst, 70 if name == "zf" else 18, **options)
    assert symbol_errors(estimate, burst, estimate.diagnostics.get("training_symbols", 0)) < 1e-3
    assert not in_step(estimate, burst)[1].imag.any()


@pytest.mark.parametrize("name", ["mmse", "zf"])
@pytest.mark.parametrize("sps", [1, 3])
def test_a_batch_in_single_precision_equals_its_bursts_one_by_one(name, sps):
    channel = {"type": "rayleigh", "sensors": 4, "length": 2}
    link = make_link(symbols=1100, sps=sps, sources=[{}, {"modulation": "bpsk"}], channel=channel)
    bursts = link.bursts(range(2))
    cases = [(burst, snr_db) for burst in bursts for snr_db in (0, 20)]
    seen = Observations(np.concatenate(bursts.received([0, 20], single=True)), sps, link.alphabets)
    truths = Truths(bursts, np.array([0, 0, 1, 1]), np.array([1, 0.01, 1, 0.01]))
    batch = make_receiver(name, {"taps": 7}).receive_informed_batch(seen, truths)
    for estimate, (burst, snr_db) in zip(batch, cases, strict=True):
        alone = receive(name, burst, snr_db, taps=7)
        np.testing.assert_array_equal(estimate.filters, alone.filters)
        assert abs(estimate.symbols - alone.symbols).max() < 1e-4 * abs(alone.symbols).max()
