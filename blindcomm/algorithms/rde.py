"""The radius-directed equalizer of Ready and Gooch (1990)."""

from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import dot, inline, kernel, squared


@inline
def rde_error(y: complex, r: Array) -> complex:
    ring = 0
    for k in range(1, len(r)):
        ring += squared(y) > ((r[k - 1] + r[k]) / 2) ** 2
    R: float = r[ring] * r[ring]
    return y * (R - squared(y))


@kernel
def rde(U: Array, g: Array, mu: Array, r: Array, leakage: float = 0.0) -> tuple[Array, Array]:
    """As `cma`, toward the nearest of the alphabet's rings, whose radii r rise."""
    y, g = np.empty(len(U), np.complex128), g.copy()
    for n, u in enumerate(U):
        y[n] = dot(g, u)
        e = rde_error(y[n], r)
        for k in range(len(g)):
            g[k] += mu[n] * (e * np.conj(u[k]) - leakage * g[k])
    return y, g


class RdeError(NamedTuple):
    """The error as a rule of the fast loop. Its cost is J = (|y|^2 - r^2)^2 / 2."""

    r: Array

    def error(self, y: complex, n: int) -> complex:
        return rde_error(y, self.r)
