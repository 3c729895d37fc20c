"""The test of convergence on outputs made by hand, whose truth is known."""

import numpy as np
import pytest

import blindcomm
from blindcomm.link.modulations import make_alphabet
from blindcomm.receivers.contract import Estimate
from blindcomm.receivers.convergence.extent import Context
from blindcomm.receivers.convergence.model import output_model
from blindcomm.receivers.convergence.output import judge
from blindcomm.receivers.convergence.verdict import judged
from blindcomm.receivers.equalize import observe
from tests.signals import MILD_CHANNEL, complex_gaussian, constellation, symbol_error_rate

COUNT = 3000


def source(name, seed=0, count=COUNT):
    return np.random.default_rng(seed).choice(constellation(name), count) + 0j


def noisy(sent, sinr_db, seed=1):
    real = not sent.imag.any()
    noise = complex_gaussian(np.random.default_rng(seed), *sent.shape) * 10 ** (-sinr_db / 20)
    return sent + (2**0.5 * noise.real if real else noise)


def reason(y, name, x=None, sinr_db=np.nan):
    samples = None if x is None else np.atleast_2d(x)
    return judge(y, make_alphabet(name), sinr_db, Context(16, 4, samples)).reason


def test_the_mean_score_is_the_capacity_less_the_mutual_information():
    """For BPSK at 3 dB, by Gauss-Hermite quadrature. The allowance for outliers costs a little."""
    snr = 10**0.3
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    information = (
        np.log(2) - weights @ np.log1p(np.exp(-2 * (snr + snr**0.5 * nodes))) / weights.sum()
    )
    gap = np.log1p(snr) / 2 - information
    assert output_model(make_alphabet("bpsk"), 3).means[0] == pytest.approx(gap, abs=0.001)


@pytest.mark.parametrize(
    ("name", "least_db"),
    [("bpsk", 4), ("qpsk", 4), ("4pam", 8), ("8psk", 10), ("16qam", 8), ("64qam", 12)],
)
def test_noise_alone_does_not_take_convergence_away(name, least_db):
    for seed, sinr_db in enumerate(np.linspace(least_db, 50, 24)):
        y = noisy(source(name, seed), sinr_db, seed + 100)
        verdict = judge(y, make_alphabet(name), sinr_db, Context(16, 4, y[None]))
        assert verdict.reason is None
        assert sinr_db - 1.5 < verdict.sinr_db <= sinr_db


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8psk", "16qam", "64qam"])
def test_noise_is_never_converged_whatever_is_claimed(name):
    for seed, claim in enumerate([np.nan, 1, 3, 6, 12, 30]):
        assert reason(complex_gaussian(np.random.default_rng(seed), COUNT), name, sinr_db=claim)


@pytest.mark.parametrize(
    ("sent", "told"),
    [
        *[("16qam", "qpsk"), ("8psk", "qpsk"), ("bpsk", "qpsk"), ("4pam", "bpsk")],
        *[("qpsk", "8psk"), ("qpsk", "16qam"), ("64qam", "16qam"), ("16qam", "64qam")],
    ],
)
def test_a_wrong_alphabet_is_named(sent, told):
    assert "modulation" in reason(noisy(source(sent), 30), told)


def test_an_alphabet_that_a_filter_built_from_a_smaller_one():
    a, b = source("bpsk"), source("qpsk")
    assert "repeats" in reason(noisy((a + 1j * np.roll(a, 3)) / 2**0.5, 20), "qpsk")
    assert "repeats" in reason(noisy((2 * b - 1j * np.roll(b, 1)) / 5**0.5, 25), "16qam")


@pytest.mark.parametrize("name", ["qpsk", "16qam"])
def test_test_patterns_and_padding_are_converged(name):
    padded = source(name)
    padded[1000:1900] = padded[0]
    for sent in (padded, np.resize(source(name, count=32), COUNT)):
        y = noisy(sent, 28)
        assert reason(y, name, y) is None


def test_a_loss_of_lock_is_located():
    y = noisy(source("qpsk"), 15)
    y[2000:2100] = complex_gaussian(np.random.default_rng(2), 100)
    words = reason(y, "qpsk").replace(",", "").replace(":", "").split()
    start, stop = (int(word) for word in words if word.isdigit())
    assert abs(start - 2000) < 20 and abs(stop - 2100) < 20


