"""`auto` and `semi-blind` on each kind of link that a rung of the ladder is there for."""

import numpy as np
import pytest

import blindcomm
from blindcomm.scenario.load import load_plan
from scripts.benchmarks.references import draw_link
from tests.signals import MILD_CHANNEL, complex_gaussian, constellation, symbol_error_rate, transmit


def table(receivers, snr_db, trials, **scenario):
    scenario |= {"receivers": receivers, "sweep": {"snr_db": snr_db}, "trials": trials}
    return blindcomm.run(scenario, workers=1, progress=False).table.set_index("receiver")


def rayleigh(sensors, length, **more):
    return {"type": "rayleigh", "sensors": sensors, "length": length, "normalize": True, **more}


def test_an_easy_burst_ends_at_the_first_rung():
    x = transmit(np.random.default_rng(0), "16qam", MILD_CHANNEL, 2000, 25)[1]
    estimate = blindcomm.equalize(x, modulation="16qam")
    assert estimate.status == "converged" and estimate.diagnostics["attempts"] == 1


@pytest.mark.parametrize(
    ("snr_db", "trials", "link"),
    [
        (12, 30, {"sources": "bpsk", "symbols": 100, "channel": rayleigh(1, 6)}),
        (22, 2, {"sources": {"count": 2, "modulation": "qpsk"}, "channel": rayleigh(1, 2)}),
        (20, 2, {"sources": {"modulation": "64qam", "entropy": 4.6}, "channel": {"type": "h1"}}),
    ],
)
def test_it_receives_links_that_give_a_kurtosis_nothing_to_go_on(snr_db, trials, link):
    auto = table(["auto"], snr_db, trials, **{"symbols": 3000} | link).loc["auto"]
    assert auto.ser < 2e-3 and auto.not_converged == 0


@pytest.mark.parametrize(
    ("modulation", "snr_db", "channel"),
    [("qpsk", 6, {"type": "proakis-b"}), ("16qam", 8, {"type": "fir", "taps": [1, 0.3 + 0.2j]})],
)
def test_in_strong_noise_it_equals_the_known_channel_and_knows_its_sinr(
    modulation, snr_db, channel
):
    link = {"sources": modulation, "channel": channel, "symbols": 2000}
    rows = table(["auto", "bcjr"], snr_db, 2, **link)
    assert rows.ser["auto"] < 1.05 * rows.ser["bcjr"] and rows.not_converged["auto"] == 0
    burst = blindcomm.make_burst(link, snr_db=snr_db, trial=0)
    estimate = blindcomm.equalize(burst.samples, modulation=modulation)
    assert np.ravel(blindcomm.score(estimate, burst).sinr_db)[0] > estimate.sinr_db[0] - 2


@pytest.mark.parametrize("trial", range(2))
def test_it_makes_no_error_in_fast_fading(trial):
    link = {"channel": rayleigh(2, 3, doppler=3e-3), "symbols": 1500}
    burst = blindcomm.make_burst(link, snr_db=20, trial=trial)
    estimate = blindcomm.equalize(burst.samples, modulation="qpsk")
    assert blindcomm.score(estimate, burst).ser == 0 and estimate.diagnostics["fading"]


def test_its_llrs_are_calibrated():
    link = {"sources": "qpsk", "channel": {"type": "proakis-b"}, "symbols": 6000}
    burst = blindcomm.make_burst(link | {"pilots": {"first": 16}}, snr_db=9, trial=0)
    estimate = blindcomm.equalize(
        burst.samples, "semi-blind", modulation="qpsk", pilots=burst.pilots
    )
    llrs = estimate.llrs[0, 16:6000].ravel()
    wrong = (llrs < 0) != np.reshape(burst.bits, (6000, 2))[16:].ravel()
    for low, high in [(0, 1), (1, 2.5), (2.5, 5), (5, 41)]:
        chosen = (abs(llrs) >= low) & (abs(llrs) < high)
        expected = np.sum(1 / (1 + np.exp(abs(llrs[chosen]))))
        # Errors come in events of about three, which widens the Poisson interval.
        assert abs(wrong[chosen].sum() - expected) < 3 * np.sqrt(3 * expected) + 1


