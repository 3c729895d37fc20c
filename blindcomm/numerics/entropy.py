"""A smooth estimate of a signal's differential entropy, with its gradient."""

import math

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import inline, kernel

_REACH = 7.0  # of the histogram to each side, in standard deviations
_CELLS_PER_WIDTH = 1.5


def smoothed_entropy(y: Array, width: float) -> tuple[float, Array]:
    """The entropy, up to a constant, of y (count,) of unit power plus Gaussian noise of this width.

    The gradient is by the real parts, plus j times that by the imaginary ones.
    """
    from scipy.ndimage import gaussian_filter

    real, scale = np.isrealobj(y), _CELLS_PER_WIDTH / width
    cells = 2 * math.ceil(_REACH * scale / (1 if real else math.sqrt(2))) + 1
    mass = np.zeros((cells, 3 if real else cells))
    blur = (_CELLS_PER_WIDTH, 0 if real else _CELLS_PER_WIDTH)
    places = np.ascontiguousarray(y * scale, complex)
    _spread(places, mass)
    mass = gaussian_filter(mass / len(y), blur)
    surprise = -np.log(mass + 1e-30)
    gradient = _slopes(places, gaussian_filter(surprise, blur)) * (scale / len(y))
    return float(np.vdot(mass, surprise)), gradient.real if real else gradient


@inline
def _cell(place: float, cells: int) -> tuple[int, float]:
    """The first of the three cells that share a value, and its offset from the middle one."""
    place += cells // 2
    place = min(place, cells - 2.0) if place > 1.0 else 1.0
    middle = int(place + 0.5)
    return middle - 1, place - middle


@inline
def _shares(offset: float) -> tuple[float, float, float]:
    # A quadratic spline adds the same variance wherever the value lies, so no cell attracts it.
    return 0.5 * (0.5 - offset) ** 2, 0.75 - offset**2, 0.5 * (0.5 + offset) ** 2


@kernel
def _spread(places: Array, mass: Array) -> None:
    for place in places:
        (row, down), (column, across) = _cell(place.real, len(mass)), _cell(place.imag, len(mass.T))
        rows, columns = _shares(down), _shares(across)
        for i in range(3):
            for j in range(3):
                mass[row + i, column + j] += rows[i] * columns[j]


@kernel
def _slopes(places: Array, field: Array) -> Array:
    slopes = np.zeros(len(places), np.complex128)
    for n in range(len(places)):
        row, down = _cell(places[n].real, field.shape[0])
        column, across = _cell(places[n].imag, field.shape[1])
        rows, columns = _shares(down), _shares(across)
        by_row = (down - 0.5, -2 * down, down + 0.5)
        by_column = (across - 0.5, -2 * across, across + 0.5)
        for i in range(3):
            for j in range(3):
                value = field[row + i, column + j]
                slopes[n] += complex(value * by_row[i] * columns[j], value * rows[i] * by_column[j])
    return slopes