def test_a_long_output_is_sampled_without_missing_a_short_loss_of_lock():
    y = noisy(source("16qam", count=300_000), 22)
    verdict = judge(y, make_alphabet("16qam"), 22.5)
    assert verdict.converged and verdict.sinr_db == pytest.approx(22, abs=0.1)
    y[201_000:201_060] = complex_gaussian(np.random.default_rng(2), 60)
    assert "from symbol 20" in reason(y, "16qam", sinr_db=22)


def test_a_quiet_output_is_a_silence_only_where_the_samples_are_quiet():
    x = noisy(source("qpsk"), 20)
    y = x * (np.arange(COUNT) > 1000)
    assert reason(y, "qpsk", y) is None
    assert reason(y, "qpsk", x)


@pytest.mark.parametrize("slip", [lambda y: 1j * y, lambda y: np.roll(y, 1)])
@pytest.mark.parametrize("turn", [0, 0.01])
def test_a_slip_with_no_poor_symbol_shows_against_the_samples(slip, turn):
    sent = source("qpsk")
    x = noisy(np.convolve(sent, [1, 0.4j])[:COUNT], 15, 3) * np.exp(1j * turn * np.arange(COUNT))
    y = noisy(sent, 15)
    assert reason(y, "qpsk", x) is None
    y[1700:] = slip(y)[1700:]
    assert "jumps near symbol 1,7" in reason(y, "qpsk", x).replace("1,69", "1,7")


@pytest.mark.parametrize("cycles", [1e-3, 0.03, 1 / 32, 0.2])
@pytest.mark.parametrize(("name", "sinr_db"), [("bpsk", 8), ("qpsk", 20), ("16qam", 20)])
def test_a_steady_carrier_offset_is_no_slip(name, sinr_db, cycles):
    sent = source(name, count=30_000)
    x = np.convolve(sent, MILD_CHANNEL)[1:-2] * np.exp(2j * np.pi * cycles * np.arange(30_000))
    assert reason(noisy(sent, sinr_db), name, noisy(x, sinr_db, 3), sinr_db) is None


def test_samples_that_are_lost_from_a_stream_are_mostly_noticed():
    """Where the symbols around the cut happen to be alike, it leaves no trace at all."""
    x = noisy(np.convolve(source("16qam"), [1, 0.4 + 0.3j]), 35)
    assert blindcomm.equalize(x, "sea", modulation="16qam").status == "converged"
    cut = [np.delete(x, range(at, at + 3)) for at in range(500, 2500, 100)]
    estimates = [blindcomm.equalize(part, "sea", modulation="16qam") for part in cut]
    assert sum("broken" in e.diagnostics.get("reason", "") for e in estimates) >= 15


def test_noise_that_a_receiver_with_no_visible_filter_has_fitted():
    for seed in range(10):
        x = complex_gaussian(np.random.default_rng(seed), 2, 1500)
        assert blindcomm.equalize(x, "blind-dfe", modulation="4pam").status == "not converged"


@pytest.mark.parametrize("name", ["cma", "sea", "blind-dfe", "none", "auto"])
def test_the_real_part_of_qpsk_is_not_bpsk(name):
    x = noisy(np.array([np.convolve(source("qpsk"), h) for h in ([1, 0.3j], [0.4, -0.8])]), 25)
    assert blindcomm.equalize(x, name, modulation="bpsk").status == "not converged"


def test_two_outputs_must_be_different_sources():
    y = noisy(np.array([source("qpsk"), source("qpsk", 5)]), 20)
    observation = observe(y, "qpsk", 2, 1)
    assert judged(Estimate(y), observation).status == "converged"
    twice = judged(Estimate(np.array([y[0], 1j * np.roll(y[0], 2)])), observation)
    assert twice.status == "not converged" and "repeats" in twice.diagnostics["reason"]


def test_a_veto_stands_and_every_failure_has_a_reason():
    y = noisy(source("qpsk"), 20)[None]
    observation = observe(y, "qpsk", 1, 1)
    assert judged(Estimate(y), observation).sinr_db[0] == pytest.approx(20, abs=0.3)
    for status in ("not converged", "diverged"):
        vetoed = judged(Estimate(y, status=status), observation)
        assert vetoed.status == status and vetoed.diagnostics["reason"]
    for broken in (0 * y, np.nan * y, y[:, :1000]):
        assert judged(Estimate(broken), observation).diagnostics["reason"]


