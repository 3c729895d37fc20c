"""The terms of a mutual information, each with its gradient, and the descent on their sum.

A gradient by complex values is that by their real parts, plus j times that by the imaginary ones.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.compiled import inline, kernel

# The descent ends when its slope, or its gain in nats over some steps, is below this.
_TOLERANCE = 2e-3
_REACH = 7.0  # of the histogram to each side, in standard deviations
_CELLS_PER_WIDTH = 1.5


class Descent(NamedTuple):
    parameters: Array
    information: float
    converged: bool


def descend(
    cost: Callable[[Array], tuple[float, Array]], point: Array, iterations: int, patience: int = 25
) -> Descent:
    """BFGS from this point, until `patience` steps gain next to nothing."""
    from scipy.optimize import minimize

    values: list[float] = []

    def watch(intermediate_result: Any) -> None:
        values.append(intermediate_result.fun)
        if len(values) > patience and values[-patience] - values[-1] < _TOLERANCE:
            raise StopIteration

    options = {"maxiter": iterations, "gtol": _TOLERANCE}
    found = minimize(cost, point, (), "BFGS", True, callback=watch, options=options)
    return Descent(found.x, found.fun, found.nit < iterations)


def gaussian_entropy(signals: Array, floor: float) -> tuple[float, Array]:
    """That of Gaussian signals (signals, count) with the same covariance, up to a constant.

    The covariance's diagonal is raised by the share `floor`.
    """
    parts, count = 1 + np.iscomplexobj(signals), signals.shape[1]
    raised = 1 + floor * np.eye(len(signals))
    covariance = signals @ signals.conj().T / count * raised
    gradient = np.linalg.inv(covariance) * raised * (parts / count) @ signals
    return parts / 2 * float(np.linalg.slogdet(covariance)[1]), gradient


def entropy(y: Array, width: float) -> tuple[float, Array]:
    """That of y (count,), smoothed by a kernel of this many of its standard deviations."""
    parts, scale = 1 + np.iscomplexobj(y), np.sqrt(energy(y).mean())
    unit = y / scale
    value, slope = smoothed_entropy(unit, width)
    slope = slope + unit * ((parts - np.vdot(unit, slope).real) / len(y))
    return value + parts * float(np.log(scale)), slope / scale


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
