import numpy as np
import pytest

from blindcomm.numerics.joint_diagonalization import disjoint_pairs, joint_diagonalize
from tests.signals import complex_gaussian


def leak(response):
    """The largest entry that is not the peak of its row, relative to that peak."""
    size = np.sort(abs(response), axis=1)
    assert len(set(abs(response).argmax(axis=1))) == len(response)
    return (size[:, -2] / size[:, -1]).max()


@pytest.mark.parametrize("size", [2, 3, 8])
@pytest.mark.parametrize("real", [True, False])
def test_finds_an_exact_basis_at_any_scale(size, real):
    rng = np.random.default_rng(size)
    draw = complex_gaussian(rng, 2, size, size)
    draw = draw.real if real else draw
    a = np.linalg.qr(draw[0])[0]
    matrices = 1e-20 * (a * rng.standard_normal((size, 1, size))) @ a.conj().T
    found = joint_diagonalize(matrices)
    assert found.converged
    assert leak(found.basis.conj().T @ a) < 1e-7
    assert np.isrealobj(found.basis) == real


def test_unitary_basis_of_normal_matrices_that_are_not_hermitian():
    rng = np.random.default_rng(0)
    a = np.linalg.qr(complex_gaussian(rng, 4, 4))[0]
    found = joint_diagonalize((a * complex_gaussian(rng, 2, 1, 4)) @ a.conj().T)
    assert leak(found.basis.conj().T @ a) < 1e-7


def test_one_sweep_is_reported_as_not_enough_and_trivial_cases_as_done():
    matrices = np.random.default_rng(0).standard_normal((3, 5, 5))
    assert not joint_diagonalize(matrices + matrices.mT, sweeps=1).converged
    for trivial in (np.ones((2, 1, 1)), np.zeros((2, 3, 3)), np.eye(3)[None]):
        assert joint_diagonalize(trivial).converged


@pytest.mark.parametrize("size", range(1, 8))
def test_rounds_hold_every_pair_once(size):
    rounds = list(disjoint_pairs(size))
    assert all(len({*p, *q}) == 2 * len(p) for p, q in rounds)
    pairs = sorted(tuple(sorted(pair)) for p, q in rounds for pair in zip(p, q, strict=True))
    assert pairs == list(zip(*np.triu_indices(size, 1), strict=True))
