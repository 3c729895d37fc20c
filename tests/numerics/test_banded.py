import numpy as np
import pytest

from blindcomm.numerics.banded import factor, invert
from tests.signals import complex_gaussian


@pytest.mark.parametrize("width", [1, 2, 5, 12])
def test_solution_inverse_and_determinant_equal_those_of_dense_algebra(width):
    rng, size = np.random.default_rng(width), 12
    root = np.triu(np.tril(complex_gaussian(rng, size, size)), 1 - width)
    matrix, diagonal = root @ root.conj().T, rng.uniform(0.1, 2, size)
    right = complex_gaussian(rng, size)

    def band(dense):
        return np.stack([np.pad(np.diagonal(dense, -k), (0, k)) for k in range(width)], axis=1)

    lower, solved = factor(band(matrix), diagonal, right)
    solution, inverse = invert(lower, solved)
    whole = matrix + np.diag(diagonal)
    np.testing.assert_allclose(solution, np.linalg.solve(whole, right))
    np.testing.assert_allclose(inverse, band(np.linalg.inv(whole)), atol=1e-12)
    assert -np.log(lower[:, 0].real).sum() == pytest.approx(np.linalg.slogdet(whole)[1])
