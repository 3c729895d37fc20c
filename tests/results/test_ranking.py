"""The ranking, and the paired test behind its ties."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import erfcinv

from blindcomm.results.comparison import Comparison
from blindcomm.results.ranking import Ranking, crossing, verdict
from tests.report.runs import INF, run, usual


def ranking(*runs, target=1e-3):
    comparison = Comparison(runs)
    return Ranking(comparison, comparison.panels[0], target)


@pytest.mark.parametrize(
    ("errors", "level", "at_most"),
    [
        ([10**5, 10**4, 100, 1], 15, False),
        ([10**5, 100, 10**4, 100], 25, False),  # it has to stay below the target
        ([10**5, 10**4, 0, 0], 12.5, True),
        ([100, 10, 1, 0], 0, True),
        ([10**5, 10**4, 10**4, 2000], math.nan, False),
    ],
)
def test_the_crossing_is_interpolated_on_the_log_axis(errors, level, at_most):
    rows = pd.DataFrame({"snr_db": [0, 10, 20, 30, INF], "bit_errors": [*errors, 0], "bits": 10**6})
    found = crossing(rows[::-1], "snr_db", 1e-3)
    assert (found.level_db, found.at_most) == (pytest.approx(level, nan_ok=True), at_most)


def test_too_few_bits_reach_no_target():
    rows = pd.DataFrame({"snr_db": [0, 10], "bit_errors": [50, 0], "bits": 500})
    assert math.isnan(crossing(rows, "snr_db", 1e-3).level_db)


def test_the_snr_needed_on_awgn_is_that_of_theory():
    results = run(channel="awgn", symbols=5000, receivers=["mmse"], sweep={"ebn0_db": [3, 4, 5, 6]})
    needed = ranking(results, target=1e-2).standings[0].needed
    assert needed.level_db == pytest.approx(20 * math.log10(erfcinv(2e-2)), abs=0.12)


def test_order_and_distance_from_the_best_reference():
    found = ranking(usual(), target=0.03)
    mmse, cma, none = found.standings
    assert [s.label for s in found.standings] == ["mmse", "cma", "none"]
    assert cma.gap_db == cma.needed.level_db - mmse.needed.level_db > 0 == mmse.gap_db
    assert (none.rank, none.tied) == (3, False)
    assert found.pairs.tally("mmse", "none") == (3, 0, 5)
    assert found.pairs.tally("none", "mmse") == (0, 3, 5)


def test_equal_receivers_tie():
    found = ranking(run(receivers={"none": {}, "a": {"type": "mmse"}, "b": {"type": "mmse"}}))
    assert [(s.rank, s.tied) for s in found.standings] == [(1, True), (1, True), (3, False)]
    assert found.ties == [("a", "b")]


def test_runs_on_other_bursts_are_not_paired():
    first, second = (run(name=f"s{seed}", seed=seed, receivers=["mmse"]) for seed in (0, 1))
    assert ranking(first, second).pairs.tally("s0: mmse", "s1: mmse").points == 0
    assert ranking(first, usual()).pairs.tally("s0: mmse", "scenario: none").points == 5


def test_without_bits_the_order_is_by_sinr():
    found = ranking(run(sources="uniform", receivers=["none", "mmse"]))
    assert [s.label for s in found.standings] == ["mmse", "none"]
    assert found.standings[1].gap_db > 10


@pytest.mark.parametrize("trials", [3, 10, 200])
def test_equals_are_called_different_at_most_one_time_in_twenty(trials):
    """Errors are Poisson, with a burst lost now and then."""
    rng, shape = np.random.default_rng(0), (2, 3000, trials)
    a, b = rng.poisson(2, shape) + 1000 * (rng.random(shape) < 0.02)
    assert np.mean([verdict(d) != 0 for d in a - b]) <= 0.05


def test_pairing_finds_a_small_difference_among_large_swings():
    rng = np.random.default_rng(0)
    worse = rng.poisson(rng.exponential(1000, 100))
    assert verdict(rng.binomial(worse, 0.99) - worse) == -1


def test_an_extractor_among_several_sources_has_no_rank_and_no_gap():
    channel = {"type": "fir", "taps": [[[1, 0], [0, 0.3]]]}
    found = ranking(run(sources={"count": 2}, channel=channel, receivers=["cma", "mmse", "zf"]))
    assert [(s.label, s.rank) for s in found.standings][1:] == [("zf", 1), ("cma", None)]
    assert math.isnan(found.standings[2].gap_db)
    assert found.pairs.tally("cma", "mmse").points == 0


def test_a_trellis_that_dropped_states_is_counted_and_marked():
    results = run(
        sources="64qam",
        channel="proakis-c",
        symbols=60,
        trials=2,
        sweep={"snr_db": [30]},
        receivers=["mlse", "mmse"],
    )
    np.testing.assert_array_equal(results.table["reduced"], [2, np.nan])
    comparison = Comparison([results])
    notes = [comparison.note(comparison.table[i : i + 1]) for i in range(2)]
    assert notes == [" (reference, reduced states)", " (reference)"]
