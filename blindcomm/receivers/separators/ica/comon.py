"""Comon's independent component analysis."""

from pydantic import Field

from blindcomm.algorithms.comon import best_rotations, comon
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.separators.base import (
    Prepared,
    RotatingSeparator,
    TensorSeparator,
    unfinished,
)


class Comon(Prepared, RotatingSeparator, TensorSeparator):
    """Comon's method (1994): rotations of pairs that maximize the sum of squared kurtoses.

    The contrast is the sum over i of cum(y_i, y_i*, y_i, y_i*)^2, for y = Q^H z with unitary Q and
    whitened samples z. Each pair of outputs in turn gets its best rotation. At most one source may
    have a kurtosis of zero. The diagnostics hold the outputs' `kurtoses`. Kofidis, section 8.1.

    >>> import blindcomm, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> sent = [rng.uniform(-1, 1, 20_000), rng.laplace(size=20_000)]
    >>> estimate = blindcomm.equalize(np.dot([[1, 0.6], [0.4, 1]], sent), "comon")
    >>> np.sort(estimate.diagnostics["kurtoses"]).round()
    array([-1.,  3.])
    """

    name = "comon"
    algorithm = (comon, best_rotations)

    max_iterations: int = Field(100, ge=1, le=100_000)
    """Sweeps over all pairs of outputs."""

    def diagonalize(self, tensor: Array, white: Array) -> tuple[Array, str | None]:
        weights, converged = comon(tensor, self.max_iterations)
        return weights, unfinished(converged, self.max_iterations)
