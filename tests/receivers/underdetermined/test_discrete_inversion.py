import numpy as np
import pytest

import blindcomm
from blindcomm.algorithms.identification import (
    by_parafac,
    by_quadricovariance,
    by_quantics,
)
from tests.signals import (
    aligned,
    complex_gaussian,
    constellation,
    sinr_db,
    symbol_error_rate,
    transmit,
)


def mixture(seed, modulation, sources, sensors, snr_db, real=False, count=4000):
    rng = np.random.default_rng(seed)
    h = complex_gaussian(rng, 1, sensors, sources)
    sent, x = transmit(rng, modulation, h.real if real else h, count, snr_db)
    return sent, x.real if real else x, h[0].real if real else h[0]


def invert(x, modulation, sources, **options):
    return blindcomm.equalize(
        x, "discrete-inversion", modulation=modulation, sources=sources, **options
    )


def overlaps(found, h):
    """For each column of h, the cosine of its angle to the nearest found unit column."""
    return abs(found.conj().mT @ (h / np.linalg.norm(h, axis=0))).max(axis=-2)


@pytest.mark.parametrize(
    ("sensors", "sources", "real"), [(3, 4, False), (4, 9, False), (3, 4, True), (4, 6, True)]
)
def test_the_quadricovariance_method_is_exact_up_to_its_limit(sensors, sources, real):
    h = mixture(0, "bpsk", sources, sensors, 0, real, 1)[2]
    tensor = -np.einsum("is,js,ks,ls->ijkl", h, h.conj(), h, h.conj())
    np.testing.assert_allclose(overlaps(by_quadricovariance(tensor, sources), h), 1, atol=1e-8)


def test_parafac_and_quantics_on_exact_tensors():
    rng = np.random.default_rng(1)
    h = complex_gaussian(rng, 3, 4)
    tensor = -np.einsum("is,js,ks,ls->ijkl", h, h.conj(), h, h.conj())
    assert overlaps(by_parafac(tensor, 4, rng), h).min() > 0.999
    for sources, least in ((2, 1 - 1e-10), (3, 0.99)):
        columns = h[:2, :sources]
        candidates = by_quantics(np.einsum("is,js,ks,ls->ijkl", *[columns] * 4), sources, rng)
        assert overlaps(candidates, columns).min(axis=1).max() > least


@pytest.mark.parametrize(
    ("identify", "modulation", "sources", "sensors", "real"),
    [
        ("quadricovariance", "qpsk", 4, 3, False),
        ("quadricovariance", "8psk", 4, 3, False),
        ("quadricovariance", "bpsk", 5, 2, False),
        ("parafac", "qpsk", 5, 3, False),
        ("parafac", "bpsk", 4, 3, True),
        ("quantics", "qpsk", 3, 2, False),
        ("quantics", "bpsk", 3, 2, True),
    ],
)
def test_sources_and_mixing_are_found(identify, modulation, sources, sensors, real):
    sent, x, h = mixture(2, modulation, sources, sensors, 35, real)
    estimate = invert(x, modulation, sources, identify=identify)
    assert estimate.status == "converged" and estimate.diagnostics["identify"] == identify
    assert max(symbol_error_rate(y, sent, modulation) for y in estimate.symbols) < 1e-3
    order = [aligned(y, sent)[0] for y in estimate.symbols]
    assert sorted(order) == list(range(sources))
    np.testing.assert_allclose(abs(estimate.mixing), abs(h[:, order]), atol=0.01)
    noise = np.mean(abs(x - h @ sent) ** 2)
    assert np.mean(abs(x - estimate.mixing @ estimate.symbols) ** 2) < 1.05 * noise
    assert estimate.diagnostics["noise_variance"] == pytest.approx(noise, rel=0.1)


@pytest.mark.parametrize(
    ("modulation", "sources", "sensors", "real", "degree"),
    [
        ("bpsk", 3, 2, True, 3),
        ("bpsk", 3, 2, False, 1),
        ("qpsk", 3, 2, False, 5),
        ("qpsk", 4, 3, False, 5),
    ],
)
def test_polynomial_inversion_is_exact_without_noise(modulation, sources, sensors, real, degree):
    sent, x, _ = mixture(3, modulation, sources, sensors, np.inf, real)
    estimate = invert(x, modulation, sources, invert="polynomial")
    assert (estimate.status, estimate.diagnostics["degree"]) == ("converged", degree)
    assert min(sinr_db(y, sent) for y in estimate.symbols) > 90


def test_different_alphabets_keep_their_order():
    rng = np.random.default_rng(4)
    names = ["qpsk", "bpsk", "16qam", "qpsk"]
    sent = np.array([rng.choice(constellation(name), 8000) for name in names])
    x = complex_gaussian(rng, 3, 4) @ sent + 0.02 * complex_gaussian(rng, 3, 8000)
    for y, name in zip(invert(x, names, 4).symbols, names, strict=True):
        assert symbol_error_rate(y, sent, name) < 1e-3


@pytest.mark.parametrize("sps", [1, 2])
def test_under_a_twentieth_of_the_errors_of_mmse(sps):
    table = blindcomm.run(
        {
            "symbols": 10_000,
            "trials": 8,
            "sps": sps,
            "sources": {"count": 4, "modulation": "qpsk"},
            "channel": {"type": "rayleigh", "sensors": 3},
            "sweep": {"snr_db": [25]},
            "receivers": {"discrete-inversion": {}, "mmse": {}},
        },
        workers=1,
    ).table.set_index("receiver")
    assert table.ser["discrete-inversion"] < table.ser["mmse"] / 20


def test_an_echo_is_reported():
    rng = np.random.default_rng(8)
    x = transmit(rng, "qpsk", complex_gaussian(rng, 3, 3, 2), 3000, 25)[1]
    assert invert(x, "qpsk", 2).status == "not converged"


