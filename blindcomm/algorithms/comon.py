"""Comon's method (1994): rotations of pairs for the largest sum of squared kurtoses.

A rotation is a unit vector v, as `half_angle` takes it. It turns the two kurtoses into
v^T B v + b^T v and v^T B v - b^T v, so their squares sum to 2 (v^T B v)^2 + 2 (b^T v)^2.
"""

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.cumulants import PairCumulants, transformed
from blindcomm.numerics.joint_diagonalization import disjoint_pairs, half_angle, rotate_columns

_ROUNDS = 8
_TOLERANCE = 1e-5


def comon(C: Array, sweeps: int) -> tuple[Array, bool]:
    """The unitary Q for the cumulant tensor C of white rows, and whether it came to rest."""
    Q = np.eye(len(C), dtype=C.dtype)
    for _ in range(sweeps):
        largest = 0.0
        for p, q in disjoint_pairs(len(C)):
            cosine, sine = half_angle(best_rotations(PairCumulants.of_tensor(C), p, q)[0])
            rotation = np.eye(len(C), dtype=C.dtype)
            rotate_columns(rotation, p, q, cosine, sine)
            C, Q = transformed(C, rotation), Q @ rotation
            largest = max(largest, np.abs(sine).max())
        if largest <= _TOLERANCE:
            return Q, True
    return Q, False


def best_rotations(cumulants: PairCumulants, p: Array, q: Array) -> tuple[Array, Array, Array]:
    """For pairs of signals p and q: the vectors (pairs, 2 or 3), and the sums before and after."""
    form, tilt = _coefficients(cumulants, p, q)
    outer = tilt[:, :, None] * tilt[:, None]
    # Where every angle is as good as any other, rounding errors must not pick one.
    outer[:, 0, 0] += 1e-20
    # With m = v^T B v held, the best v is an eigenvector, and taking it never lowers the sum. The
    # search starts from the present m and from both ends of its range.
    mean = np.vstack([form[:, 0, 0], np.linalg.eigvalsh(form)[:, [0, -1]].T])
    for _ in range(_ROUNDS):
        v = np.linalg.eigh(2 * mean[:, :, None, None] * form + outer)[1][..., -1]
        mean = np.einsum("spi,pij,spj->sp", v, form, v)
    sums = 2 * (mean**2 + np.vecdot(v, tilt) ** 2)
    best = sums.argmax(axis=0), np.arange(len(p))
    return v[best], 2 * (form[:, 0, 0] ** 2 + tilt[:, 0] ** 2), sums[best]


def _coefficients(cumulants: PairCumulants, p: Array, q: Array) -> tuple[Array, Array]:
    """B and b, from the cumulants of the pair's total power and its Stokes parameters."""
    first, second = cumulants.iiij[p, p].real, cumulants.iiij[q, q].real
    forth, back = cumulants.iiij[p, q], cumulants.iiij[q, p].conj()
    cross, twisted = cumulants.iijj[p, q].real, cumulants.ijij[p, q]
    both, odd = forth + back, forth - back
    level = (first + second + 2 * cross) / 2
    form = [
        [first + second, odd.real, odd.imag],
        [odd.real, level + cross + twisted.real, twisted.imag],
        [odd.imag, twisted.imag, level + cross - twisted.real],
    ]
    tilt = [(first - second) / 2, both.real, both.imag]
    size = 3 if np.iscomplexobj(forth) else 2
    return np.array(form).T[:, :size, :size] / 2, np.array(tilt).T[:, :size]
