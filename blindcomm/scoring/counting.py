"""Compiled sums over an output and the symbols that were sent."""

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import kernel
from blindcomm.numerics.slicing import Grid, nearest

_ONES = np.array([label.bit_count() for label in range(1 << 12)], np.uint8)
_CHUNK = 1024


def moments(y: Array, sent: Array) -> tuple[complex, float, float, float]:
    """Sums of y conj(a), |y|^2, Re(y)^2 and |a|^2 over complex64 arrays, in double precision."""
    return _moments(y.view(np.float32), sent.view(np.float32))


@kernel
def _moments(y: Array, a: Array) -> tuple[complex, float, float, float]:
    re = im = in_phase = quadrature = sent = 0.0
    for n in range(len(y) // 2):
        yi, yq = np.float64(y[2 * n]), np.float64(y[2 * n + 1])
        ai, aq = np.float64(a[2 * n]), np.float64(a[2 * n + 1])
        re += yi * ai + yq * aq
        im += yq * ai - yi * aq
        in_phase += yi * yi
        quadrature += yq * yq
        sent += ai * ai + aq * aq
    return complex(re, im), in_phase + quadrature, in_phase, sent


def count_errors(y: Array, labels: Array, turn: complex, grid: Grid) -> tuple[int, int]:
    """Wrong bits and wrong symbols among the decisions on `turn * y`; y is finite complex64."""
    return _count(y.view(np.float32), labels, turn, grid, _ONES)


def count_label_errors(decided: Array, labels: Array) -> tuple[int, int]:
    """Wrong bits and wrong symbols between two runs of labels."""
    wrong = decided ^ labels
    return int(_ONES[wrong].sum()), int(np.count_nonzero(wrong))


@kernel
def _count(y: Array, labels: Array, turn: complex, grid: Grid, ones: Array) -> tuple[int, int]:
    rows, columns = grid.labels.shape
    table, cells = grid.labels.ravel(), np.empty(_CHUNK, np.uint32)
    cos = np.float32(turn.real * grid.cells_per_unit)
    sin = np.float32(turn.imag * grid.cells_per_unit)
    left = np.float32(grid.left * grid.cells_per_unit)
    bottom = np.float32(grid.bottom * grid.cells_per_unit)
    zero, right, top = np.float32(0), np.float32(rows - 1), np.float32(columns - 1)
    bits = symbols = 0
    for start in range(0, len(labels), _CHUNK):
        sent, part = labels[start : start + _CHUNK], y[2 * start : 2 * (start + _CHUNK)]
        # Finding the cells is a loop of its own, so that it vectorizes.
        for n in range(len(sent)):
            i = part[2 * n] * cos - part[2 * n + 1] * sin - left
            j = part[2 * n] * sin + part[2 * n + 1] * cos - bottom
            i, j = i if i > zero else zero, j if j > zero else zero
            i, j = i if i < right else right, j if j < top else top
            cells[n] = np.int32(i) * np.int32(columns) + np.int32(j)
        for n in range(len(sent)):
            label = table[cells[n]]
            if label < 0:
                label = nearest(complex(part[2 * n], part[2 * n + 1]) * turn, grid)
            wrong = ones[np.uint16(label ^ sent[n])]
            bits += wrong
            symbols += wrong != 0
    return bits, symbols
