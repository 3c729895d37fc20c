from dataclasses import replace

import numpy as np
import pytest

import blindcomm
from blindcomm.receivers.convergence.verdict import judged
from blindcomm.receivers.equalize import observe
from tests.links import fir, make_link, receive
from tests.signals import (
    MILD_CHANNEL,
    aligned,
    complex_gaussian,
    filtered,
    sinr_db,
    symbol_error_rate,
    transmit,
)

FAMILY = ["cma", "mma", "rde", "cma-dd", "blind-dfe", "mu-cma", "rls-cma"]


def status(estimate, x, settle):
    """Of 16-QAM. A single pass cannot vouch for what it put out while it was still learning."""
    if estimate.diagnostics["passes"] > 1:
        return estimate.status
    raw = replace(estimate, status="converged", diagnostics={})
    return judged(raw, observe(x, "16qam", 1, 1), settle).status


def mild(modulation, count, snr_db=25, seed=0):
    return transmit(np.random.default_rng(seed), modulation, MILD_CHANNEL, count, snr_db)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam"])
@pytest.mark.parametrize("name", ["cma", "sea"])
def test_only_the_taps_are_needed_at_any_scale(name, modulation, scale):
    sent, x = mild(modulation, 20_000)
    estimate = blindcomm.equalize(x * scale, name, modulation=modulation, taps=15)
    assert symbol_error_rate(estimate.symbols[0], sent, modulation, 10_000) < 2e-3
    assert estimate.status == "converged"


@pytest.mark.parametrize("passes", [None, 1])
@pytest.mark.parametrize(
    ("name", "offset"), [*((name, 0) for name in FAMILY), *((name, 1e-3) for name in FAMILY[:5])]
)
def test_16qam_with_only_the_taps_given(name, offset, passes):
    sent, x = mild("16qam", 40_000)
    x = x * np.exp(2j * np.pi * offset * np.arange(x.shape[1]))
    estimate = blindcomm.equalize(x, name, modulation="16qam", taps=15, passes=passes)
    assert symbol_error_rate(estimate.symbols[0], sent, "16qam", 20_000) < 1e-3
    assert status(estimate, x, 20_000) == "converged"
    seen, filters = estimate.trajectory.symbols_seen, estimate.trajectory.filters
    assert seen[-1] == estimate.diagnostics["passes"] * 40_017
    assert filters.shape == (len(seen), 1, 15, 1)


@pytest.mark.parametrize("name", ["rde", "cma-dd"])
@pytest.mark.parametrize(("modulation", "snr_db"), [("32qam", 26), ("16apsk", 24), ("256qam", 36)])
def test_a_dense_alphabet_at_two_samples_comes_near_the_wiener_filter(name, modulation, snr_db):
    keys = {"symbols": 20_000, "sps": 2, "impairments": {"timing_offset": 0.3}}
    burst = make_link(sources={"modulation": modulation}, channel=fir(MILD_CHANNEL), **keys).burst(
        0
    )
    estimate, wiener = (receive(kind, burst, snr_db, taps=31) for kind in (name, "mmse"))
    best = sinr_db(wiener.symbols[0], burst.symbols)
    assert sinr_db(estimate.symbols[0], burst.symbols) > best - 1.5
    assert estimate.diagnostics["fine_share"] > 0.9


@pytest.mark.parametrize("name", ["rde", "cma-dd", "blind-dfe"])
def test_it_falls_back_when_the_channel_jumps_and_hands_over_again(name):
    _, before = mild("16qam", 20_000, 30)
    sent, after = transmit(np.random.default_rng(1), "16qam", [0.3, 1j, -0.4], 30_000, 30)
    x = np.hstack([before, after])
    estimate, cma = (blindcomm.equalize(x, n, modulation="16qam", passes=1) for n in (name, "cma"))
    assert estimate.diagnostics["handovers"] == estimate.diagnostics["fallbacks"] + 1 >= 2
    fine, coarse = (sinr_db(e.symbols[0, 40_000:], sent[:, 20_000:]) for e in (estimate, cma))
    assert fine > coarse + 1


def test_decisions_never_take_over_in_a_closed_eye():
    estimate = blindcomm.equalize(mild("64qam", 5000, 12)[1], "cma-dd", modulation="64qam")
    assert estimate.diagnostics["handovers"] == estimate.diagnostics["fine_share"] == 0