def test_a_missing_source_is_reported_unless_it_is_too_weak_to_cause_errors():
    statuses = set()
    for seed in (5, 6, 7):
        sent, x, _ = mixture(seed, "qpsk", 4, 3, 30, count=20_000)
        estimate = invert(x, "qpsk", 3)
        statuses.add(estimate.status)
        if estimate.status == "converged":
            assert max(symbol_error_rate(y, sent, "qpsk") for y in estimate.symbols) < 1e-3
    assert "not converged" in statuses


@pytest.mark.parametrize(
    ("modulation", "sources", "sensors", "options", "message"),
    [
        ("qpsk", 4, 2, {}, "4 sources cannot be identified.*at most 3"),
        ("qpsk", 3, 2, {"identify": "quadricovariance"}, "at most 2"),
        ("8psk", 3, 2, {}, "cannot be identified"),
        ("qpsk", 4, 3, {"identify": "quantics"}, "two dimensions"),
        ("uniform", 3, 2, {}, "needs a modulation with an alphabet"),
        ("16qam", 3, 2, {"invert": "polynomial"}, "1,024 vectors"),
    ],
)
def test_refusals(modulation, sources, sensors, options, message):
    with pytest.raises(ValueError, match=message):
        invert(mixture(6, "qpsk", 4, sensors, 20)[1], modulation, sources, **options)


def test_textbook_is_comons_system_of_the_samples_and_their_cubes():
    _, x, _ = mixture(2, "bpsk", 3, 2, 35, real=True, count=20_000)
    estimate = invert(x, "bpsk", 3, textbook=True)
    h = estimate.mixing
    scale = np.sqrt(np.sum(h**2) + 2 * estimate.diagnostics["noise_variance"])
    h, x = h / scale, x / scale
    # With a^2 = 1, each monomial is linear in a1, a2, a3 and a1 a2 a3.
    system, monomials = [np.append(row, 0) for row in h], list(x)
    for i, j, k in [(0, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1)]:
        row = np.zeros(4)
        for p, q, r in np.ndindex(3, 3, 3):
            row[r if p == q else q if p == r else p if q == r else 3] += h[i, p] * h[j, q] * h[k, r]
        system.append(row)
        monomials.append(x[i] * x[j] * x[k])
    expected = np.linalg.lstsq(np.array(system), np.array(monomials))[0][:3]
    np.testing.assert_allclose(estimate.symbols, expected, atol=1e-8)
    assert estimate.diagnostics["starts"] == 1


def test_textbook_says_so_where_its_polynomials_are_too_large():
    x = mixture(2, "16qam", 3, 3, 35)[1]
    with pytest.warns(UserWarning, match="at most 1,024 vectors .* `invert: ml`"):
        assert invert(x, "16qam", 3, textbook=True).diagnostics["invert"] == "ml"


def test_textbook_keeps_the_rougher_columns_of_the_cumulants():
    _, x, h = mixture(2, "qpsk", 4, 3, 25)
    errors = []
    for textbook in (True, False):
        found = invert(x, "qpsk", 4, textbook=textbook).mixing
        errors.append(1 - overlaps(found / np.linalg.norm(found, axis=0), h).min())
    assert 10 * errors[1] < errors[0] < 0.02


@pytest.mark.parametrize(
    ("modulation", "sources", "sensors", "snr_db"), [("bpsk", 3, 1, 14), ("qpsk", 4, 3, 14)]
)
def test_its_sinr_and_llrs_tell_of_its_errors(modulation, sources, sensors, snr_db):
    sent, x, _ = mixture(2, modulation, sources, sensors, snr_db, count=8000)
    estimate = invert(x, modulation, sources)
    wrong = sum(symbol_error_rate(y, sent, modulation) for y in estimate.symbols)
    assert np.sum(1 / (1 + np.exp(abs(estimate.llrs)))) / 8000 == pytest.approx(wrong, rel=0.25)
    true = min(sinr_db(y, sent) for y in estimate.symbols)
    assert estimate.sinr_db.min() == pytest.approx(true, abs=1.5)


@pytest.mark.parametrize("kind", ["noise", "another alphabet", "a moving channel"])
@pytest.mark.parametrize("seed", range(3))
def test_a_failed_fit_is_vetoed_with_a_reason(kind, seed):
    _, x, _ = mixture(seed, "16qam" if kind == "another alphabet" else "qpsk", 3, 2, 25, count=2000)
    if kind == "noise":
        x = complex_gaussian(np.random.default_rng(seed), *x.shape)
    if kind == "a moving channel":
        x = x * np.exp(1j * np.outer([2, -3], np.linspace(0, 1, 2000)))
    estimate = invert(x, "qpsk", 3)
    assert estimate.status == "not converged" and estimate.diagnostics["reason"]


def test_a_jump_of_the_carrier_is_reported():
    _, x, _ = mixture(0, "8psk", 2, 3, 30, count=2000)
    x[:, 1500:] *= np.exp(0.45j)
    assert invert(x, "8psk", 2).status == "not converged"


def test_a_repeating_pattern_after_silence_is_received():
    rng = np.random.default_rng(0)
    sent = np.tile(rng.choice(constellation("qpsk"), (2, 100)), 30)
    sent[:, :1000] = 0
    x = complex_gaussian(rng, 3, 2) @ sent + 0.03 * complex_gaussian(rng, 3, 3000)
    estimate = invert(x, "qpsk", 2)
    assert estimate.status == "converged" and not estimate.symbols[:, :900].any()
    assert np.mean(abs(x - estimate.mixing @ estimate.symbols)[:, 1000:] ** 2) < 1.1 * 0.03**2
