"""Decompositions of a cumulant tensor C[i, j, k, l] = sum of weight * h_i h_j* h_k h_l*."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array, gaussian


class RankOne(NamedTuple):
    """Two rank-1 approximations in turn: C ~ eigenvalue * w w^H, and unvec(w) ~ share * h h^H."""

    vector: Array
    eigenvalue: float
    share: float


def dominant_eigenpair(matrix: Array) -> tuple[float, Array]:
    """The eigenvalue of largest size of a Hermitian matrix, and its unit eigenvector."""
    values, vectors = np.linalg.eigh(matrix)
    largest = np.abs(values).argmax()
    return float(values[largest]), vectors[:, largest]


def hoevd_basis(tensor: Array) -> Array:
    """The left singular vectors of the tensor unfolded to (size, size^3), strongest first."""
    unfolded = tensor.reshape(len(tensor), -1)
    return np.linalg.eigh(unfolded @ unfolded.conj().T)[1][:, ::-1]


def two_rank_one_steps(
    apply: Callable[[Array], Array], size: int, real: bool, rng: np.random.Generator
) -> RankOne:
    """Regalia and Kofidis's approximation to the tensor's best rank-1 term.

    `apply` maps a Hermitian W to the sum of weight * (h^H W h) h h^H, so that the tensor itself,
    with its size^4 entries, is never needed. Where the top eigenvalue is repeated, the random start
    picks a W of that eigenspace whose own eigenvalues differ.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    def product(coordinates: Array) -> Array:
        image = apply(hermitian(coordinates, size, real))
        return np.asarray(image.real + image.imag).ravel()

    if size == 1:
        return RankOne(np.ones(1), float(product(np.ones(1))[0]), 1.0)
    operator = LinearOperator((size**2, size**2), product, dtype=float)
    values, vectors = eigsh(operator, 1, v0=gaussian(rng, (size**2,), True), tol=1e-8)
    share, vector = dominant_eigenpair(hermitian(vectors[:, 0], size, real))
    return RankOne(vector, float(values[0]), abs(share))


def hermitian(coordinates: Array, size: int, real: bool) -> Array:
    """The Hermitian matrix H for which Re H + Im H is these size^2 real values, row by row."""
    square = coordinates.reshape(size, size)
    symmetric = (square + square.T) / 2
    return np.asarray(symmetric if real else symmetric + 0.5j * (square - square.T))
