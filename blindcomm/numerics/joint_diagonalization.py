"""One basis in which several matrices, real or complex, are as diagonal as they can be."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array


class Diagonalization(NamedTuple):
    basis: Array
    """V (size, size), unitary: each V^H M V is nearly diagonal."""
    diagonals: Array
    """(matrices, size)."""
    converged: bool


def joint_diagonalize(
    matrices: Array, *, sweeps: int = 100, tolerance: float = 1e-8
) -> Diagonalization:
    """Diagonalize matrices (count, size, size) together, by Cardoso and Souloumiac's rotations.

    It has converged when no entry of a sweep's change of basis is above `tolerance`.

    >>> found = joint_diagonalize(np.array([[[2.0, 1], [1, 2]], [[0, 3], [3, 0]]]))
    >>> np.sort(found.diagonals).round(6).tolist(), found.converged
    ([[1.0, 3.0], [-3.0, 3.0]], True)
    """
    work = np.array(matrices, np.result_type(matrices, float))
    work /= np.abs(work).max() or 1
    basis, converged = _rotate(work, sweeps, tolerance)
    result = basis.conj().T @ matrices @ basis
    return Diagonalization(basis, np.einsum("kii->ki", result), converged)


def disjoint_pairs(size: int) -> Iterator[tuple[Array, Array]]:
    """Every pair of indices once, in rounds within which no index comes twice."""
    seats = size + size % 2
    for turn in range(seats - 1 if size > 1 else 0):
        ring = np.append(np.roll(np.arange(seats - 1), turn), seats - 1)
        p, q = ring[: seats // 2], ring[: seats // 2 - 1 : -1]
        yield p[q < size], q[q < size]


def rotate_columns(values: Array, p: Array, q: Array, cosine: Array, sine: Array) -> None:
    """Multiply columns p and q of the last axis by [[c, -conj(s)], [s, c]], in place."""
    first, second = values[..., p], values[..., q]
    values[..., p] = cosine * first + sine * second
    values[..., q] = cosine * second - sine.conj() * first


def half_angle(direction: Array) -> tuple[Array, Array]:
    """Cosine and sine of the smaller rotation for unit vectors (pairs, 2 or 3).

    A vector is (cos 2t, sin 2t), or (cos 2t, sin 2t cos f, sin 2t sin f) for the sine e^(jf) sin t.
    """
    direction = direction * np.copysign(1, direction[:, :1])
    cosine = np.sqrt((1 + direction[:, 0]) / 2)
    sine = direction[:, 1] + 1j * direction[:, 2] if direction.shape[1] == 3 else direction[:, 1]
    return cosine, sine / (2 * cosine)


def _rotate(work: Array, sweeps: int, tolerance: float) -> tuple[Array, bool]:
    basis = np.eye(work.shape[1], dtype=work.dtype)
    rounds = list(disjoint_pairs(len(basis)))
    for _ in range(sweeps):
        largest = 0.0
        for p, q in rounds:
            parts = [work[:, p, p] - work[:, q, q], work[:, p, q] + work[:, q, p]]
            if np.iscomplexobj(work):
                parts.append(1j * (work[:, p, q] - work[:, q, p]))
            h = np.array(parts).transpose(2, 0, 1)
            gram = (h @ h.conj().mT).real
            # Where every angle is as good as any other, rounding errors must not pick one.
            gram[:, 0, 0] += 1e-20
            cosine, sine = half_angle(np.linalg.eigh(gram)[1][:, :, -1])
            rotate_columns(work, p, q, cosine, sine)
            rotate_columns(work.mT, p, q, cosine, sine.conj())
            rotate_columns(basis, p, q, cosine, sine)
            largest = max(largest, np.abs(sine).max())
        if largest <= tolerance:
            return basis, True
    return basis, False
