"""Whitening that survives dead sensors, copied sensors and noise-free data."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.regressor_matrix import RegressorMatrix

# Directions with less than this share of the largest variance hold only rounding errors.
RANK_TOLERANCE = 1e-11
# A whitening that amplifies a sample by more than this in power would bring its rounding errors in
# single precision above -100 dB. It is then applied first.
_MOST_POWER_GAIN = 1e4


@dataclass(frozen=True)
class Whitening:
    """`rows @ matrix` is white, and `white @ inverse` is the rows' part in the kept subspace."""

    matrix: Array
    """(dimensions, rank)."""
    inverse: Array
    """(rank, dimensions)."""
    variances: Array
    """The power along each direction before it is scaled, that of dropped directions too."""

    @property
    def rank(self) -> int:
        return len(self.inverse)


def covariance(rows: Array) -> Array:
    """E[conj(u) u^T] of rows (count, dimensions): g^H R g is the power of `rows @ g`."""
    return np.asarray(rows.conj().T @ rows / len(rows))


def whiten(rows: Array, keep: int | None = None) -> Whitening:
    """Whiten rows (count, dimensions), onto their `keep` strongest directions or all of them."""
    return principal_whitening(covariance(rows), keep)


def principal_whitening(matrix: Array, keep: int | None = None) -> Whitening:
    """Whiten along the eigenvectors of a covariance matrix, strongest first."""
    variances, vectors = np.linalg.eigh(matrix)
    variances, vectors = np.maximum(variances[::-1], 0), vectors[:, ::-1]
    rank = int(np.count_nonzero(variances > RANK_TOLERANCE * variances[0]))
    if rank < (keep or 1):
        raise InputError(f"the samples have rank {rank}, too low for {keep or 1} source(s)")
    vectors, scale = vectors[:, : keep or rank], np.sqrt(variances[: keep or rank])
    # An eigenvector's phase is arbitrary; fixing it makes results independent of input scale.
    anchor = np.sqrt(1 + np.arange(len(vectors)) / max(len(vectors) - 1, 1)) @ vectors
    vectors = vectors * np.sign(np.where(anchor == 0, 1, anchor)).conj()
    return Whitening(vectors / scale, (vectors * scale).conj().T, variances)


def triangular_whitening(matrix: Array) -> Whitening:
    """Whiten by the Cholesky factor of a covariance matrix, in a tenth of the time.

    It serves any method that does not depend on the choice of axes. A matrix that may be singular
    goes to `principal_whitening`.
    """
    found, regular = cholesky_whitening(matrix)
    return found if regular else principal_whitening(matrix)


def cholesky_whitening(matrices: Array) -> tuple[Whitening, Array]:
    """Of a covariance matrix or a stack of them, and whether each is regular enough for it."""
    from scipy.linalg import lapack

    real, stack = matrices.dtype.kind != "c", matrices.shape[:-2]
    factorize, invert = (lapack.dpotrf, lapack.dtrtri) if real else (lapack.zpotrf, lapack.ztrtri)
    factors, inverses = both = np.empty((2, *matrices.shape), float if real else complex)
    for k in product(*map(range, stack)):
        factor, failed = factorize(matrices[k])
        factors[k], inverses[k] = factor, np.nan if failed else invert(factor)[0]
    # The product of the two traces is at least the condition number.
    traces = np.vecdot(flat := both.reshape(2, *stack, -1), flat).real
    variances = factors.diagonal(0, -2, -1).real ** 2
    return Whitening(inverses, factors, variances), traces[0] * traces[1] * RANK_TOLERANCE < 1


def decorrelated(rows: Array) -> Array:
    """The white rows nearest to rows (count, dimensions): each column stays what it mostly was."""
    variances, vectors = np.linalg.eigh(covariance(rows))
    floor = RANK_TOLERANCE * variances[-1] or 1.0
    return np.asarray(rows @ (vectors / np.sqrt(np.maximum(variances, floor)) @ vectors.conj().T))


def nearest_unitary(matrix: Array) -> Array:
    """The matrix of orthonormal columns that is nearest in the least-squares sense."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left @ right)


@dataclass(frozen=True, eq=False)
class WhiteRows:
    """Whitened regressors Z = U M, (count, rank). `white @ weights` needs no stored Z.

    In a stack, U and M have a first axis for the burst, and each M ends with columns of zeros where
    its rank is lower. Products need the rows `of_burst`.
    """

    regressors: RegressorMatrix
    matrix: Array
    """M, (columns, rank)."""

    @classmethod
    def of(cls, rows: Array) -> "WhiteRows":
        """Rows (count, rank) that are white already."""
        return cls(RegressorMatrix.of_rows(rows), np.eye(rows.shape[1]))

    def __len__(self) -> int:
        return self.regressors.length

    @property
    def rank(self) -> int:
        return int(self.matrix.shape[-1])

    @property
    def real(self) -> bool:
        return self.regressors.real

    @cached_property
    def array(self) -> Array:
        """Z itself, with each column contiguous."""
        return np.asarray((self.matrix.T @ self.regressors.dense().T).T)

    def of_burst(self, index: int) -> "WhiteRows":
        matrix = self.matrix[index]
        return WhiteRows(self.regressors.of_bursts(index), matrix[:, matrix.any(axis=0)])

    @cached_property
    def rounded(self) -> tuple["WhiteRows", Array]:
        """The same with U in single precision, and whether that is accurate enough."""
        u, gains = self.regressors, self.matrix.reshape(*self.matrix.shape[:-2], -1)
        gain = np.sqrt(np.vecdot(gains, gains).real / self.rank)[..., None, None]
        values = np.multiply(u.values, gain, out=np.empty(u.values.shape, np.float32))
        flat = values.reshape(*gains.shape[:-1], -1)
        accurate = np.vecdot(flat, flat) <= _MOST_POWER_GAIN * flat.shape[-1]
        return WhiteRows(RegressorMatrix(values, *u[1:]), self.matrix * (1 / gain)), accurate

    @cached_property
    def single(self) -> "WhiteRows":
        """The same in single precision, whose products take half the time."""
        if self.regressors.values.dtype == np.float32:
            return self
        return self.rounded[0] if self.rounded[1] else WhiteRows.of(self.array).rounded[0]

    def __matmul__(self, weights: Array) -> Array:
        """The outputs (count,) or (count, outputs) of weights (rank,) or (rank, outputs)."""
        filters = self.matrix @ weights
        y = self.regressors.times(filters.reshape(len(filters), -1).T)
        return y[0] if weights.ndim == 1 else y.T

    def fitted_to(self, y: Array, reach: int) -> Array:
        """The least-squares weights (rank, 2 * reach + 1) for y (count,) at each delay."""
        return np.asarray(self.matrix.conj().T @ self.regressors.correlations(y, reach))
