"""The constant modulus algorithm of Godard (1980). Kofidis, section 7.

`gradient_loop` is a faster form of the same recursion.
"""

from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import dot, inline, kernel, squared


@inline
def cma_error(y: complex, R: float) -> complex:
    return y * (R - squared(y))


@kernel
def cma(U: Array, g: Array, mu: Array, R: float, leakage: float = 0.0) -> tuple[Array, Array]:
    """The outputs y for the regressors in the rows of U, and the filter g after them.

    mu is the step at each symbol, and R = E|a|^4 / E|a|^2.
    """
    y, g = np.empty(len(U), np.complex128), g.copy()
    for n, u in enumerate(U):
        y[n] = dot(g, u)
        e = cma_error(y[n], R)
        for k in range(len(g)):
            g[k] += mu[n] * (e * np.conj(u[k]) - leakage * g[k])
    return y, g


class CmaError(NamedTuple):
    """The error as a rule of the fast loop. Its cost is J = (|y|^2 - R)^2 / 2."""

    R: float

    def error(self, y: complex, n: int) -> complex:
        return cma_error(y, self.R)

    @property
    def moduli(self) -> tuple[float, float, float]:
        """The same error as `update_by_block` takes it."""
        return self.R, self.R, 1