def test_feedback_beats_the_best_linear_filter_on_a_deep_notch():
    burst = make_link(symbols=10_000, channel=fir([1, 0.9j])).burst(0)
    feedback, wiener = (receive(name, burst, 18, taps=15) for name in ("blind-dfe", "mmse"))
    assert feedback.filters is None
    assert (
        sinr_db(feedback.symbols[0], burst.symbols) > sinr_db(wiener.symbols[0], burst.symbols) + 2
    )


@pytest.mark.parametrize("name", ["rde", "cma-dd", "blind-dfe"])
def test_decisions_need_an_alphabet(name):
    with pytest.raises(ValueError, match="needs a modulation with an alphabet"):
        blindcomm.equalize(np.ones(100), name, modulation="uniform")


def test_mma_turns_the_constellation_upright_by_itself():
    sent, x = mild("16qam", 8000)
    estimate = blindcomm.equalize(x * np.exp(0.5j), "mma", modulation="16qam", carrier="none")
    assert symbol_error_rate(estimate.symbols[0], sent, "16qam") < 1e-3


@pytest.mark.parametrize("offset", [1e-5, 1e-4])
def test_mma_loses_little_to_a_slow_carrier(offset):
    sent, x = mild("16qam", 10_000)
    turning = x * np.exp(2j * np.pi * offset * np.arange(x.shape[1]))
    still, turned = (blindcomm.equalize(v, "mma", modulation="16qam") for v in (x, turning))
    assert sinr_db(turned.symbols[0], sent) > sinr_db(still.symbols[0], sent) - 1
    assert symbol_error_rate(turned.symbols[0], sent, "16qam") < 1e-3


@pytest.mark.parametrize("trial", range(3))
def test_mu_cma_finds_every_source(trial):
    channel = {"type": "rayleigh", "sensors": 6, "length": 3}
    burst = make_link(symbols=6000, sources={"count": 3}, channel=channel).burst(trial)
    estimate = receive("mu-cma", burst, 22)
    assert {aligned(y, burst.symbols)[0] for y in estimate.symbols} == {0, 1, 2}
    assert min(sinr_db(y, burst.symbols) for y in estimate.symbols) > 16


def test_without_its_penalty_mu_cma_repeats_a_source_and_says_so():
    sent, x = transmit(np.random.default_rng(0), "qpsk", [[[1, 0.2], [1j, -0.3j]]], 2000, 30)
    for penalty, found, status in ((1e-9, 1, "not converged"), (2, 2, "converged")):
        options = {"modulation": "qpsk", "sources": 2, "taps": 1, "penalty": penalty}
        estimate = blindcomm.equalize(x, "mu-cma", **options)
        assert len({aligned(y, sent)[0] for y in estimate.symbols}) == found
        assert estimate.status == status


def test_rls_cma_opens_the_eye_sooner_than_cma():
    sent, x = transmit(np.random.default_rng(0), "qpsk", [1, 0.8j], 1500, 30)
    fast, slow = (blindcomm.equalize(x, n, modulation="qpsk", passes=1) for n in ("rls-cma", "cma"))
    assert sinr_db(fast.symbols[0], sent, 700) > sinr_db(slow.symbols[0], sent, 700) + 2


@pytest.mark.parametrize("field", ["real", "complex"])
def test_the_variant_for_super_gaussian_sources(field):
    keys = {"symbols": 30_000, "field": field, "channel": fir([0.3, 1, -0.5])}
    burst = make_link(sources={"modulation": "laplace"}, **keys).burst(0)
    variant, plain = (receive("cma", burst, 40, super_gaussian=flag) for flag in (None, False))
    assert sinr_db(variant.symbols[0], burst.symbols) > 17 and variant.status == "converged"
    assert sinr_db(plain.symbols[0], burst.symbols) < 3


def test_gaussian_sources_are_reported_as_not_converged():
    x = np.convolve(complex_gaussian(np.random.default_rng(0), 5000), MILD_CHANNEL)
    assert blindcomm.equalize(x, "cma").status == "not converged"


