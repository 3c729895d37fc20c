"""Correlations, FIR filters and normal equations on rows (periods, columns).

They are products with a `RegressorMatrix` in single precision, so values should be of about unit
size. Rows outside an array count as zero.
"""

from itertools import pairwise

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import kernel, read_only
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
    """Solve normal equations that may be singular, by Cholesky's method with a ridge."""
    solution = _solve(
        read_only(gram, complex), read_only(cross.reshape(len(gram), -1), complex)
    ).reshape(cross.shape)
    return solution if np.iscomplexobj(gram) or np.iscomplexobj(cross) else solution.real


def delayed(values: Array, delay: int, fill: complex | None = None) -> Array:
    """values[n - delay] along the first axis, with `fill`, or else the nearest value, outside."""
    moved = values.take(np.arange(-delay, len(values) - delay), axis=0, mode="clip")
    if fill is not None and delay:
        moved[slice(delay) if delay > 0 else slice(delay, None)] = fill
    return moved


@kernel
def _solve(gram: Array, cross: Array) -> Array:
    """For a few dozen unknowns, a call of LAPACK costs more than its arithmetic."""
    size, columns = cross.shape
    lower, solution, ridge = np.empty_like(gram), cross.copy(), 1e-30
    for i in range(size):
        ridge += RIDGE * gram[i, i].real / size
    for i in range(size):
        for j in range(i + 1):
            total = gram[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k].conjugate()
            # The diagonal holds reciprocals. Where rounding has outgrown the ridge, the unknown
            # depends on the earlier ones, and a 0 leaves it out.
            if j < i:
                lower[i, j] = total * lower[j, j]
            else:
                lower[i, i] = max(total.real + ridge, ridge) ** -0.5 * (total.real > -ridge)
        for j in range(i):
            for c in range(columns):
                solution[i, c] -= lower[i, j] * solution[j, c]
        for c in range(columns):
            solution[i, c] *= lower[i, i]
    for i in range(size - 1, -1, -1):
        for c in range(columns):
            solution[i, c] *= lower[i, i]
        for j in range(i):
            for c in range(columns):
                solution[j, c] -= lower[i, j].conjugate() * solution[i, c]
    return solution
