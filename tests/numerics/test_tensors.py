import numpy as np
import pytest

from blindcomm.algorithms.identification import parafac
from blindcomm.numerics.tensors import HermitianSpace, hoevd_basis
from tests.signals import complex_gaussian


@pytest.mark.parametrize("real", [True, False])
def test_hermitian_coordinates_keep_inner_products(real):
    vectors = complex_gaussian(np.random.default_rng(0), 5, 4)
    vectors = vectors.real if real else vectors
    space = HermitianSpace(4, real)
    packed = space.squares(vectors)
    assert packed.shape == (5, 10 if real else 16) and np.isrealobj(packed)
    np.testing.assert_allclose(packed @ packed.T, abs(vectors @ vectors.conj().T) ** 2)
    np.testing.assert_allclose(space.unpack(packed), vectors[:, :, None] * vectors.conj()[:, None])
    np.testing.assert_allclose(space.pack(space.unpack(packed)), packed)


def test_parafac_follows_tensorly_from_the_same_start():
    decomposition = pytest.importorskip("tensorly.decomposition")
    rng = np.random.default_rng(1)
    h = rng.standard_normal((3, 4))
    tensor = np.einsum("ir,jr,kr,lr->ijkl", h, h, h, h)
    start = np.hstack([hoevd_basis(tensor), rng.standard_normal((3, 1))])
    init = (np.ones(4), [start.copy() for _ in range(4)])
    theirs = decomposition.parafac(tensor, 4, n_iter_max=10, init=init, tol=0).factors[0]
    ours = parafac(tensor, start, sweeps=10, tolerance=-1)
    np.testing.assert_allclose(abs(ours), abs(theirs) / np.linalg.norm(theirs, axis=0), atol=1e-5)
