"""What the scorer forgives, and what it does not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blindcomm.link.burst import Link
from blindcomm.link.spec import LinkSpec
from blindcomm.receivers.contract import Estimate
from blindcomm.scoring.metrics import measure
from tests.links import scores
from tests.signals import complex_gaussian

SYMBOLS, SCORED = 1000, slice(32, -32)
TURNS = {"bpsk": 2, "4pam": 2, "qpsk": 4, "8psk": 8, "16qam": 4, "32qam": 4, "256qam": 4}
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)


def burst_of(modulation, count=1, trial=0, **source):
    sources = {"modulation": modulation, "count": count, **source}
    return Link(LinkSpec.parse({"symbols": SYMBOLS, "sources": sources})).burst(trial)


def scored(burst, y, receiver="none", settle=0, **fields):
    with np.errstate(all="ignore"):
        return measure(scores(burst, Estimate(np.asarray(y), **fields), receiver, settle))[0]


def delayed(row, delay):
    """Of one length for any delay from -30 to 300."""
    return np.pad(row, (30 + delay, 330 - delay))[30:]


@seeded
@given(st.sampled_from(list(TURNS)), st.integers(1, 3), st.integers(0, 2**32))
def test_order_delay_and_a_symmetry_change_no_count(modulation, count, seed):
    burst, rng = burst_of(modulation, count, seed), np.random.default_rng(seed)
    y = burst.symbols + rng.uniform(0, 0.6) * complex_gaussian(rng, count, SYMBOLS)
    points = burst.link.alphabets[0].points
    wrong = (abs(y[..., None] - points).argmin(axis=2) ^ burst.labels)[:, SCORED]
    turns = np.exp(2j * np.pi * rng.integers(TURNS[modulation], size=count) / TURNS[modulation])
    moved = [delayed(turns[i] * y[i], rng.integers(-30, 301)) for i in rng.permutation(count)]
    record = scored(burst, moved)
    assert record["bit_errors"] == np.bitwise_count(wrong).sum()
    assert record["symbol_errors"] == np.count_nonzero(wrong)
    assert record["bits"] == wrong.size * np.log2(len(points))
    assert record["lost"] == 0


@seeded
@given(st.integers(0, 3), st.integers(0, 3 * SYMBOLS), st.integers(-50, 50), st.booleans())
def test_noise_of_any_shape_and_size_is_lost_and_never_dropped(rows, length, exponent, real):
    y = 10.0**exponent * complex_gaussian(np.random.default_rng(length), rows, length)
    record = scored(burst_of("qpsk", 2), y.real if real else y)
    assert (record["bits"], record["lost"]) == (4 * (SYMBOLS - 64), 2)
    assert record["bit_errors"] / record["bits"] == pytest.approx(0.5, abs=0.05)


def test_clean_qpsk_unrelated_to_what_was_sent():
    record = scored(burst_of("qpsk"), burst_of("qpsk", trial=1).symbols)
    assert record["bit_errors"] / record["bits"] == pytest.approx(0.5, abs=0.04)
    assert record["lost"] == 1


@pytest.mark.parametrize("fault", [np.exp(1j * np.pi / 6), 0.5, 2])
def test_a_wrong_phase_or_gain_is_not_forgiven(fault):
    burst = burst_of("16qam")
    record = scored(burst, fault * burst.symbols)
    assert record["symbol_errors"] > 0.4 * record["symbols"]


def test_a_conjugate_is_not_forgiven():
    burst = burst_of("qpsk")
    record = scored(burst, burst.symbols.conj())
    assert record["bit_errors"] / record["bits"] == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("slip", [lambda y: 1j * y, lambda y: np.roll(y, 1)])
def test_turn_and_delay_are_fixed_once_for_the_burst(slip):
    burst = burst_of("qpsk")
    y = np.concatenate([burst.symbols[0, :700], slip(burst.symbols[0, 700:])])
    assert scored(burst, [y])["bit_errors"] == pytest.approx(300 - 32, rel=0.15)


def test_differential_coding_survives_a_slip():
    burst = burst_of("qpsk", differential=True)
    y = burst.symbols * np.where(np.arange(SYMBOLS) < 700, 1, 1j)
    assert scored(burst, y)["bit_errors"] == 1


@pytest.mark.parametrize("second", ["repeated", "missing", "nan", "infinite", "zero"])
def test_a_source_without_an_output_counts_as_guessed(second):
    burst = burst_of("qpsk", 2)
    first, other = burst.symbols[::-1]
    spoilt = {"nan": np.nan, "infinite": np.inf}.get(second, 0)
    rows = {"repeated": [first, delayed(first, 3)[:SYMBOLS]], "missing": [first]}.get(
        second, [first, np.where(np.arange(SYMBOLS) == 500, spoilt, other * (second != "zero"))]
    )
    record = scored(burst, rows)
    assert (record["lost"], record["bit_errors"]) == (1, record["bits"] / 4)


def test_outputs_beyond_those_asked_for_earn_nothing():
    burst = burst_of("qpsk")
    assert scored(burst, [burst_of("qpsk", trial=1).symbols[0], burst.symbols[0]])["lost"] == 1


def test_an_output_that_ends_early_has_guessed_the_rest():
    burst = burst_of("qpsk")
    assert scored(burst, burst.symbols[:, :768])["bit_errors"] == 200


@pytest.mark.parametrize("share", [0.01, 0.4])
def test_the_counts_of_a_long_burst_are_those_of_its_bits(share):
    """At the larger share, more bits are wrong than a sum of 16 bits holds."""
    link = Link(LinkSpec.parse({"symbols": 60_001, "sources": {"modulation": "256qam"}}))
    burst, rng = link.burst(0), np.random.default_rng(0)
    flips = rng.integers(256, size=60_001, dtype=np.uint8) * (rng.random(60_001) < share)
    record = scored(burst, [delayed(link.alphabets[0].points[burst.labels[0] ^ flips], 7)])
    assert record["bit_errors"] == np.unpackbits(flips[SCORED]).sum()
    assert record["symbol_errors"] == np.count_nonzero(flips[SCORED])


def test_an_extractor_is_scored_on_the_source_that_it_returns():
    burst = burst_of("qpsk", 3)
    record = scored(burst, burst.symbols[2:], "cma")
    assert (record["bits"], record["bit_errors"], record["lost"]) == (2 * (SYMBOLS - 64), 0, 0)


def test_settle_leaves_out_the_leading_symbols():
    burst = burst_of("qpsk")
    record = scored(burst, burst.symbols * np.where(np.arange(SYMBOLS) < 300, -1, 1), settle=300)
    assert (record["symbols"], record["bit_errors"]) == (SYMBOLS - 300 - 32, 0)


def test_a_source_with_no_alphabet_is_forgiven_its_scale():
    burst = burst_of("laplace")
    y = burst.symbols + 0.1 * complex_gaussian(np.random.default_rng(0), 1, SYMBOLS)
    record = scored(burst, (30 - 7j) * y)
    assert record["bits"] == 0
    assert record["sinr_db"] == pytest.approx([20], abs=0.5)


def test_a_diverged_burst_counts_as_guessed():
    burst = burst_of("16qam")
    record = scored(burst, burst.symbols, status="diverged")
    assert (record["lost"], record["bit_errors"]) == (1, record["bits"] / 2)
    assert record["isi"] >= 1
