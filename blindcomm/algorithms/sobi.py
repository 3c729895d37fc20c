"""SOBI, of Belouchrani and others (1997), which at one lag is AMUSE. Kofidis, section 3."""

from collections.abc import Sequence

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.joint_diagonalization import Diagonalization, joint_diagonalize


def sobi(Z: Array, lags: Sequence[int], sweeps: int) -> Diagonalization:
    """The basis Q separates the white rows Z. The diagonals are the outputs' autocorrelations."""
    return joint_diagonalize(lagged_covariances(Z, lags), sweeps=sweeps)


def lagged_covariances(rows: Array, lags: Sequence[int]) -> Array:
    """E[conj(z(n - lag)) z(n)^T] for each lag: (lags, size, size)."""
    conjugate = rows.conj()
    return np.array([conjugate[:-lag].T @ rows[lag:] / len(rows) for lag in lags])
