"""Fourth-order cumulants of zero-mean rows (count, dimensions), real or complex, circular or not.

For rows x = A s with independent sources, each tensor here is a sum of one term for each source.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array, energy

# Products of pairs are formed for this many values at a time, so that they stay in the cache.
_CHUNK = 1 << 17
_PAIRINGS = (0, 1), (2, 3), (0, 2), (1, 3), (0, 3), (1, 2)


def kurtoses(rows: Array) -> Array:
    """cum(y, y*, y, y*) / power^2 of each column y: -2 for BPSK, -1 for QPSK, 0 if Gaussian."""
    squares = energy(rows)
    fourth = np.mean(squares * squares, axis=0) / squares.mean(axis=0) ** 2
    return np.asarray(fourth - 2 - impropriety(rows))


def impropriety(rows: Array) -> Array:
    """|E y^2|^2 / power^2 of each column y: 1 for a real signal, and 0 for a circular one."""
    return np.asarray(energy(np.mean(rows * rows, axis=0)) / energy(rows).mean(axis=0) ** 2)


def kurtosis_deviations(rows: Array) -> Array:
    """The standard deviation that `kurtoses` would have if the columns were white and Gaussian."""
    improper = impropriety(rows)
    return np.asarray(np.sqrt((4 + 16 * improper + 4 * improper**2) / len(rows)))


class PairCumulants(NamedTuple):
    """The entries of the default `cumulant_tensor` that involve two signals at most."""

    iiij: Array
    iijj: Array
    ijij: Array

    @classmethod
    def of_tensor(cls, tensor: Array) -> "PairCumulants":
        return cls(*(np.einsum(f"{entry}->ij", tensor) for entry in cls._fields))

    @classmethod
    def of_rows(cls, rows: Array) -> "PairCumulants":
        """The same with no tensor, in time that grows with the square of the dimensions."""

        def mean(left: Array, right: Array) -> Array:
            return np.asarray(left.T @ right.conj() / len(rows))

        powers, squares = energy(rows), rows * rows
        r, p = mean(rows, rows), mean(rows, rows.conj())
        power, square = np.diag(r).real[:, None], np.diag(p)[:, None]
        return cls(
            mean(rows * powers, rows) - 2 * power * r - square * p.conj(),
            mean(powers, powers) - power * power.T - energy(r) - energy(p),
            mean(squares, squares) - 2 * r**2 - square * square.T.conj(),
        )


def cumulant_tensor(rows: Array, conjugated: tuple[int, ...] = (1, 3)) -> Array:
    """C[i, j, k, l] = cum(x_i, x_j, x_k, x_l), with a conjugate at each place in `conjugated`.

    The default is cum(x_i, x_j*, x_k, x_l*). With `()` it is the cumulant that QPSK and QAM have
    for not being circular, and with `(3,)` the one that only BPSK and PAM have.

    >>> symbols = np.array([[1], [1j], [-1], [-1j]])
    >>> [float(cumulant_tensor(symbols, places).real.item()) for places in [(1, 3), (), (3,)]]
    [-1.0, 1.0, 0.0]
    """
    count, size = rows.shape
    starred = [place in conjugated and np.iscomplexobj(rows) for place in range(4)]
    # With the conjugates last, the two factors of a pair are mostly alike and half the pairs do.
    order = sorted(range(4), key=starred.__getitem__)
    stars = sorted(starred)
    (left, left_at), (right, right_at) = (_pairs(size, stars[p] == stars[p + 1]) for p in (0, 2))
    moments = np.zeros((left.shape[1], right.shape[1]), np.result_type(rows, float))
    step = max(256, _CHUNK // right.shape[1])
    for start in range(0, count, step):
        x = np.ascontiguousarray(rows[start : start + step].T, moments.dtype)
        a, b, c, d = (x.conj() if star else x for star in stars)
        first = a[left[0]] * b[left[1]]
        second = first if stars[:2] == stars[2:] else c[right[0]] * d[right[1]]
        moments += first @ second.T
    tensor = moments[left_at[:, :, None, None], right_at] / count
    plain = rows.T @ rows / count
    mixed = rows.T @ rows.conj() / count if any(stars) else plain
    seconds = plain, mixed, plain.conj()  # by the number of conjugates
    ab, cd, ac, bd, ad, bc = (seconds[stars[p] + stars[q]] for p, q in _PAIRINGS)
    tensor -= ab[:, :, None, None] * cd + ac[:, None, :, None] * bd[:, None]
    tensor -= ad[:, None, None] * bc[:, :, None]
    return np.ascontiguousarray(tensor.transpose([order.index(place) for place in range(4)]))


@lru_cache(maxsize=16)
def _pairs(size: int, symmetric: bool) -> tuple[Array, Array]:
    """The distinct pairs of indices (2, pairs), and the place of each (i, j) among them."""
    pairs = np.array(np.triu_indices(size, 0 if symmetric else -size))
    places = np.empty((size, size), int)
    places[pairs[1], pairs[0]] = np.arange(pairs.shape[1])
    places[pairs[0], pairs[1]] = np.arange(pairs.shape[1])
    return pairs, places


def quadricovariance(tensor: Array) -> Array:
    """The default `cumulant_tensor` as a Hermitian matrix: the sum of kurtosis * v v^H.

    Here v is a a^H, row by row, for a source's column a of the mixing matrix.
    """
    return tensor.transpose(0, 1, 3, 2).reshape(len(tensor) ** 2, -1)


def eigenmatrices(tensor: Array) -> tuple[Array, Array]:
    """The quadricovariance's eigenvalues, by falling size, and its eigenvectors as matrices.

    The matrices, (count, dimensions, dimensions), are Hermitian and orthonormal. The leading ones
    span the same space as the sources' a a^H.
    """
    size = len(tensor)
    matrix = quadricovariance(tensor)
    if np.iscomplexobj(tensor):
        # A Hermitian H is the real matrix Re H + Im H, and the map is real in those coordinates.
        values, vectors = np.linalg.eigh(matrix.real + tensor.reshape(matrix.shape).imag)
        found = vectors.T.reshape(-1, size, size)
        found = (found + found.mT) / 2 + 0.5j * (found - found.mT)
    else:
        (i, j), places = _pairs(size, symmetric=True)
        weight = np.where(i == j, 1, np.sqrt(2))
        values, vectors = np.linalg.eigh(tensor[i, j][:, i, j] * weight * weight[:, None])
        found = (vectors.T / weight)[:, places]
    order = np.argsort(-np.abs(values), kind="stable")
    return values[order], found[order]


def transformed(tensor: Array, weights: Array) -> Array:
    """The default `cumulant_tensor` of `rows @ weights`, from that of the rows."""
    for factor in (weights, weights.conj()) * 2:
        tensor = np.tensordot(tensor, factor, axes=(0, 0))
    return tensor
