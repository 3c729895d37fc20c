"""The multiuser constant modulus algorithm of Papadias and Paulraj (1997)."""

from typing import NamedTuple

import numpy as np

from blindcomm.algorithms.cma import cma_error
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import dot, kernel

_RATE = 0.01  # of the running means of the correlations


class Multiuser(NamedTuple):
    g: Array
    """(outputs, weights): a filter for each output."""
    r: Array
    """(outputs, outputs, delays): r[i, j, d] is the running mean of y_i(n) conj(y_j(n - d))."""
    past: Array
    """(outputs, delays): the latest outputs, the newest first."""


@kernel
def mu_cma(
    U: Array, state: Multiuser, mu: Array, R: float, penalty: float, leakage: float = 0.0
) -> tuple[Array, Multiuser]:
    """The outputs y (outputs, symbols), where each filter follows CMA less its correlations."""
    g, r, past = state.g.copy(), state.r.copy(), state.past.copy()
    y = np.empty((len(g), len(U)), np.complex128)
    for n, u in enumerate(U):
        for i in range(len(g)):
            y[i, n] = dot(g[i], u)
            for d in range(past.shape[1] - 1, -1, -1):
                past[i, d] = past[i, d - 1] if d else y[i, n]
        for i in range(len(g)):
            e = cma_error(y[i, n], R)
            for j in range(len(g)):
                for d in range(past.shape[1] if j != i else 0):
                    e -= penalty * r[i, j, d] * past[j, d]
                    r[i, j, d] += _RATE * (y[i, n] * np.conj(past[j, d]) - r[i, j, d])
            for k in range(len(u)):
                g[i, k] += mu[n] * (e * np.conj(u[k]) - leakage * g[i, k])
    return y, Multiuser(g, r, past)
