import itertools

import numpy as np
import pytest

from blindcomm.numerics.cumulants import (
    cumulant_tensor,
    eigenmatrices,
    kurtoses,
    quadricovariance,
    transformed,
)
from tests.signals import complex_gaussian, constellation


def every_combination(*names):
    """Rows whose sample statistics are exactly those of independent sources."""
    return np.array(list(itertools.product(*map(constellation, names))))


# Cumulants of BPSK, QPSK on the diagonals and 16-QAM by the number of conjugates, worked by hand.
CUMULANTS = {0: [-2, -1, -0.68], 1: [-2, 0, 0], 2: [-2, -1, -0.68]}


@pytest.mark.parametrize("places", [(), (3,), (0,), (1, 3), (1, 2), (0, 1), (0, 1, 3)])
def test_tensor_is_a_sum_over_the_sources(places):
    a = complex_gaussian(np.random.default_rng(0), 2, 3)
    factors = [a.conj() if place in places else a for place in range(4)]
    weights = CUMULANTS[min(len(places), 4 - len(places))]
    expected = np.einsum("s,is,js,ks,ls->ijkl", weights, *factors)
    rows = every_combination("bpsk", "qpsk", "16qam") @ a.T
    assert np.allclose(cumulant_tensor(np.tile(rows, (400, 1)), places), expected)


def test_kurtoses_ignore_scale_and_phase():
    rows = every_combination("bpsk", "qpsk", "16qam") * [3j, 0.1, 1 + 1j]
    assert np.allclose(kurtoses(rows), CUMULANTS[2])
    assert np.allclose(kurtoses(every_combination("bpsk", "4pam")), [-2, -1.36])


@pytest.mark.parametrize("real", [True, False])
def test_leading_eigenmatrices_are_hermitian_and_rebuild_the_quadricovariance(real):
    a = complex_gaussian(np.random.default_rng(1), 3, 4)
    a, name, kurtosis = (a.real, "bpsk", -2) if real else (a, "qpsk", -1)
    tensor = cumulant_tensor(every_combination(*[name] * 4) @ a.T)
    v = np.einsum("is,js->ijs", a, a.conj()).reshape(9, 4)
    assert np.allclose(quadricovariance(tensor), kurtosis * v @ v.conj().T)
    values, matrices = eigenmatrices(tensor)
    flat = matrices[:4].reshape(4, 9)
    assert np.allclose(matrices, matrices.conj().mT)
    assert np.allclose(flat @ flat.conj().T, np.eye(4))
    assert np.allclose(flat.T * values[:4] @ flat.conj(), quadricovariance(tensor))


def test_a_transformed_tensor_is_that_of_the_outputs():
    rng = np.random.default_rng(2)
    rows, weights = complex_gaussian(rng, 50, 3), complex_gaussian(rng, 3, 2)
    assert np.allclose(transformed(cumulant_tensor(rows), weights), cumulant_tensor(rows @ weights))
