"""Joint approximate diagonalization of eigenmatrices."""

from pydantic import Field

from blindcomm.algorithms.jade import jade
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.cumulants import eigenmatrices
from blindcomm.receivers.separators.base import (
    Prepared,
    RotatingSeparator,
    TensorSeparator,
    unfinished,
)


class ByJade(TensorSeparator):
    """A separator that ends with JADE."""

    max_iterations: int = Field(200, ge=1, le=100_000)
    """Sweeps over all pairs of outputs."""

    def diagonalize(self, tensor: Array, white: Array) -> tuple[Array, str | None]:
        found = jade(tensor, self.max_iterations)
        return found.basis, unfinished(found.converged, self.max_iterations)


class Jade(Prepared, RotatingSeparator, ByJade):
    """JADE, of Cardoso and Souloumiac (1993): joint diagonalization of cumulant eigenmatrices.

    The fourth-order cumulants of the whitened samples map matrices to matrices. For N sources,
    the N leading eigenmatrices of that map, weighted by their eigenvalues, are diagonalized
    together by one unitary matrix. At most one source may have a kurtosis of zero. The diagnostics
    hold the outputs' `kurtoses`. Kofidis, section 8.1.

    >>> import blindcomm, numpy as np
    >>> sent = np.random.default_rng(0).choice([1, 1j, -1, -1j], (2, 2000))
    >>> estimate = blindcomm.equalize([[1, 0.6j], [0.4, 1], [1j, 1]] @ sent, "jade")
    >>> estimate.mixing.shape, estimate.diagnostics["kurtoses"].round(1)
    ((3, 2), array([-1., -1.]))
    """

    name = "jade"
    algorithm = (jade, eigenmatrices)
