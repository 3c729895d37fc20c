"""A sensor's unit, offset and precision change neither the rank nor the count of sources."""

import numpy as np
import pytest

import blindcomm
from blindcomm.dsp.estimation.source_count import count_sources, sample_rank, unit_gains
from blindcomm.numerics.arrays import gaussian

CHANGES = {
    "volts and teslas": lambda x: x * np.resize([1e-5, 1e-5, 1e-13], (len(x), 1)),
    "gains": lambda x: x * np.resize([1, 30, 0.4, 7], (len(x), 1)),
    "one huge": lambda x: x * np.resize([1e9, 1, 1, 1, 1, 1], (len(x), 1)),
    "offset": lambda x: x + 1e7,
    "half precision": lambda x: x.astype(np.float16),
    "single precision with an offset": lambda x: (x + 1e4).astype(np.float32),
}


def mixture(sensors, noise):
    rng = np.random.default_rng(sensors)
    sent = np.array([rng.uniform(-1, 1, 5000), rng.laplace(size=5000), rng.choice([-1.0, 1], 5000)])
    x = rng.standard_normal((sensors, 3)) @ sent
    return x + noise * rng.standard_normal(x.shape), sent


def worst_correlation(y, sent):
    return abs(np.corrcoef(y, sent)[: len(y), len(y) :]).max(axis=0).min()


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(("sensors", "noise"), [(3, 0), (6, 0), (6, 0.02)])
def test_three_sources_are_counted_and_separated(change, sensors, noise):
    x, sent = mixture(sensors, noise)
    x = CHANGES[change](x)
    estimate = blindcomm.equalize(x, "fastica")
    assert (estimate.status, len(estimate.symbols)) == ("converged", 3)
    assert worst_correlation(estimate.symbols, sent) > 0.98
    y = estimate.filters[:, 0] @ x.astype(float)
    assert worst_correlation(y, estimate.symbols) > 1 - 1e-6
    np.testing.assert_allclose(estimate.filters[:, 0] @ estimate.mixing, np.eye(3), atol=1e-4)


@pytest.mark.parametrize("change", CHANGES)
def test_rounding_and_an_offset_are_no_fourth_source(change):
    with pytest.raises(ValueError, match="rank 3, too low for 4"):
        blindcomm.equalize(CHANGES[change](mixture(6, 0)[0]), "jade", sources=4)


@pytest.mark.parametrize("receiver", ["auto", "acma", "deflation", "jade"])
def test_complex_sensors_in_other_units_serve_any_receiver(receiver):
    link = {"sources": {"count": 2}, "channel": {"type": "rayleigh", "sensors": 2, "length": 1}}
    burst, options = blindcomm.make_burst(link, snr_db=35), {"modulation": "qpsk", "sources": 2}
    usual, other = (
        blindcomm.equalize(burst.samples * [[1], [unit]], receiver, **options) for unit in (1, 1e-9)
    )
    assert other.status == usual.status == "converged"
    assert blindcomm.score(other.symbols, burst).ber == pytest.approx(
        blindcomm.score(usual.symbols, burst).ber, abs=5e-4
    )


def test_an_offset_on_sources_with_an_alphabet_is_removed():
    link = {"sources": {"count": 2}, "channel": {"type": "rayleigh", "sensors": 4, "length": 1}}
    burst = blindcomm.make_burst(link, snr_db=25)
    estimate = blindcomm.equalize(burst.samples + 1e7j, "jade", modulation="qpsk")
    assert (len(estimate.symbols), blindcomm.score(estimate, burst).ber) == (2, 0)


def test_a_weak_antenna_and_a_dead_sensor_are_not_amplified():
    rng = np.random.default_rng(0)
    sent = rng.choice([1, 1j, -1, -1j], 3000)
    x = np.outer([1, 0.7j, 1e-3, 0, 0], sent) + 1e-3 * gaussian(rng, (5, 3000), False)
    x[3:] *= [[1e-6], [0]]
    assert unit_gains(x.T).tolist() == [1] * 5


@pytest.mark.parametrize(("sensors", "sources"), [(4, 3), (5, 3)])
def test_a_faint_source_is_not_taken_for_one_sensors_noise(sensors, sources):
    rng, counts = np.random.default_rng(0), []
    for _ in range(40):
        matrix = np.linalg.qr(gaussian(rng, (sensors, sources), False)).Q * [2, 1, 0.7]
        x = matrix @ rng.choice([1, 1j, -1, -1j], (sources, 2000))
        counts.append(count_sources((x + 0.3 * gaussian(rng, x.shape, False)).T))
    assert min(counts) == sources


def test_an_offset_is_no_echo_that_hides_the_second_source():
    link = {"sources": {"count": 2}, "channel": {"type": "rayleigh", "sensors": 4, "length": 1}}
    x = blindcomm.make_burst(link, snr_db=25).samples
    assert len(blindcomm.equalize(x + 0.3, "acma", modulation="qpsk").symbols) == 2


def test_a_constant_start_is_not_taken_for_low_precision():
    x = np.pad(mixture(3, 0)[0], [(0, 0), (1500, 0)]) + 1e7
    assert sample_rank(x.T) == 3
