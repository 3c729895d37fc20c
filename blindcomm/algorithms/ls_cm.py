"""The least-squares solution of the constant modulus equations. Kofidis, section 8.2."""

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.tensors import HermitianSpace

_TIE = 1e-9


def nearest_square(
    space: HermitianSpace, gram: Array, mean: Array, start: Array
) -> tuple[Array, Array]:
    """The eigenvalues of the least-squares W in P W = 1, and its top eigenvector.

    `gram` is P^T P and `mean` is P^T 1, over the number of rows. Among solutions that are equally
    good, it takes the one nearest to the square of `start`.
    """
    W = np.linalg.solve(gram + _TIE * np.eye(len(gram)), mean + _TIE * space.squares(start))
    values, vectors = np.linalg.eigh(space.unpack(W))
    return values, vectors[:, -1]
