"""Whitening that survives dead sensors, copied sensors and noise-free data."""

from dataclasses import dataclass

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array

# Directions with less than this share of the largest variance hold only rounding errors.
RANK_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Whitening:
    """`rows @ matrix` is white, and `white @ inverse` is the rows' part in the kept subspace."""

    matrix: Array
    """(dimensions, rank), strongest direction first."""
    inverse: Array
    """(rank, dimensions)."""
    variances: Array
    """All eigenvalues of the covariance, falling, those of dropped directions too."""

    @property
    def rank(self) -> int:
        return len(self.inverse)


def covariance(rows: Array) -> Array:
    """E[conj(u) u^T] of rows (count, dimensions): g^H R g is the power of `rows @ g`."""
    return np.asarray(rows.conj().T @ rows / len(rows))


def whiten(rows: Array, keep: int | None = None) -> Whitening:
    """Whiten rows (count, dimensions), onto their `keep` strongest directions or all of them."""
    variances, vectors = np.linalg.eigh(covariance(rows))
    variances, vectors = np.maximum(variances[::-1], 0), vectors[:, ::-1]
    rank = int(np.sum(variances > RANK_TOLERANCE * variances[0]))
    if rank < (keep or 1):
        raise InputError(f"the samples have rank {rank}, too low for {keep or 1} source(s)")
    vectors, scale = vectors[:, : keep or rank], np.sqrt(variances[: keep or rank])
    # An eigenvector's phase is arbitrary; fixing it makes results independent of input scale.
    anchor = np.linspace(1, 2, len(vectors)) ** 0.5 @ vectors
    vectors = vectors * np.sign(np.where(anchor == 0, 1, anchor)).conj()
    return Whitening(vectors / scale, (vectors * scale).conj().T, variances)


def decorrelated(rows: Array) -> Array:
    """The white rows nearest to rows (count, dimensions): each column stays what it mostly was."""
    variances, vectors = np.linalg.eigh(covariance(rows))
    floor = RANK_TOLERANCE * variances[-1] or 1.0
    return np.asarray(rows @ (vectors / np.sqrt(np.maximum(variances, floor)) @ vectors.conj().T))


def nearest_unitary(matrix: Array) -> Array:
    """The matrix of orthonormal columns that is nearest in the least-squares sense."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left @ right)
