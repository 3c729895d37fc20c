import numpy as np
import pytest
from scipy import stats

import blindcomm
from blindcomm import measures
from tests.signals import complex_gaussian, constellation


def test_the_module_is_reached_from_the_package():
    assert blindcomm.measures is measures and "measures" in dir(blindcomm)


def test_amari_index_by_hand():
    # The rows add 0.5 and 0, and the columns 0 and 0.25.
    assert measures.amari_index([[1, 0.5j], [0, -2]]) == pytest.approx(0.75 / 4)
    assert measures.amari_index([[3]]) == 0


@pytest.mark.parametrize("real", [True, False])
def test_mutual_information_of_correlated_gaussians(real):
    a, b, c = complex_gaussian(np.random.default_rng(0), 3, 4000)
    y = np.array([a, 1e6 * (0.8 * a + 0.6 * b), c])
    expected = -np.log(1 - 0.8**2) / (2 if real else 1)
    assert measures.mutual_information(y.real if real else y) == pytest.approx(expected, abs=0.1)


def test_mutual_information_of_symbols():
    a, b = np.random.default_rng(0).choice([-1, 1], (2, 4000))
    assert measures.mutual_information([a, b]) == pytest.approx(0, abs=0.04)
    assert measures.mutual_information([a, -a]) == pytest.approx(np.log(2), abs=0.04)


def test_contrasts_against_the_moments_of_scipy():
    y = 5 + 3 * np.random.default_rng(0).gamma([[2], [9]], size=(2, 1000))
    skewness, kurtosis = stats.skew(y, axis=1), stats.kurtosis(y, axis=1)
    assert np.allclose(measures.negentropy(y), skewness**2 / 12 + kurtosis**2 / 48)
    assert np.allclose(measures.negentropy(y * 1j**0.3), measures.negentropy(y))
    assert np.allclose(measures.donoho(y), abs(kurtosis))
    assert measures.squared_kurtoses(y) == pytest.approx(sum(kurtosis**2))


def test_contrasts_of_16qam():
    points = constellation("16qam")
    assert measures.donoho(points) == pytest.approx(0.68)
    # Two independent 4-PAM parts, each with a kurtosis of -1.36.
    assert measures.negentropy(points * 1j**0.3) == pytest.approx(2 * 1.36**2 / 48)
    assert measures.constant_modulus(points, 1.32) == pytest.approx(1.32**2 - 1.32)


@pytest.mark.parametrize(
    ("measure", "arguments", "message"),
    [
        ("amari_index", [np.ones((2, 3))], "square"),
        ("amari_index", [[[1, 0], [1, 0]]], "zeros"),
        ("donoho", [np.ones((50, 2))], "transpose"),
        ("donoho", [[1, np.nan]], "NaN"),
        ("donoho", ["abc"], "numbers"),
        ("negentropy", [[[1, 2], [3]]], "one length"),
        ("squared_kurtoses", [[2, 2, 2]], "constant"),
        ("constant_modulus", [[1, -1], -1], "positive"),
        ("mutual_information", [np.eye(20)], "in pairs"),
        ("mutual_information", [np.eye(3), 5], "from 1 to 2"),
    ],
)
def test_bad_input_is_named(measure, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(measures, measure)(*arguments)
