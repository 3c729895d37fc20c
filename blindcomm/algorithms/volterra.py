"""The unimodal Volterra equalizer of Regalia and Kofidis (2000). Kofidis, section 9.2.

`volterra_kernels.fast_volterra` is a faster form of the same recursions.
"""

from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import kernel


class VolterraState(NamedTuple):
    W: Array
    """(weights, weights): the second-order Volterra filter, which starts at 0."""
    g: Array
    """(weights,): the linear filter, of unit norm."""


@kernel
def volterra(U: Array, state: VolterraState, mu1: Array, mu2: float) -> tuple[Array, VolterraState]:
    """The outputs y for the white regressors in the rows of U, with the step mu1 at each."""
    W, g, y = state.W.copy(), state.g.copy(), np.empty(len(U), U.dtype)
    for k in range(len(U)):
        u = U[k].copy()
        y[k] = np.vdot(u, g)
        gain = mu1[k] / (1 + mu1[k] * np.vdot(u, u).real ** 2)
        W = W + gain * (1 - np.vdot(u, W @ u).real) * np.outer(u, np.conj(u))
        g = g + mu2 * (W @ g)
        g = g / np.sqrt(np.vdot(g, g).real)
    return y, VolterraState(W, g)
