import numpy as np
import pytest

from blindcomm.numerics.whitening import cholesky_whitening, covariance, whiten
from tests.signals import complex_gaussian


def mixed(sources, sensors):
    rng = np.random.default_rng(0)
    return complex_gaussian(rng, 500, sources) @ complex_gaussian(rng, sources, sensors)


@pytest.mark.parametrize(("sources", "sensors"), [(4, 4), (2, 5)])
def test_the_rows_become_white_and_nothing_is_lost(sources, sensors):
    rows = mixed(sources, sensors)
    whitening = whiten(rows)
    white = rows @ whitening.matrix
    np.testing.assert_allclose(white.conj().T @ white / 500, np.eye(sources), atol=1e-9)
    np.testing.assert_allclose(white @ whitening.inverse, rows, atol=1e-9)
    singular = np.linalg.svd(rows, compute_uv=False)
    np.testing.assert_allclose(whitening.variances, singular**2 / 500, atol=1e-9)


def test_keep_takes_the_strongest_directions():
    rows = mixed(4, 4)
    left, values, right = np.linalg.svd(rows, full_matrices=False)
    whitening = whiten(rows, 2)
    expected = (left[:, :2] * values[:2]) @ right[:2]
    np.testing.assert_allclose(rows @ whitening.matrix @ whitening.inverse, expected, atol=1e-9)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_scale_does_not_matter_with_a_dead_and_a_copied_sensor(scale):
    rows = mixed(3, 3)[:, [0, 1, 2, 0, 0]] * [1, 1, 1, 1, 0]
    white = rows * scale @ whiten(rows * scale).matrix
    assert white.shape == (500, 3)
    np.testing.assert_allclose(white, rows @ whiten(rows).matrix, atol=1e-8)


def test_too_low_a_rank_is_named():
    with pytest.raises(ValueError, match="rank 2"):
        whiten(mixed(2, 4), 3)


def test_a_singular_matrix_in_a_stack_is_marked_and_spoils_no_other():
    matrices = np.array(
        [covariance(mixed(sources, 4)) for sources in (4, 2, 5)] + [np.zeros((4, 4))]
    )
    whitening, regular = cholesky_whitening(matrices)
    assert regular.tolist() == [True, False, True, False]
    factors = np.linalg.cholesky(matrices[regular]).conj().mT
    np.testing.assert_allclose(whitening.inverse[regular], factors, atol=1e-9)
    np.testing.assert_allclose(whitening.matrix[regular], np.linalg.inv(factors), atol=1e-9)
