import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from blindcomm.link.modulations import ALPHABETS, make_alphabet
from blindcomm.numerics.slicing import slice_labels, soft_decisions
from tests.signals import complex_gaussian

VALUES = 1.3 * complex_gaussian(np.random.default_rng(0), 2000)


@pytest.mark.parametrize("name", ALPHABETS)
def test_hard_decisions_equal_a_full_search(name):
    alphabet, gain = make_alphabet(name), 0.8 + 0.3j
    expected = abs(VALUES[:, None] * gain - alphabet.points).argmin(axis=1)
    np.testing.assert_array_equal(
        slice_labels(VALUES[None], np.array([gain]), np.zeros(1), alphabet.grid)[0], expected
    )


@pytest.mark.parametrize("noise", [1e-4, 0.05, 3.0])
@pytest.mark.parametrize("name", ["bpsk", "8psk", "8pam", "32qam", "64qam", "16apsk"])
def test_soft_decisions_equal_bayes_rule(name, noise):
    points = make_alphabet(name).points
    logs = -(abs(VALUES[:, None] - points) ** 2) / noise
    chances = softmax(logs, axis=1)
    means, variances, log = soft_decisions(VALUES, noise, make_alphabet(name).grid)
    np.testing.assert_allclose(means, chances @ points, atol=1e-5)
    np.testing.assert_allclose(variances, chances @ abs(points) ** 2 - abs(means) ** 2, atol=1e-5)
    assert log == pytest.approx(logsumexp(logs, axis=1) - np.log(len(points)), abs=1e-5)


@pytest.mark.parametrize("name", ["8psk", "16qam", "32qam"])
def test_values_that_are_not_finite_get_a_valid_label(name):
    values = np.array([np.nan, np.inf, -np.inf, complex(1e300, np.nan), -1e300j])
    assert make_alphabet(name).labels(values).max() < len(make_alphabet(name).points)
