"""Each error function is -dJ/dy* of its cost, which is written out here anew."""

import numpy as np
import pytest

from blindcomm.algorithms.cma import CmaError
from blindcomm.algorithms.lms import LmsError
from blindcomm.algorithms.rde import RdeError
from blindcomm.link.modulations import make_alphabet
from blindcomm.receivers.equalizers.adaptive.cma import Kurtosis
from blindcomm.receivers.equalizers.adaptive.cma_dd import Decisions
from blindcomm.receivers.equalizers.adaptive.mma import multimodulus
from blindcomm.receivers.equalizers.adaptive.mu_cma import Decorrelation
from tests.signals import complex_gaussian, constellation

OUTPUTS = complex_gaussian(np.random.default_rng(0), 40)
QAM, POINTS = make_alphabet("16qam"), constellation("16qam")


def descent(cost, y, step=1e-6):
    real, imaginary = ((cost(y + h) - cost(y - h)) / (2 * step) for h in (step, 1j * step))
    return -(real + 1j * imaginary) / 2


def ring_cost(y):
    return (abs(y) ** 2 - abs(POINTS[abs(abs(POINTS) - abs(y)).argmin()]) ** 2) ** 2 / 2


def decisions(phasor, predictor):
    carrier, past = np.array([phasor, 0]), np.full(len(predictor), 0.1j)
    return Decisions(
        QAM.grid, 0, 9, 0.0, carrier, np.ones(2), np.array(predictor), past, np.zeros(9, complex)
    )


def feedback_cost(y):
    return abs(y - POINTS[abs(y - 0.2j - POINTS).argmin()]) ** 2


CASES = {
    "cma": (lambda: CmaError(QAM.dispersion), lambda y: (abs(y) ** 2 - 1.32) ** 2 / 2),
    "mma": (
        lambda: multimodulus(QAM, False),
        lambda y: ((y.real**2 - 0.82) ** 2 + (y.imag**2 - 0.82) ** 2) / 2,
    ),
    "rde": (lambda: RdeError(np.sqrt([0.2, 1, 1.8])), ring_cost),
    "training": (lambda: LmsError(np.full(4, 1j), QAM.grid), lambda y: abs(1j - y) ** 2),
    "after training": (
        lambda: LmsError(np.full(4, np.nan, complex), QAM.grid),
        lambda y: abs(POINTS - y).min() ** 2,
    ),
    "decisions": (
        lambda: decisions(np.exp(0.3j), []),
        lambda y: abs(POINTS * np.exp(0.3j) - y).min() ** 2,
    ),
    "feedback": (lambda: decisions(1 + 0j, [2 + 0j]), feedback_cost),
}


@pytest.mark.parametrize("case", CASES)
def test_the_error_is_the_numerical_gradient(case):
    make, cost = CASES[case]
    for y in OUTPUTS:
        assert make().error(y, 3) == pytest.approx(descent(cost, y), abs=1e-5)


def assert_descends_a_mean(make, cost):
    """For a cost of means over all outputs, whose rule holds those means."""
    for n, y in enumerate(OUTPUTS):

        def varied(value, n=n):
            return len(OUTPUTS) * cost(np.where(np.arange(len(OUTPUTS)) == n, value, OUTPUTS))

        assert make().error(y, n) == pytest.approx(descent(varied, y), abs=1e-4)


def test_the_super_gaussian_error_is_the_numerical_gradient():
    def moments(y):
        return np.array([np.mean(abs(y) ** 2), np.mean(abs(y) ** 4) / np.mean(abs(y) ** 2) ** 2])

    def cost(y):
        second, ratio = moments(y)
        return -ratio / 2 + second - np.log(second)

    assert_descends_a_mean(lambda: Kurtosis(moments(OUTPUTS)), cost)


def test_the_multiuser_error_is_the_numerical_gradient():
    other = complex_gaussian(np.random.default_rng(1), 44)

    def correlations(y):
        return np.array([np.mean(y * other[k : k + 40].conj()) for k in range(5)])

    def cost(y):
        penalty = np.maximum(abs(correlations(y)) ** 2 - floor, 0).sum()
        return np.mean((abs(y) ** 2 - 1.32) ** 2) / 2 + 2 * penalty

    def make():
        r = correlations(OUTPUTS)
        state = np.array([[r.real, r.imag, abs(r) ** 2]])
        return Decorrelation(
            1.32, 2.0, np.array([16 * floor, 0]), np.array([[other.real, other.imag]]), state
        )

    # Three times what chance gives a mean over 24 symbols is a sixteenth of the power.
    floor = np.sort(abs(correlations(OUTPUTS)) ** 2)[1:3].mean()
    assert_descends_a_mean(make, cost)


@pytest.mark.parametrize("name", ["qpsk", "8psk", "4pam", "32qam", "256qam", "16apsk"])
def test_the_alphabet_is_at_rest_under_cma_and_mma(name):
    alphabet = make_alphabet(name)
    for rule in (CmaError(alphabet.dispersion), multimodulus(alphabet, alphabet.real)):
        pulls = [rule.error(point, 0) * point.conjugate() for point in alphabet.points]
        assert abs(np.mean(pulls)) < 1e-6