@pytest.mark.parametrize("name", ["cma", "cma-dd", "rls-cma"])
def test_a_widely_linear_filter_undoes_iq_imbalance(name):
    faults = {"iq_gain_db": 2, "iq_phase_deg": 12, "carrier_offset": 0.002}
    burst = make_link(symbols=8000, channel=fir(MILD_CHANNEL), impairments=faults).burst(0)
    plain, wide = (receive(name, burst, 30, widely_linear=flag) for flag in (False, True))
    assert sinr_db(plain.symbols[0], burst.symbols) < 18
    assert sinr_db(wide.symbols[0], burst.symbols) > 25.5
    x = burst.received(30)
    last = filtered(wide.widely_linear_filters, np.vstack([x, x.conj()]))[0, -4:]
    turns = wide.symbols[0, 7999:8003] / last  # the carrier turns on until the filter is empty
    assert (
        wide.filters is None and abs(abs(turns) - 1).max() < 0.05 and np.ptp(np.angle(turns)) < 0.1
    )


@pytest.mark.parametrize("taps", [10, 100])
def test_one_normalized_step_suits_any_length(taps):
    sent, x = mild("qpsk", 20_000)
    options = {"modulation": "qpsk", "taps": taps, "passes": 1, "step": 0.1}
    assert blindcomm.equalize(x, "cma", **options).status == "diverged"
    estimate = blindcomm.equalize(x, "cma", normalized=True, **options)
    assert sinr_db(estimate.symbols[0], sent, 15_000) > 15


def test_leakage_drains_the_taps_that_see_no_signal():
    x = mild("qpsk", 20_000, np.inf)[1][[0, 0]]
    options = {"modulation": "qpsk", "passes": 1, "step": 0.005}
    for leakage, left in ((0, 1), (0.01, np.exp(-1))):
        path = blindcomm.equalize(x, "cma", leakage=leakage, **options).trajectory.filters
        unseen = np.linalg.norm(path[:, 0, :, 0] - path[:, 0, :, 1], axis=1)
        assert unseen[-1] / unseen[0] == pytest.approx(left, rel=0.01)


def test_the_default_step_follows_a_moving_channel_that_a_small_one_loses():
    channel = {"type": "rayleigh", "sensors": 3, "length": 2, "doppler": 5e-5}
    burst = make_link(symbols=20_000, channel=channel).burst(0)
    free, small = (receive("cma", burst, 20, step=step) for step in (None, 3e-4))
    assert symbol_error_rate(free.symbols[0], burst.symbols, "qpsk") < 1e-3
    assert sinr_db(free.symbols[0], burst.symbols) > sinr_db(small.symbols[0], burst.symbols) + 5


@pytest.mark.parametrize("step", [5.0, 1e30])
@pytest.mark.parametrize("name", FAMILY)
def test_a_step_far_too_large_is_reported_as_diverged(name, step):
    estimate = blindcomm.equalize(mild("16qam", 3000)[1], name, modulation="16qam", step=step)
    assert estimate.status == "diverged" and np.isnan(estimate.symbols).all()


@pytest.mark.parametrize("floor", [0, 1e-2])
@pytest.mark.parametrize("passes", [None, 1])
@pytest.mark.parametrize("name", FAMILY)
def test_silence_then_signal(name, passes, floor):
    sent, x = mild("16qam", 16_000)
    quiet = floor * complex_gaussian(np.random.default_rng(1), 1, 30_000)
    estimate = blindcomm.equalize(np.hstack([quiet, x]), name, modulation="16qam", passes=passes)
    assert np.isfinite(estimate.trajectory.filters).all()
    assert status(estimate, np.hstack([quiet, x]), 40_000) == "converged"
    assert symbol_error_rate(estimate.symbols[0, 30_000:], sent, "16qam", 10_000) < 2e-3


@pytest.mark.parametrize(
    ("name", "modulation", "snr_db"),
    [("cma", "16qam", 18), ("cma-dd", "16qam", 18), *((name, "qpsk", 10) for name in FAMILY)],
)
def test_late_errors_in_a_million_symbols_are_as_rare_as_early_ones(name, modulation, snr_db):
    sent, x = mild(modulation, 1_000_000, snr_db)
    y = blindcomm.equalize(x, name, modulation=modulation, passes=1).symbols[0]
    parts = [slice(50_000, 100_000), slice(950_000, 1_000_000)]
    early, late = (symbol_error_rate(y[part], sent[:, part], modulation) for part in parts)
    assert 1e-3 < early < 0.1 and late < 1.3 * early
    first, last = (np.vdot(*aligned(y[part], sent[:, part])[1:]) for part in parts)
    assert abs(np.angle(last / first)) < 0.02
