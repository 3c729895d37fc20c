"""The least-mean-squares equalizer of Widrow and Hoff (1960), trained and then on decisions."""

from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import dot, inline, kernel
from blindcomm.numerics.slicing import Grid, nearest


@inline
def lms_error(y: complex, known: complex, grid: Grid) -> complex:
    """a - y, where a is the `known` symbol, or the nearest point if that is NaN."""
    return (known if known == known else grid.points[nearest(y, grid)]) - y


@kernel
def lms(
    U: Array, g: Array, mu: Array, a: Array, grid: Grid, real: bool, leakage: float = 0.0
) -> tuple[Array, Array]:
    """The outputs y and the last filter g, for symbols a that are NaN where they are not known.

    With `real`, the output is the real part of the filter's. An infinite a causes no update.
    """
    y, g = np.empty(len(U), np.complex128), g.copy()
    for n, u in enumerate(U):
        y[n] = dot(g, u).real if real else dot(g, u)
        e = 0j if np.isinf(a[n]) else lms_error(y[n], a[n], grid)
        for k in range(len(g)):
            g[k] += mu[n] * (e * np.conj(u[k]) - leakage * g[k])
    return y, g


class LmsError(NamedTuple):
    """The error as a rule of the fast loop. Its cost is J = |a - y|^2."""

    a: Array
    grid: Grid

    def error(self, y: complex, n: int) -> complex:
        return 0j if self.a[n].real == np.inf else lms_error(y, self.a[n], self.grid)
