import numpy as np
import pytest
from scipy.stats import chi2

from blindcomm.scoring.intervals import Tally
from blindcomm.scoring.metrics import record_type
from tests.scoring import closed_forms


def tally(errors, bits):
    records = np.zeros(len(errors), record_type(1, 1))
    records["bit_errors"], records["bits"] = errors, bits
    return Tally().plus(records)


def intervals(chances, bits, fading, acquires):
    """For runs of bursts whose bits are wrong with these chances, (runs, bursts)."""
    errors = np.random.default_rng(0).binomial(bits, chances)
    return np.array([tally(run, bits).interval(fading, acquires) for run in errors]).T


def test_bpsk_on_flat_rayleigh_fading():
    """100 bursts of 500 symbols at Eb/N0 10 dB. Given its fade, a burst's errors are binomial."""
    fades = np.random.default_rng(1).exponential(size=(1000, 100))
    low, high = intervals(closed_forms.bpsk(10 * fades), 436, True, False)
    true = closed_forms.rayleigh(10)
    assert np.mean((low <= true) & (true <= high)) >= 0.93
    assert np.mean(high - low < 2 * true) >= 0.95


@pytest.mark.parametrize("bursts", [1, 5, 50, 500])
@pytest.mark.parametrize("ebn0", [1, 100, 1000])
def test_fades_that_few_runs_see(ebn0, bursts):
    fades = np.random.default_rng(1).exponential(size=(300, bursts))
    low, high = intervals(closed_forms.bpsk(ebn0 * fades), 2000, True, False)
    true = closed_forms.rayleigh(ebn0)
    assert np.mean((low <= true) & (true <= high)) >= 0.92


@pytest.mark.parametrize("rate", [0.001, 0.01, 0.03, 0.2])
def test_errors_that_come_only_in_whole_bursts(rate):
    lost = np.random.default_rng(1).random((400, 100)) < rate
    low, high = intervals(lost / 2, 4000, False, True)
    assert np.mean((low <= rate / 2) & (rate / 2 <= high)) >= 0.93


@pytest.mark.parametrize("ber", [1e-6, 1e-4, 1e-2, 0.5])
def test_independent_errors(ber):
    low, high = intervals(np.full((400, 50), ber), 4000, False, False)
    assert np.mean((low <= ber) & (ber <= high)) >= 0.93
    assert np.median(high - low) < 6 * np.sqrt((ber + 1 / 200_000) / 200_000)


@pytest.mark.parametrize("errors", [0, 1, 10])
def test_scattered_errors_get_the_exact_poisson_interval(errors):
    low, high = tally(np.arange(10_000) < errors, 1000).interval(False, False)
    assert high * 1e7 == pytest.approx(chi2.ppf(0.975, 2 * errors + 2) / 2, rel=1e-3)
    assert low * 1e7 == pytest.approx(chi2.ppf(0.025, 2 * errors) / 2 if errors else 0, rel=5e-3)


def test_counts_beyond_32_bits_are_exact():
    counted = tally([2**33 + 1] * 3, 2**40 + 1)
    assert (counted.errors, counted.bits) == (3 * 2**33 + 3, 3 * 2**40 + 3)
    low, high = counted.interval(False, False)
    assert counted.ber * 0.9999 < low < counted.ber < high < counted.ber * 1.0001


@pytest.mark.parametrize("rate", [0.001, 0.005, 0.01, 0.03])
@pytest.mark.parametrize("scattered", [1e-4, 1e-3])
def test_rare_lost_bursts_among_scattered_errors_on_a_fixed_channel(rate, scattered):
    lost = np.random.default_rng(1).random((400, 100)) < rate
    low, high = intervals(np.where(lost, 0.5, scattered), 4000, False, True)
    true = rate / 2 + (1 - rate) * scattered
    assert np.mean((low <= true) & (true <= high)) >= 0.93


def test_the_symbol_error_rate_has_its_own_interval():
    rng, true, held = np.random.default_rng(2), 0.02 * 15 / 16 + 0.98 * 1e-3, 0
    records = np.zeros(100, record_type(1, 1))
    records["symbols"] = 1000
    for _ in range(300):
        records["symbol_errors"] = rng.binomial(
            1000, np.where(rng.random(100) < 0.02, 15 / 16, 1e-3)
        )
        low, high = Tally().plus(records, "symbol").interval(False, True, 15 / 16)
        held += low <= true <= high
    assert held / 300 >= 0.93
