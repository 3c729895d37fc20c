"""JADE, of Cardoso and Souloumiac (1993). Kofidis, section 8.1."""

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.cumulants import eigenmatrices
from blindcomm.numerics.joint_diagonalization import Diagonalization, joint_diagonalize


def jade(tensor: Array, sweeps: int = 200) -> Diagonalization:
    """The basis is the weights that separate the white rows whose cumulant tensor this is."""
    values, matrices = eigenmatrices(tensor)
    size = len(tensor)
    weighted = values[:size, None, None] * matrices[:size].conj()
    return joint_diagonalize(weighted, sweeps=sweeps, tolerance=1e-6)
