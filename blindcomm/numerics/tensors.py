"""Decompositions of a cumulant tensor C[i, j, k, l] = sum of weight * h_i h_j* h_k h_l*."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array, gaussian


class HermitianSpace:
    """Orthonormal real coordinates for Hermitian matrices, or for real symmetric ones."""

    def __init__(self, size: int, real: bool) -> None:
        self.size, self.real = size, real
        self.dimension = size * (size + 1) // 2 if real else size**2
        self._i, self._j, self._off, self._weight, self._places, self._factors = _layout(size)

    def pack(self, matrices: Array) -> Array:
        """(..., size, size) -> (..., dimension)."""
        return self._coordinates(matrices[..., self._i, self._j])

    def squares(self, vectors: Array) -> Array:
        """`pack` of v v^H for each v of (..., size)."""
        return self._coordinates(vectors[..., self._i] * vectors.conj()[..., self._j])

    def unpack(self, coordinates: Array) -> Array:
        """The inverse of `pack`."""
        matrices = coordinates[..., self._places[0]] * self._factors[0]
        if self.real:
            return np.asarray(matrices)
        return np.asarray(matrices + coordinates[..., self._places[1]] * (1j * self._factors[1]))

    def _coordinates(self, upper: Array) -> Array:
        upper = upper * self._weight
        return upper if self.real else np.concatenate([upper.real, upper.imag[..., self._off]], -1)


@lru_cache(16)
def _layout(size: int) -> tuple[Array, ...]:
    """The upper triangle, its weights, and the places and factors of each entry's two parts."""
    i, j = np.triu_indices(size)
    off = i != j
    weight = np.where(off, np.sqrt(2), 1)
    places, factors = np.zeros((2, size, size), int), np.zeros((2, size, size))
    places[:, i, j] = places[:, j, i] = np.arange(len(i)), len(i) + off.cumsum() - 1
    factors[:, j, i] = 1 / weight, -1.0 * off / weight
    factors[:, i, j] = 1 / weight, off / weight
    return i, j, off, weight, places, factors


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

    space = HermitianSpace(size, real)

    def product(coordinates: Array) -> Array:
        return space.pack(apply(space.unpack(coordinates.ravel())))

    if size == 1:
        return RankOne(np.ones(1), float(product(np.ones(1))[0]), 1.0)
    operator = LinearOperator((space.dimension,) * 2, product, dtype=float)
    values, vectors = eigsh(operator, 1, v0=gaussian(rng, (space.dimension,), True), tol=1e-8)
    share, vector = dominant_eigenpair(space.unpack(vectors[:, 0]))
    return RankOne(vector, float(values[0]), abs(share))