@pytest.mark.parametrize("name", ["cma", "sea", "auto"])
@pytest.mark.parametrize(("start", "stop"), [(500, 1700), (300, 700), (2100, 2700)])
@pytest.mark.parametrize("degrees", [60, 75])
def test_a_phase_that_jumps_and_later_jumps_back_is_never_wrong_and_converged(
    name, start, stop, degrees
):
    sent = source("qpsk")
    x = np.convolve(sent, [1, 0.3 + 0.2j])
    x[start:stop] *= np.exp(1j * np.radians(degrees))
    estimate = blindcomm.equalize(noisy(x, 16), name, modulation="qpsk")
    assert symbol_error_rate(estimate.symbols[0], sent[None], "qpsk") > 0.1
    assert estimate.status == "not converged"


@pytest.mark.parametrize("linewidth", [1e-6, 1e-5, 1e-4])
def test_a_phase_that_walks_is_no_jump(linewidth):
    for seed in range(10):
        steps = np.random.default_rng(seed).standard_normal(COUNT) * np.sqrt(2 * np.pi * linewidth)
        sent = source("qpsk", seed)
        x = np.convolve(sent, [1, 0.4j])[:COUNT] * np.exp(1j * steps.cumsum())
        assert reason(noisy(sent, 18), "qpsk", noisy(x, 18, 3), 18) is None


@pytest.mark.parametrize("name", ["auto", "cma-dd", "sea"])
@pytest.mark.parametrize(
    ("sent", "told"), [("16qam", "qpsk"), ("16qam", "8psk"), ("64qam", "qpsk"), ("64qam", "16qam")]
)
def test_the_rest_of_a_larger_alphabet_is_not_noise(name, sent, told):
    link = {"sources": sent, "channel": {"type": "rayleigh", "length": 3, "normalize": True}}
    for trial in range(4):
        x = blindcomm.make_burst(link, snr_db=20 if sent == "16qam" else 30, trial=trial).samples
        assert blindcomm.equalize(x, name, modulation=told).status == "not converged"


@pytest.mark.parametrize("name", ["deflation", "vae"])
def test_a_fit_to_the_decisions_of_a_short_burst_seldom_makes_a_smaller_alphabet(name):
    channel = {"type": "rayleigh", "length": 3, "normalize": True}
    link = {"sources": "64qam", "symbols": 300, "channel": channel}
    bursts = (blindcomm.make_burst(link, snr_db=30, trial=trial) for trial in range(30))
    statuses = [blindcomm.equalize(b.samples, name, modulation="16qam").status for b in bursts]
    assert statuses.count("converged") <= 6


@pytest.mark.parametrize("name", ["qpsk", "8psk", "16qam"])
def test_frames_may_begin_with_a_sync_word_of_two_points(name):
    frames = source(name, count=30 * 256).reshape(30, -1)
    frames[:, :80] = frames[0, 0] * source("bpsk", count=80)
    x = noisy(np.convolve(frames.ravel(), [1, 0.3j]), 30)
    assert blindcomm.equalize(x, modulation=name).status == "converged"


def test_the_padding_of_one_source_is_no_jump_of_another():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        sent = rng.choice(constellation("16qam"), (2, COUNT))
        sent[0, 1000:1800] = (3 + 3j) / 10**0.5
        x = noisy(complex_gaussian(rng, 4, 2) @ sent, 35)
        assert blindcomm.equalize(x, "jade", modulation="16qam", sources=2).status == "converged"


@pytest.mark.parametrize(("count", "linewidth"), [(450, 0), (4000, 1e-5)])
def test_a_jump_and_back_mostly_shows_in_a_short_burst_and_in_phase_noise(count, linewidth):
    statuses = []
    for seed in range(20):
        steps = np.random.default_rng(seed).standard_normal(count) * np.sqrt(2 * np.pi * linewidth)
        steps[[3 * count // 10, 6 * count // 10]] += np.pi / 3, -np.pi / 3
        x = np.convolve(source("qpsk", seed, count), [1, 0.3 + 0.2j])[:count]
        x = noisy(x * np.exp(1j * steps.cumsum()), 20)
        statuses.append(blindcomm.equalize(x, "cma", modulation="qpsk").status)
    assert statuses.count("converged") <= 4


@pytest.mark.parametrize(("alike", "converged"), [(slice(None), False), (slice(1800, 2200), True)])
def test_bits_that_repeat_others_must_do_so_throughout(alike, converged):
    """A pseudo-random test pattern has a stretch in which they do."""
    real, imaginary = source("bpsk", count=8000).real.reshape(2, -1)
    imaginary[alike] = np.roll(real, 3)[alike]
    y = noisy((real + 1j * imaginary) / np.sqrt(2), 25)
    assert judge(y, make_alphabet("qpsk"), 25).converged == converged
