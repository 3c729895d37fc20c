"""The references that take decisions: mmse-dfe, mlse, lms and rls."""

import numpy as np
import pytest

import blindcomm
from tests.links import fir, in_step, make_link, receive, symbol_errors
from tests.signals import MILD_CHANNEL, complex_gaussian, sinr_db

BPSK = {"modulation": "bpsk"}
MIMO = complex_gaussian(np.random.default_rng(0), 3, 3, 2)


@pytest.mark.parametrize("field", ["real", "complex"])
def test_on_proakis_b_each_halves_the_errors_of_the_next(field):
    keys = {"symbols": 200_000, "field": field, "channel": {"type": "proakis-b"}}
    burst = make_link(sources=BPSK, **keys).burst(0)
    mlse, dfe, mmse = (
        symbol_errors(receive(n, burst, 10), burst) for n in ("mlse", "mmse-dfe", "mmse")
    )
    assert 0 < mlse < dfe / 2 < mmse / 4


def test_the_dfe_reaches_salzs_sinr():
    # With right decisions and long filters, 1 + SINR is the geometric mean of 1 + SNR(f).
    burst = make_link(symbols=40_000, channel=fir([0.5, 1j, -0.8, 0.3])).burst(0)
    spectrum = abs(np.fft.fft(burst.response()[:, 0, 0], 4096)) ** 2
    expected = np.exp(np.mean(np.log1p(100 * spectrum))) - 1
    error = in_step(receive("mmse-dfe", burst, 20, taps=40), burst) - burst.symbols
    assert 1 / np.mean(abs(error) ** 2) == pytest.approx(expected, rel=0.03)
    assert abs(np.mean(error * burst.symbols.conj())) < 0.003


def test_the_dfe_is_the_wiener_filter_of_samples_and_its_own_decisions():
    burst = make_link(symbols=400, sources={"count": 2}, channel=fir(MIMO)).burst(0)
    estimate, alphabet = receive("mmse-dfe", burst, 2, taps=4), burst.link.alphabets[0]
    matrix, delay = blindcomm.block_toeplitz(burst.response(), 4), estimate.delays[0]
    x, y = np.pad(burst.received(2), ((0, 0), (3, 9))), np.zeros((2, 400), complex)
    decided = np.zeros(2 * 400 + matrix.shape[1], complex)  # newest first
    for n in range(400):
        for source in (1, 0):
            column, at = 2 * delay + source, 2 * (399 - n) + source
            unknown, known = matrix[:, : column + 1], matrix[:, column + 1 :]
            g = np.linalg.solve(unknown @ unknown.conj().T + 10**-0.2 * np.eye(12), unknown[:, -1])
            u = x[:, n + delay : n + delay + 4][:, ::-1].T.ravel()
            left = u - known @ decided[at + 1 :][: known.shape[1]]
            y[source, n] = np.vdot(g, left) / np.vdot(g, unknown[:, -1])
            decided[at] = alphabet.points[abs(y[source, n] - alphabet.points).argmin()]
    np.testing.assert_allclose(in_step(estimate, burst), y, atol=1e-8)
    assert symbol_errors(estimate, burst) > 0.01


@pytest.mark.parametrize("name", ["mmse-dfe", "mlse"])
@pytest.mark.parametrize("sps", [1, 2])
def test_no_noise_gives_no_error_on_a_spectral_null(name, sps):
    keys = {"symbols": 500, "sps": sps, "channel": {"type": "proakis-c"}}
    burst = make_link(sources={"modulation": "16qam"}, **keys).burst(0)
    assert symbol_errors(receive(name, burst, np.inf), burst) == 0


def test_mlse_with_a_pulse_is_as_good_as_at_one_sample_a_symbol():
    rates = []
    for sps in (1, 2):
        burst = make_link(
            symbols=60_000, sps=sps, sources=BPSK, channel={"type": "proakis-b"}
        ).burst(0)
        estimate = receive("mlse", burst, 6)
        assert estimate.diagnostics["exact"] == (sps == 1)
        rates.append(symbol_errors(estimate, burst))
    assert rates[1] == pytest.approx(rates[0], rel=0.2)


def test_mlse_takes_more_sources_than_sensors():
    burst = make_link(sources={"count": 2}, channel=fir(MIMO[:, :1])).burst(0)
    estimate = receive("mlse", burst, 22)
    assert estimate.diagnostics == {"states": 256, "exact": True}
    assert symbol_errors(estimate, burst) < 1e-3 < symbol_errors(receive("mmse", burst, 22), burst)


@pytest.mark.parametrize("name", ["lms", "rls"])
@pytest.mark.parametrize(
    "keys",
    [
        {"sources": {"modulation": "64qam"}, "channel": fir(MILD_CHANNEL), "sps": 2},
        {"sources": {"modulation": "4pam"}, "channel": fir([0.1, 0.2, -0.4j, 1])},
        {"sources": BPSK, "channel": {"type": "proakis-a"}, "field": "real"},
        {"sources": {"count": 2}, "channel": fir(MIMO)},
    ],
)
def test_a_trained_filter_comes_near_the_wiener_filter(name, keys):
    burst = make_link(symbols=5000, **keys).burst(0)
    estimate, wiener = (receive(kind, burst, 28, taps=13) for kind in (name, "mmse"))
    start = estimate.diagnostics["training_symbols"]
    for y, best in zip(estimate.symbols, wiener.symbols, strict=True):
        assert sinr_db(y, burst.symbols, start) > sinr_db(best, burst.symbols, start) - 0.7
    assert estimate.trajectory.filters.shape[1:] == estimate.filters.shape
    np.testing.assert_array_equal(estimate.trajectory.filters[0], 0)


@pytest.mark.parametrize("name", ["lms", "rls"])
def test_a_trained_filter_is_told_only_the_training_symbols(name):
    burst = make_link(channel=fir(MILD_CHANNEL)).burst(0)
    before = receive(name, burst, 8, training=100)
    burst.symbols[:, 100:] = 0  # the samples are already made
    np.testing.assert_array_equal(receive(name, burst, 8, training=100).symbols, before.symbols)
    assert before.diagnostics["training_symbols"] == 100


def test_rls_learns_from_fewer_symbols_than_lms():
    burst = make_link(symbols=300, channel=fir([1, 0.8j])).burst(0)
    options = {"taps": 15, "training": 50, "passes": 1, "delay": 0}
    rls, lms = (
        sinr_db(receive(n, burst, 30, **options).symbols[0], burst.symbols) for n in ("rls", "lms")
    )
    assert rls > lms + 4


@pytest.mark.parametrize("name", ["lms", "rls"])
def test_a_step_far_too_large_is_reported_as_diverged(name):
    assert (
        receive(name, make_link(channel=fir(MILD_CHANNEL)).burst(0), 20, step=5).status
        == "diverged"
    )


@pytest.mark.parametrize("name", ["mmse-dfe", "mlse", "lms", "rls"])
def test_a_tiny_burst_is_received_and_a_source_with_no_alphabet_refused(name):
    burst = make_link(symbols=2, channel=fir([1, 0.1j])).burst(0)
    assert np.isfinite(in_step(receive(name, burst, 20), burst)).all()
    with pytest.raises(ValueError, match="laplace has no alphabet"):
        receive(name, make_link(sources={"modulation": "laplace"}).burst(0), 20)


def test_a_training_that_does_not_fit_is_refused():
    burst = make_link(symbols=100).burst(0)
    with pytest.raises(ValueError, match="leave nothing"):
        receive("lms", burst, 20, training=100)
    with pytest.raises(ValueError, match="outlast"):
        receive("rls", burst, 20, delay=500)
