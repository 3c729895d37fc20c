import numpy as np
import pytest

import blindcomm
from blindcomm.dsp.detection.llr import symbol_llrs
from blindcomm.link.modulations import make_alphabet
from blindcomm.scoring.information import gmi_of_llrs, gmi_of_symbols
from tests.signals import complex_gaussian

SOURCES = [
    *({"modulation": name} for name in ("bpsk", "qpsk", "4pam", "8psk", "16qam", "32qam")),
    {"modulation": "64qam", "entropy": 4.6},
    {"modulation": "qpsk", "probabilities": [0.4, 0.1, 0.1, 0.4]},
]


def integral(alphabet, snr_db):
    """The rate of bit-metric decoding, by Gauss-Hermite quadrature over the complex noise."""
    nodes, weights = np.polynomial.hermite.hermgauss(24)
    n0, labels, lack = 10 ** (-snr_db / 10), np.arange(len(alphabet.points)), 0
    noise = np.sqrt(n0) * np.add.outer(nodes, 1j * nodes).ravel()
    weights = np.outer(weights, weights).ravel() / np.pi
    for label, point in enumerate(alphabet.points):
        distances = abs((point + noise)[:, None] - alphabet.points) ** 2
        masses = alphabet.probabilities * np.exp(-distances / n0)
        for bit in range(alphabet.bits):
            right = masses[:, (labels ^ label) >> bit & 1 == 0].sum(axis=1)
            lack += alphabet.probabilities[label] * weights @ np.log2(masses.sum(axis=1) / right)
    return alphabet.entropy - lack


@pytest.mark.parametrize("source", SOURCES)
def test_gmi_on_awgn_is_the_numerical_integral(source):
    link = {"symbols": 50_000, "trials": 4, "sources": source, "sweep": {"snr_db": [3, 12]}}
    table = blindcomm.run(link | {"receivers": ["mmse"]}, workers=1, progress=False).table
    alphabet = make_alphabet(
        source["modulation"], False, *map(source.get, ["entropy", "probabilities"])
    )
    expected = [integral(alphabet, level) for level in (3, 12)]
    np.testing.assert_allclose(table["gmi"], expected, atol=0.01)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("assumed", [0.3, 0.002])
def test_both_loops_give_the_cross_entropy_of_the_demappers_llrs(source, assumed):
    burst = blindcomm.make_burst({"symbols": 700, "sources": source}, 8).drawn
    alphabet, labels = burst.link.alphabets[0], burst.labels[0]
    y = burst.received(8)[0].astype(np.complex64)
    llrs = symbol_llrs(y, alphabet, assumed)
    signs = 1 - 2 * (labels[:, None] >> np.arange(alphabet.bits)[::-1] & 1)
    expected = alphabet.entropy - np.logaddexp(0, -signs * llrs).sum() / np.log(2) / 700
    assert gmi_of_llrs(llrs, labels, alphabet) == pytest.approx(expected, abs=1e-4)
    one = np.ones(1, int)
    late = np.append(y[:3], y)[None] * np.complex64(-1j)
    rows = (
        np.array([0 * labels, labels]),
        late,
        3 * one,
        one,
        0 * one,
        700 * one,
        1j * one,
        assumed * one,
    )
    tolerance = 1e-4 if source["modulation"] in ("bpsk", "qpsk") and len(source) == 1 else 2e-3
    assert gmi_of_symbols(alphabet, *rows) == pytest.approx([expected], abs=tolerance)


@pytest.mark.parametrize(("name", "turn"), [("16qam", 1j), ("8psk", 1j**0.5), ("bpsk", -1)])
def test_a_receivers_llrs_are_aligned_with_the_forgiven_delay_and_rotation(name, turn):
    burst = blindcomm.make_burst({"symbols": 20_000, "sources": name}, 6)
    alphabet, y = make_alphabet(name), np.pad(turn * burst.samples[0], (5, 0))
    llrs = symbol_llrs(y, alphabet, burst.noise_variance / (1 + alphabet.real))[None]
    own = blindcomm.score(blindcomm.Estimate(y[None], llrs=llrs), burst)
    assert own.gmi == pytest.approx(integral(alphabet, 6), abs=0.03)
    assert blindcomm.score(y, burst).gmi == pytest.approx(own.gmi, abs=0.005)
    assert blindcomm.score(blindcomm.Estimate(y[None], llrs=0 * llrs), burst).gmi < 1e-3


def test_hard_decisions_have_the_capacity_of_a_binary_symmetric_channel():
    burst = blindcomm.make_burst({}, 5)
    score = blindcomm.score(make_alphabet("qpsk").decide(burst.samples), burst)
    p = score.ber
    assert score.gmi == pytest.approx(2 * (1 + p * np.log2(p) + (1 - p) * np.log2(1 - p)))


def test_a_lost_source_carries_nothing():
    burst = blindcomm.make_burst({"sources": {"count": 2}}, 40)
    y = [burst.samples[0], complex_gaussian(np.random.default_rng(0), 2000)]
    assert blindcomm.score(y, burst).gmi == pytest.approx(1, abs=1e-4)
