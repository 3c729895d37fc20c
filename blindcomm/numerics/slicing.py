"""Hard and soft decisions on a constellation."""

import math
from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import inline, kernel

# A point this much less likely than the nearest one, in nats, adds nothing to a posterior.
_NEGLIGIBLE = 16.0


class Grid(NamedTuple):
    """Where a constellation lies on a square lattice, rounding finds the nearest point."""

    points: Array
    labels: Array
    """labels[i, j] is the point in that cell, or -1 where all points must be searched."""
    left: float
    bottom: float
    cells_per_unit: float


def make_grid(points: Array) -> Grid:
    """The lookup for complex points; a single searched cell where they form no lattice."""
    gaps = np.abs(points[:, None] - points)
    spacing = gaps[gaps > 0].min()
    corner = complex(points.real.min(), points.imag.min())
    cells = (points - corner) / spacing
    if np.abs(cells - np.round(cells)).max() > 1e-9 or np.abs(cells).max() > 64:
        return Grid(points, np.full((1, 1), -1, np.int16), 0.0, 0.0, 0.0)
    i, j = np.round(cells.real).astype(int), np.round(cells.imag).astype(int)
    labels = np.full((i.max() + 1, j.max() + 1), -1, np.int16)
    labels[i, j] = np.arange(len(points))
    return Grid(points, labels, corner.real - spacing / 2, corner.imag - spacing / 2, 1 / spacing)


@inline
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline
def _cell(position: float, cells: int) -> int:
    # Written so that NaN lands in cell 0 and never indexes outside the table.
    return int(min(position, cells - 1.0)) if position > 0.0 else 0


@inline
def nearest(value: complex, grid: Grid) -> int:
    """The label of the point nearest to one value."""
    i = _cell((value.real - grid.left) * grid.cells_per_unit, grid.labels.shape[0])
    j = _cell((value.imag - grid.bottom) * grid.cells_per_unit, grid.labels.shape[1])
    label = int(grid.labels[i, j])
    if label < 0:
        label, least = 0, math.inf
        for candidate in range(len(grid.points)):
            distance = squared(value - grid.points[candidate])
            if distance < least:
                label, least = candidate, distance
    return label


@kernel
def slice_labels(values: Array, gain: complex, grid: Grid) -> Array:
    """Labels of the points nearest to `gain * values`, both (count,)."""
    labels = np.empty(len(values), np.uint16)
    for n in range(len(values)):
        labels[n] = nearest(values[n] * gain, grid)
    return labels


@inline
def posterior(value: complex, noise: float, grid: Grid) -> tuple[complex, float, float]:
    """Mean and variance of a symbol seen as `value`, and log mean exp(-distance^2 / noise).

    `noise` is the variance of circular noise: twice that of each real part.
    """
    rows, columns = grid.labels.shape
    if rows * columns == len(grid.points):
        spacing = 1 / grid.cells_per_unit
        re, re_variance, re_log = _axis(value.real, noise, grid.left, spacing, rows)
        im, im_variance, im_log = _axis(value.imag, noise, grid.bottom, spacing, columns)
        return complex(re, im), re_variance + im_variance, re_log + im_log
    least = squared(value - grid.points[nearest(value, grid)])
    mass, mean, power = 0.0, 0j, 0.0
    for point in grid.points:
        excess = (squared(value - point) - least) / noise
        if excess < _NEGLIGIBLE:
            weight = math.exp(-excess)
            mass += weight
            mean += weight * point
            power += weight * squared(point)
    mean *= 1 / mass
    variance = max(power / mass - squared(mean), 0.0)
    return mean, variance, math.log(mass / len(grid.points)) - least / noise


@kernel
def _axis(
    value: float, noise: float, edge: float, spacing: float, levels: int
) -> tuple[float, float, float]:
    centre = _cell((value - edge) / spacing, levels)
    level = edge + (centre + 0.5) * spacing
    offset = value - level
    mass, first, second = 1.0, 0.0, 0.0
    for direction in (-1, 1):
        cell = centre + direction
        while 0 <= cell < levels:
            shift = (cell - centre) * spacing
            excess = shift * (shift - 2 * offset) / noise
            if not excess < _NEGLIGIBLE:
                break
            weight = math.exp(-excess)
            mass += weight
            first += weight * shift
            second += weight * shift * shift
            cell += direction
    first /= mass
    variance = max(second / mass - first * first, 0.0)
    return level + first, variance, math.log(mass / levels) - offset * offset / noise


@kernel
def soft_decisions(values: Array, noise: float, grid: Grid) -> tuple[Array, Array, float]:
    """`posterior` of complex128 values (count,): means, variances, and the mean of the logs."""
    means, variances = np.empty(len(values), np.complex128), np.empty(len(values))
    logs = 0.0
    for n in range(len(values)):
        means[n], variances[n], log = posterior(values[n], noise, grid)
        logs += log
    return means, variances, logs / len(values)