@pytest.mark.parametrize(
    ("trials", "link"),
    [
        (30, {"sources": "bpsk", "symbols": 150, "channel": rayleigh(2, 3), "edges": "running"}),
        (8, {"sources": {"count": 2, "modulation": "qpsk"}, "channel": rayleigh(3, 3)}),
        (4, {"sources": "qpsk", "symbols": 8000, "channel": rayleigh(4, 4)}),
    ],
)
def test_without_errors_its_channel_is_within_a_decibel_of_the_bound(trials, link):
    auto = table(["auto"], 20, trials, **link).loc["auto"]
    assert auto.bit_errors == 0 and abs(auto.channel_nmse_db - auto.channel_crb_db) < 1


def receive_pattern(period, modulation, channel):
    """The estimate, and its largest error at the best delay and rotation."""
    rng = np.random.default_rng(period)
    sent = np.resize(rng.choice(constellation(modulation), period), 1100)
    x = np.convolve(sent, channel)[10:1010] + 0.03 * complex_gaussian(rng, 1000)
    estimate = blindcomm.equalize(x, modulation=modulation)
    y = estimate.symbols[0, 10:-10]
    errors = [abs(y * 1j**k - sent[n : n + 980]).max() for n in range(period) for k in range(4)]
    return estimate, min(errors)


@pytest.mark.parametrize("period", [32, 47, 64])
@pytest.mark.parametrize(
    ("modulation", "channel"), [("qpsk", [1]), ("qpsk", MILD_CHANNEL), ("16qam", [1, 0.2 + 0.1j])]
)
def test_a_repeating_pattern_gets_the_simplest_channel(period, modulation, channel):
    estimate, error = receive_pattern(period, modulation, channel)
    assert error < 0.2 and estimate.status == "converged" and len(estimate.channel) == len(channel)


