import numpy as np
import pytest

import blindcomm
from blindcomm.link.modulations import make_alphabet
from blindcomm.numerics.slicing import soft_decisions
from tests.links import make_link

UNEVEN_QPSK = [0.4, 0.1, 0.1, 0.4]


@pytest.mark.parametrize(
    ("nu", "entropy"), [(0.0270955, 5.72), (0.0872449, 4.6), (0.1222578, 4.125)]
)
def test_the_published_shapings_of_64qam(nu, entropy):
    # Lauinger, Buchali and Schmalen (2022) give nu for points on the odd integers.
    alphabet = make_alphabet("64qam", entropy=entropy)
    weights = np.exp(-nu * abs(alphabet.points / alphabet.spacing * 2) ** 2)
    np.testing.assert_allclose(alphabet.probabilities, weights / weights.sum(), atol=3e-4)
    assert alphabet.entropy == pytest.approx(entropy)
    assert (alphabet.shaped, alphabet.symmetry, alphabet.bits) == (True, 4, 6)


def test_sent_symbols_have_the_alphabets_probabilities_and_moments():
    link = make_link(symbols=200_000, sources={"modulation": "16qam", "entropy": 3.3})
    burst, alphabet = link.burst(0), link.alphabets[0]
    shares = np.bincount(burst.labels[0]) / 200_000
    np.testing.assert_allclose(shares, alphabet.probabilities, atol=3e-3)
    assert np.mean(abs(burst.symbols) ** 2) == pytest.approx(1, abs=0.01)
    assert np.mean(abs(burst.symbols) ** 4) == pytest.approx(alphabet.dispersion, rel=0.02)
    assert alphabet.kurtosis == pytest.approx(alphabet.dispersion - 2)


def test_full_entropy_is_no_shaping_and_uneven_points_lose_symmetry():
    assert not make_alphabet("16qam", entropy=4).shaped
    assert make_alphabet("qpsk", probabilities=UNEVEN_QPSK).symmetry == 2


@pytest.mark.parametrize(
    ("name", "shaping"),
    [
        ("64qam", {"entropy": 4.6}),
        ("32qam", {"entropy": 4.0}),
        ("8pam", {"entropy": 2.2}),
        ("qpsk", {"probabilities": UNEVEN_QPSK}),
        ("qpsk", {"probabilities": [0.5, 0, 0, 0.5]}),
    ],
)
def test_decisions_follow_bayes_rule(name, shaping):
    alphabet, rng = make_alphabet(name, **shaping), np.random.default_rng(0)
    values = rng.standard_normal(500) + 1j * rng.standard_normal(500)
    joint = alphabet.probabilities * np.exp(-(abs(values[:, None] - alphabet.points) ** 2) / 0.3)
    noise = 0.15 if alphabet.real else 0.3
    np.testing.assert_array_equal(alphabet.labels(values, noise), joint.argmax(axis=1))
    means, variances, log = soft_decisions(values, 0.3, alphabet.grid)
    posteriors = joint / joint.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(means, posteriors @ alphabet.points, atol=1e-5)
    powers = posteriors @ abs(alphabet.points) ** 2
    np.testing.assert_allclose(variances, powers - abs(means) ** 2, atol=1e-5)
    assert log.mean() == pytest.approx(np.log(joint.sum(axis=1)).mean())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"modulation": "64qam", "entropy": 6.5}, "above 2 and at most 6"),
        ({"modulation": "8psk", "entropy": 2}, "same energy"),
        ({"modulation": "uniform", "entropy": 2}, "needs a modulation with an alphabet"),
        ({"modulation": "qpsk", "probabilities": [0.5, 0.5]}, "expected 4"),
        ({"modulation": "qpsk", "probabilities": [0.5] * 4}, "add up to 1"),
        ({"modulation": "qpsk", "probabilities": [0.7, 0.1, 0.1, 0.1]}, "mean must be 0"),
        ({"modulation": "qpsk", "probabilities": [0.6, -0.1, -0.1, 0.6]}, "from 0 to 1"),
        ({"modulation": "qpsk", "entropy": 2, "probabilities": [0.25] * 4}, "not both"),
    ],
)
def test_bad_shaping_is_refused_in_a_scenario_and_in_equalize(keys, message):
    with pytest.raises(ValueError, match=message):
        make_link(sources=keys)
    with pytest.raises(ValueError, match=message):
        blindcomm.equalize(np.ones(100, complex), "cma", **keys)
