"""Whole runs against closed forms."""

import numpy as np
import pytest

import blindcomm
from blindcomm.inputs.errors import InputError
from blindcomm.link.burst import Link
from blindcomm.link.spec import LinkSpec
from blindcomm.link.streams import NOISE, generator
from blindcomm.receivers.catalog import receiver_types
from tests.scoring import closed_forms


def simulate(**scenario):
    return blindcomm.run(scenario, workers=1, progress=False)


def deviations(results, expected):
    """How many standard errors each row lies from `expected(row)`, with the burst as the unit."""
    found = []
    for row in results.table.itertuples():
        trials = results.trials(row.receiver, row.point)
        found.append((row.ber - expected(row)) / (trials.bit_errors / trials.bits).sem())
    return np.array(found)


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8psk", "4pam", "16qam"])
def test_awgn(name):
    results = simulate(
        symbols=4000,
        trials=30,
        sources=name,
        sweep={"ebn0_db": [0, 4, 7]},
        receivers=["mmse", "none"],
    )
    off = deviations(results, lambda row: closed_forms.AWGN[name](10 ** (row.snr_db / 10)))
    assert abs(off).max() < 4


@pytest.mark.parametrize("field", ["real", "complex"])
def test_bpsk_at_0_db_in_either_field_and_at_any_sps(field):
    results = simulate(
        symbols=4000,
        trials=30,
        field=field,
        sources="bpsk",
        sweep={"ebn0_db": [0], "sps": [1, 2, 4]},
        receivers=["mmse", "none"],
    )
    assert len(results.table) == 6
    assert abs(deviations(results, lambda row: 0.0786)).max() < 4


def test_qpsk_on_flat_rayleigh_fading_with_one_and_two_sensors():
    results = simulate(
        symbols=200,
        trials=1000,
        channel="rayleigh",
        sweep={"ebn0_db": [0, 6], "channel.sensors": [1, 2]},
        receivers=["mmse"],
    )
    sensors = results.table["channel.sensors"]
    off = deviations(
        results, lambda row: closed_forms.rayleigh(10 ** (row.ebn0_db / 10), sensors[row.Index])
    )
    assert abs(off).max() < 4


def test_the_symbol_error_rate_and_sinr_of_qpsk():
    row = simulate(symbols=4000, trials=30, sweep={"snr_db": [6]}, receivers="mmse").table.iloc[0]
    assert row.ser == pytest.approx(1 - (1 - closed_forms.qpsk(10**0.6)) ** 2, rel=0.05)
    assert row.sinr_db == pytest.approx(6, abs=0.1)


@pytest.mark.parametrize("name", receiver_types())
def test_no_receiver_beats_the_matched_filter_bound_on_short_noisy_bursts(name):
    """A scorer that tries many delays and turns finds a lucky one in noise."""
    link = {
        "trials": 12,
        "sources": "bpsk",
        "channel": {"type": "fir", "taps": [[[0.6], ["0.8j"]]]},
        "sweep": {"snr_db": [-30, -12]},
        "receivers": [name],
    }
    for symbols in (60, 300, 2000):
        try:
            table = simulate(symbols=symbols, **link).table
            break
        except InputError as error:
            refusal = error
    else:
        pytest.skip(f"refused: {refusal}")
    bound = closed_forms.bpsk(2 * 10 ** (table.snr_db / 10))
    assert (table.ber > bound - 3.5 * np.sqrt(bound * (1 - bound) / table.bits)).all()
    assert not table.failed.any()


@pytest.mark.parametrize("name", ["none", "sea"])
def test_the_bound_holds_closely_over_many_tiny_bursts(name):
    table = simulate(
        symbols=30,
        trials=300,
        sources="bpsk",
        sweep={"snr_db": [-30, -8]},
        receivers={name: {"taps": 1} if name == "sea" else {}},
    ).table
    bound = closed_forms.bpsk(10 ** (table.snr_db / 10))
    assert (table.ber > bound - 3.5 * np.sqrt(bound * (1 - bound) / table.bits)).all()


def test_a_huge_step_and_a_single_iteration_show_in_the_results():
    receivers = {"cma": {"step": 50}, "sea": {"max_iterations": 1}, "mmse": {}}
    link = {"trials": 3, "channel": "proakis-a", "sweep": {"snr_db": [20]}}
    table = simulate(receivers=receivers, **link).table.set_index("receiver")
    assert list(table.trials) == [3, 3, 3]
    assert list(table.loc["cma", ["diverged", "ber", "lost"]]) == [3, 0.5, 1]
    assert list(table.not_converged) == [0, 3, 0]
    assert table.ber["mmse"] == 0


def test_the_compiled_noise_is_numpys_own():
    symbols = 30_000
    noise = Link(LinkSpec.parse({"symbols": symbols, "seed": 3})).burst(7).noise
    expected = generator(3, 7, NOISE).standard_normal(2 * symbols).view(complex) / np.sqrt(2)
    assert np.allclose(noise[0], expected, rtol=1e-12)
