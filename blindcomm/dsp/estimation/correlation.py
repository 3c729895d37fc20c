"""Correlations, FIR filters and normal equations on rows (periods, columns).

They are products with a `RegressorMatrix` in single precision, so values should be of about unit
size. Rows outside an array count as zero.
"""

from itertools import pairwise

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.regressor_matrix import RegressorMatrix

ALL = slice(None)
RIDGE = 1e-6  # of a Gram matrix's diagonal: just above the rounding error of single precision


def regressors(rows: Array, lags: range) -> RegressorMatrix:
    """The complex matrix whose row t holds rows[t - lag] for each lag."""
    return RegressorMatrix.of_rows(np.asarray(rows, complex), lags, np.float32)


def correlate(x: Array, symbols: Array, lags: range, rows: slice = ALL, blocks: int = 1) -> Array:
    """The sum over t in `rows` of x[t] conj(symbols[t - lag]): (lags, sources, dimensions).

    Where the rows are cut into several `blocks`, the lags of one follow those of the other.
    """
    (start, stop, _), matrix = rows.indices(len(x)), regressors(symbols, lags)
    edges = pairwise(start + (stop - start) * block // blocks for block in range(blocks + 1))
    sums = [matrix.rows(a, b).correlations(x[a:b].T)[..., 0].T * (b - a) for a, b in edges]
    return np.reshape(sums, (blocks * len(lags), symbols.shape[1], x.shape[1]))


def filtered(x: Array, taps: Array, first: int) -> Array:
    """y[t] = sum over l of x[t - first - l] @ taps[l], for taps (lags, inputs, outputs)."""
    matrix = regressors(x, range(first, first + len(taps)))
    return matrix.times(taps.reshape(-1, taps.shape[2]).T).T


def normal_equations(x: Array, symbols: Array, lags: range, rows: slice) -> tuple[Array, Array]:
    """R^H R and R^H x over these rows, where R is `regressors(symbols, lags)`."""
    matrix = regressors(symbols, lags).rows(*rows.indices(len(x))[:2])
    cross = matrix.correlations(x[rows].T)[..., 0].T
    return matrix.covariance() * matrix.length, cross * matrix.length


def least_squares(x: Array, symbols: Array, lags: range, rows: slice = ALL) -> Array:
    """The taps (lags, sources, dimensions) that bring the filtered symbols nearest to x."""
    taps = solve_normal(*normal_equations(x, symbols, lags, rows))
    return taps.reshape(len(lags), symbols.shape[1], -1)


def solve_normal(gram: Array, cross: Array) -> Array:
    """Solve normal equations that may be singular, with a ridge."""
    gram = gram.copy()
    gram.flat[:: len(gram) + 1] += RIDGE * gram.trace().real / len(gram) + 1e-30
    return np.asarray(np.linalg.solve(gram, cross))


def delayed(values: Array, delay: int, fill: complex | None = None) -> Array:
    """values[n - delay] along the first axis, with `fill`, or else the nearest value, outside."""
    moved = values.take(np.arange(-delay, len(values) - delay), axis=0, mode="clip")
    if fill is not None and delay:
        moved[slice(delay) if delay > 0 else slice(delay, None)] = fill
    return moved
