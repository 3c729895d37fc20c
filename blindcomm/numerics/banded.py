"""Hermitian band matrices: factor, solve, and the band of the inverse.

A matrix A is held as `band[i, k] = A[i + k, i]`, with zeros where that lies outside it. LAPACK
factors such matrices too, but has no selected inverse, and is slow on narrow bands.
"""

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import kernel


@kernel
def factor(band: Array, diagonal: Array, right: Array) -> tuple[Array, Array]:
    """A + diag(diagonal) = L D L^H. Returns L with 1 / D on its diagonal, and D^-1 L^-1 right."""
    size, width = band.shape
    lower, solved = band.copy(), right.copy()
    for i in range(size):
        column, reach = lower[i], min(width, size - i)
        inverse = 1 / max(column[0].real + diagonal[i], 0.5 * diagonal[i])
        for k in range(1, reach):
            scale = complex(column[k].real * inverse, -column[k].imag * inverse)
            target, source = lower[i + k], column[k:reach]
            for j in range(len(source)):
                target[j] -= source[j] * scale
            column[k] = scale.conjugate()
            solved[i + k] -= column[k] * solved[i]
        column[0] = inverse
        solved[i] *= inverse
    return lower, solved


@kernel
def invert(lower: Array, solved: Array) -> tuple[Array, Array]:
    """From `factor`: the solution, and the band of the inverse by Takahashi's recursion."""
    size, width = lower.shape
    solution, inverse = solved.copy(), np.zeros((size, width), np.complex128)
    # The last rows of the inverse, in a ring, each with its diagonal in the middle. Real and
    # imaginary parts lie apart, so that the inner loop vectorizes.
    re, im = np.zeros((width, 2 * width)), np.zeros((width, 2 * width))
    column_re, column_im = np.zeros(width), np.zeros(width)
    for i in range(size - 1, -1, -1):
        own, variance = i % width, lower[i, 0].real
        for k in range(1, width):
            column_re[k], column_im[k] = lower[i, k].real, lower[i, k].imag
        for k in range(1, min(width, size - i)):
            row_re, row_im = re[(i + k) % width, width - k :], im[(i + k) % width, width - k :]
            x = y = 0.0
            for j in range(1, width):
                x -= row_re[j] * column_re[j] - row_im[j] * column_im[j]
                y -= row_re[j] * column_im[j] + row_im[j] * column_re[j]
            inverse[i, k], row_re[0], row_im[0] = complex(x, y), x, y
            re[own, width + k], im[own, width + k] = x, -y
            variance -= column_re[k] * x + column_im[k] * y
            solution[i] -= lower[i, k].conjugate() * solution[i + k]
        inverse[i, 0] = re[own, width] = variance
    return solution, inverse
