import numpy as np
import pytest

from blindcomm.receivers.separators.nonlinear.information import smoothed_entropy
from tests.signals import complex_gaussian, constellation


def test_a_uniform_law_has_less_entropy_than_a_gaussian_by_its_negentropy():
    rng = np.random.default_rng(0)
    values = rng.standard_normal(100_000), 3**0.5 * rng.uniform(-1, 1, 100_000)
    gaussian, uniform = (smoothed_entropy(y, 0.01)[0] for y in values)
    assert gaussian - uniform == pytest.approx(np.log(2 * np.pi * np.e / 12) / 2, abs=0.015)


def test_distant_clusters_add_the_log_of_their_number():
    one = smoothed_entropy(np.ones(8, complex), 0.05)[0]
    assert smoothed_entropy(constellation("8psk"), 0.05)[0] - one == pytest.approx(np.log(8), 1e-3)


def test_the_gradient_of_a_gaussian_points_outwards():
    y = complex_gaussian(np.random.default_rng(0), 100_000)
    # The score of a circular Gaussian of variance v is 2 y / v; the kernel adds 2 * 0.2^2 to v.
    assert np.vdot(y, smoothed_entropy(y, 0.2)[1]).real == pytest.approx(2 / 1.08, rel=0.03)
