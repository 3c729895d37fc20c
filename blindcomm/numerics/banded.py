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
    for i in range(size - 1, -1, -1):
        column, reach = lower[i], min(width, size - i)
        found, variance = inverse[i], column[0].real
        for k in range(1, reach):
            known, below, target = inverse[i + k], column[k:reach], found[k:reach]
            weight, total = below[0], 0j
            for j in range(len(below)):
                total += known[j].conjugate() * below[j]
                target[j] -= known[j] * weight
            target[0] += known[0] * weight - total
            variance -= (weight.conjugate() * target[0]).real
            solution[i] -= weight.conjugate() * solution[i + k]
        found[0] = variance
    return solution, inverse
