"""The analytical constant modulus algorithm of van der Veen and Paulraj (1996).

|z w|^2 = 1 for each white row z is linear in W = w w^H: P W = 1. Kofidis, section 8.2, writes
g for this w, and w for the entries of W.
"""

import math

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel
from blindcomm.numerics.joint_diagonalization import joint_diagonalize
from blindcomm.numerics.lowest_eigenvectors import LowestEigenvectors
from blindcomm.numerics.tensors import HermitianSpace
from blindcomm.numerics.whitening import covariance

_TOLERANCE = 1e-4
_PROJECTIONS = 30
_STILL = 1e-5  # of 1 - |w^H w'| between two projections
# From this many unknowns on single precision saves time, and leaves an error near -120 dB.
_MANY_UNKNOWNS = 100
_EDGE_MARGIN = 0.9
_LEAST_DEFINITE = 0.02
# More equations than this add time and little else.
_MOST_ROWS = 100_000
_CHUNK_ROWS = 200  # of P, which then stay in the cache


def acma(Z: Array, sources: int, delayed: bool, sweeps: int) -> tuple[Array, bool]:
    """The filters w (rank, solutions) for white rows Z, and whether the diagonalization converged.

    There is a solution for each source or, if it may be `delayed`, for each one that stands out.
    """
    solutions = Solutions(Z, exact=True)
    return rank_one_members(
        solutions.basis(solutions.count(sources) if delayed else sources), sweeps
    )


class Solutions:
    """The first step: orthonormal W, those with the most nearly constant z W z^H first.

    They are the lowest eigenvectors of the covariance of the rows of P.
    """

    def __init__(self, Z: Array, exact: bool = False) -> None:
        self._space = HermitianSpace(Z.shape[1], np.isrealobj(Z))
        unknowns = self._space.dimension
        single = _MANY_UNKNOWNS <= unknowns <= len(Z) / 2 and not exact
        self._eigenvectors = LowestEigenvectors((fast_moments if single else moments)(Z)[0])
        self._edge = (2 if self._space.real else 1) * (1 - math.sqrt(unknowns / len(Z))) ** 2

    def count(self, least: int) -> int:
        """How many W have a z W z^H that varies less than chance would make it on Gaussian rows.

        The lowest variance there is the edge of the Marchenko-Pastur law.
        """
        below = self._eigenvectors.count_below(_EDGE_MARGIN * self._edge)
        return min(max(below, least), self._space.size)

    def basis(self, count: int) -> Array:
        """The first of them, (count, rank, rank)."""
        return self._space.unpack(self._eigenvectors.first(count).T)


def moments(Z: Array) -> tuple[Array, Array]:
    """The covariance and the mean of the rows of P, in the coordinates of a `HermitianSpace`."""
    space, Z = HermitianSpace(Z.shape[1], np.isrealobj(Z)), Z[:_MOST_ROWS]
    gram, mean = np.zeros((space.dimension,) * 2), space.pack(covariance(Z))
    for first in range(0, len(Z), _CHUNK_ROWS):
        P = space.squares(Z[first : first + _CHUNK_ROWS].conj())
        gram += P.T @ P
    return gram / len(Z) - np.outer(mean, mean), mean


def rank_one_members(basis: Array, sweeps: int) -> tuple[Array, bool]:
    """The second step: unit vectors w whose squares span the basis, and whether that converged.

    In a finite burst the w are not quite orthogonal. They become so where a definite member of the
    space is the identity, and there a unitary diagonalization is exact.
    """
    span = np.linalg.eigh((basis @ basis).sum(axis=0))[1][:, -len(basis) :]
    reduced = span.conj().T @ basis @ span
    values, vectors = np.linalg.eigh(reduced.T.dot(reduced.trace(0, 1, 2).real).T)
    roots = np.sqrt(values) if values[0] > _LEAST_DEFINITE else np.ones(len(values))
    balanced = (vectors / roots).conj().T @ reduced @ (vectors / roots)
    found = joint_diagonalize(balanced, sweeps=sweeps, tolerance=_TOLERANCE)
    weights = span @ (vectors * roots) @ found.basis
    return weights / np.linalg.norm(weights, axis=0), found.converged


def nearest_members(basis: Array, weights: Array) -> Array:
    """Move each unit column w until w w^H is as near to the basis's span as it can be."""
    flat, rows = basis.reshape(-1, len(weights)).T, weights.T
    for _ in range(_PROJECTIONS):
        images = (rows @ flat).reshape(len(rows), len(basis), -1)
        shares = np.vecdot(rows[:, None], images).real
        before, rows = rows, (shares[:, None] @ images)[:, 0] + 1e-9 * rows
        rows /= np.sqrt(np.vecdot(rows, rows).real)[:, None]
        if 1 - np.vecdot(before, rows).real.min() < _STILL:
            break
    return np.asarray(rows.T)


def fast_moments(Z: Array) -> tuple[Array, Array]:
    """`moments` in single precision. Of the covariance only the lower triangle is set."""
    from scipy.linalg import blas

    space, columns = HermitianSpace(Z.shape[1], np.isrealobj(Z)), Z[:_MOST_ROWS].T
    parts = np.array(
        [columns] if space.real else [columns.real, columns.imag], np.float32, order="C"
    )
    count, P = columns.shape[1], np.empty((space.dimension, _CHUNK_ROWS), np.float32)
    gram = np.zeros((space.dimension,) * 2, np.float32, order="F")
    for first in range(0, count, _CHUNK_ROWS):
        _fill(parts, first, P)
        gram = blas.ssyrk(1 / count, P.T, 1, gram, trans=1, lower=1, overwrite_c=1)
    # Over all rows the mean of conj(z) z^T is the identity, since they are white.
    mean = space.pack(np.eye(space.size) if count == len(Z) else covariance(columns.T))
    return blas.ssyr(-1, mean, lower=1, a=gram, overwrite_a=1), mean


@bare_kernel
def _fill(parts: Array, first: int, equations: Array) -> None:
    """Write P^T: `HermitianSpace.squares` of conj(z), for z as (parts, rank, count).

    It starts at row `first`, and has zeros after the last.
    """
    rank, count = parts.shape[1], min(parts.shape[2] - first, equations.shape[1])
    for k in range(len(equations)):
        for n in range(count, equations.shape[1]):
            equations[k, n] = 0
    real_at, imaginary_at = 0, rank * (rank + 1) // 2
    for i in range(rank):
        for j in range(i, rank):
            a, b = parts[0, i, first:], parts[-1, i, first:]
            c, d = parts[0, j, first:], parts[-1, j, first:]
            # On real rows, b and d are a and c again, which doubles the sum.
            weight = (1 if i == j else math.sqrt(2)) * len(parts) / 2
            row, scale = equations[real_at], parts.dtype.type(weight)
            for n in range(count):
                row[n] = scale * (a[n] * c[n] + b[n] * d[n])
            real_at += 1
            if len(parts) == 2 and i != j:
                row = equations[imaginary_at]
                for n in range(count):
                    row[n] = scale * (a[n] * d[n] - b[n] * c[n])
                imaginary_at += 1
