"""The multimodulus algorithm of Oh and Chin (1995) and Yang, Werner and Dumont (2002)."""

from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import dot, inline, kernel


@inline
def mma_error(y: complex, Rr: float, Ri: float) -> complex:
    return complex(y.real * (Rr - y.real * y.real), y.imag * (Ri - y.imag * y.imag))


@kernel
def mma(
    U: Array, g: Array, mu: Array, Rr: float, Ri: float, leakage: float = 0.0
) -> tuple[Array, Array]:
    """As `cma`, where Rr = E ar^4 / E ar^2 over the symbols' real parts, and Ri likewise."""
    y, g = np.empty(len(U), np.complex128), g.copy()
    for n, u in enumerate(U):
        y[n] = dot(g, u)
        e = mma_error(y[n], Rr, Ri)
        for k in range(len(g)):
            g[k] += mu[n] * (e * np.conj(u[k]) - leakage * g[k])
    return y, g


class MmaError(NamedTuple):
    """The error as a rule of the fast loop. Its cost is CMA's, on each axis."""

    Rr: float
    Ri: float

    def error(self, y: complex, n: int) -> complex:
        return mma_error(y, self.Rr, self.Ri)

    @property
    def moduli(self) -> tuple[float, float, float]:
        """The same error as `update_by_block` takes it."""
        return self.Rr, self.Ri, 0
