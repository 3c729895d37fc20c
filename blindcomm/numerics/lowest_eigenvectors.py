"""A few eigenvectors of a real symmetric matrix, where their number depends on the eigenvalues."""

import numpy as np

from blindcomm.numerics.arrays import Array

_BLOCK = 8  # columns that LAPACK may work on at a time


class LowestEigenvectors:
    """LAPACK's steps one by one, so that one tridiagonal form serves every question.

    Only the lower triangle is read, and it may be overwritten. The precision is the matrix's own.

    >>> lowest = LowestEigenvectors(np.diag([3.0, 1, 2]))
    >>> lowest.count_below(2.5), abs(lowest.first(1)).ravel().tolist()
    (2, [0.0, 1.0, 0.0])
    """

    def __init__(self, matrix: Array) -> None:
        from scipy.linalg import lapack

        names = ("sytrd", "stebz", "stein", "ormqr")
        reduce, self._bisect, self._iterate, self._reflect = lapack.get_lapack_funcs(
            names, [matrix]
        )
        found = reduce(matrix, lower=1, lwork=_BLOCK * len(matrix), overwrite_a=1)
        self._reflectors, self._diagonal, self._beside, self._scales, _ = found

    def count_below(self, limit: float) -> int:
        """How many eigenvalues are at most this."""
        if len(self._diagonal) == 1:
            return int(self._diagonal[0] <= limit)
        # With an infinite tolerance the bisection only counts.
        return int(self._bisect(self._diagonal, self._beside, 1, -1e30, limit, 0, 0, 1e30, "B")[0])

    def first(self, count: int) -> Array:
        """(size, count), by rising eigenvalue."""
        if len(self._diagonal) == 1:
            return np.ones((1, 1))
        tridiagonal = self._diagonal, self._beside
        found, values, blocks, ends, _ = self._bisect(*tridiagonal, 2, 0, 0, 1, count, 0, "B")
        vectors = self._iterate(*tridiagonal, values[:found], blocks, ends)[0]
        reflectors = self._reflectors[1:, :-1]
        vectors[1:] = self._reflect("L", "N", reflectors, self._scales, vectors[1:], found)[0]
        return np.asarray(vectors[:, values[:found].argsort()])