@pytest.mark.parametrize("period", [32, 47, 64])
def test_a_dense_pattern_behind_a_closed_eye_is_converged_only_if_it_is_right(period):
    estimate, error = receive_pattern(period, "16qam", MILD_CHANNEL)
    assert (estimate.status == "converged") == (error < 0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_cut_from_a_stream_is_right_to_its_ends(seed):
    rng = np.random.default_rng(seed)
    sent, x = transmit(rng, "16qam", complex_gaussian(rng, 5, 2, 1), 1040, 50)
    y = blindcomm.equalize(x[:, 20:1020], modulation="16qam").symbols[0]
    match = np.correlate(sent[0], y, "valid")
    first = abs(match).argmax()
    assert abs(y * np.sign(match[first]) - sent[0, first : first + 1000]).max() < 0.1


def test_idle_padding_does_not_mislead_it():
    rng = np.random.default_rng(4)
    sent = rng.choice(constellation("16qam"), 2900)
    sent[1000:1900] = constellation("16qam")[0]
    x = np.convolve(sent, MILD_CHANNEL) + 0.04 * complex_gaussian(rng, 2903)
    estimate = blindcomm.equalize(x, modulation="16qam")
    assert symbol_error_rate(estimate.symbols[0], sent[None], "16qam") == 0
    assert estimate.status == "converged"


def test_an_echo_that_turns_is_not_taken_for_noise():
    rng = np.random.default_rng(5)
    sent = rng.choice(constellation("8psk"), 2400)
    echo = 0.45 * np.roll(sent, 1) * np.exp(2j * np.pi * 1.5e-3 * np.arange(2400))
    x = sent + echo + 0.03 * complex_gaussian(rng, 2400)
    assert blindcomm.equalize(x, modulation="8psk").sinr_db[0] > 25


def test_one_source_is_not_passed_off_as_two():
    rng = np.random.default_rng(6)
    x = transmit(rng, "16qam", complex_gaussian(rng, 1, 2, 1), 1000, 30)[1]
    estimate = blindcomm.equalize(x, modulation="qpsk", sources=2)
    assert estimate.status == "not converged" and "one signal" in estimate.diagnostics["reason"]


@pytest.mark.parametrize("seed", range(2))
def test_a_finer_psk_is_not_passed_off_as_qpsk_in_coloured_noise(seed):
    rng = np.random.default_rng(seed)
    x = transmit(rng, "8psk", complex_gaussian(rng, 3, 3, 1), 600, 35)[1]
    assert blindcomm.equalize(x, modulation="qpsk").status == "not converged"


def test_eight_pilots_in_a_short_burst_are_enough_and_the_data_add_to_them():
    link = {"sources": "16qam", "symbols": 120, "channel": rayleigh(1, 3), "pilots": {"first": 8}}
    rows = table(["semi-blind", "trained"], 24, 20, **link)
    assert rows.ser["semi-blind"] <= min(rows.ser["trained"], 0.01)
    assert rows.channel_nmse_db["semi-blind"] < rows.channel_nmse_db["trained"] - 8


@pytest.mark.parametrize(
    "link",
    [
        {"sources": [{"modulation": "16qam"}, {"modulation": "bpsk"}], "pilots": {"every": 40}},
        {"sps": 2, "pilots": {"first": 10}, "impairments": {"carrier_offset": 0.003}},
        {"channel": rayleigh(2, 3, doppler=3e-3), "pilots": {"first": 12}, "edges": "running"},
        {"symbols": 9000, "pilots": {"first": 12}, "impairments": {"phase_noise": 1e-5}},
    ],
)
def test_semi_blind_outputs_need_no_delay_order_or_rotation(link):
    burst = blindcomm.make_burst({"symbols": 1200, "channel": rayleigh(3, 3)} | link, snr_db=24)
    names = [source["modulation"] for source in link.get("sources", [{"modulation": "qpsk"}])]
    told = {"modulation": names, "sps": burst.sps, "pilots": burst.pilots}
    y = blindcomm.equalize(burst.samples, "semi-blind", **told).symbols
    assert abs(y[:, : burst.symbols.shape[1]] - burst.symbols)[:, :-4].max() < 0.3


def test_a_fit_that_runs_away_on_a_tone_fails_no_burst():
    link = draw_link(7268) | {"receivers": ["auto"], "trials": 3, "sweep": {"snr_db": [np.inf]}}
    assert not blindcomm.run(link, workers=1, progress=False).errors


@pytest.mark.parametrize(
    ("snr_db", "link"),
    [
        (20, {"symbols": 8000, "channel": rayleigh(2, 3, doppler=5e-4)}),
        (25, {"symbols": 4000, "sources": ["16qam"] * 2, "channel": rayleigh(4, 3, doppler=1e-4)}),
    ],
)
def test_a_moving_channel_is_followed_from_a_part_of_the_burst_to_its_ends(snr_db, link):
    assert table(["auto"], snr_db, 1, **link).ser["auto"] < 1e-3


@pytest.mark.parametrize(
    ("link", "trial"),
    [
        ("search-two-on-one", 29),  # the first linear start spends the whole budget
        ("search-two-on-one", 187),  # a carrier seems to move, and slips
        ("search-16qam-short", 425),  # such a carrier hides a run of wrong decisions
    ],
)
def test_a_plausible_linear_start_does_not_keep_the_search_from_the_right_answer(link, trial):
    scenario = load_plan(link).document
    burst, sources = blindcomm.make_burst(scenario, trial=trial), scenario["sources"]
    estimate = blindcomm.equalize(
        burst.samples, modulation=sources["modulation"], sources=sources["count"]
    )
    assert blindcomm.score(estimate, burst).ser < 2e-3 and estimate.status == "converged"


def test_a_wrong_carrier_that_nearly_fits_a_dense_ring_does_not_end_the_ladder():
    channel = {"type": "fir", "taps": [0.8, "0.6j", 0.2]}
    link = {"sources": "16psk", "channel": channel, "impairments": {"carrier_offset": 2e-3}}
    auto = table(["auto"], 32, 6, symbols=1000, **link).loc["auto"]
    assert auto.ser < 2e-3 and auto.not_converged == 0
