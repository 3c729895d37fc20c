"""Hard and soft decisions on a constellation."""

import math
from typing import Any, NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, bare_part, inline, kernel, read_only, squared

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
    priors: Array
    """log(size * probability) of each point: zeros where all are equally likely."""
    shaped: bool
    separable: bool
    """Whether the real and imaginary parts are independent, and so can be decided apart."""


def make_grid(points: Array, probabilities: Array | None = None) -> Grid:
    """The lookup for complex points; a single searched cell where they form no lattice."""
    shaped, priors = probabilities is not None, np.zeros(len(points))
    if probabilities is not None:
        priors = np.log(np.maximum(len(points) * probabilities, 1e-300))
    gaps = np.abs(points[:, None] - points)
    spacing = gaps[gaps > 0].min()
    corner = complex(points.real.min(), points.imag.min())
    cells = (points - corner) / spacing
    if np.abs(cells - np.round(cells)).max() > 1e-9 or np.abs(cells).max() > 64:
        return Grid(points, np.full((1, 1), -1, np.int16), 0.0, 0.0, 0.0, priors, shaped, False)
    i, j = np.round(cells.real).astype(int), np.round(cells.imag).astype(int)
    labels = np.full((i.max() + 1, j.max() + 1), -1, np.int16)
    labels[i, j] = np.arange(len(points))
    table = priors[labels]
    independent = np.allclose(table, table[:, :1] + table[0] - table[0, 0], 0, 1e-9)
    left, bottom = corner.real - spacing / 2, corner.imag - spacing / 2
    separable = labels.size == len(points) and bool(independent)
    return Grid(points, labels, left, bottom, 1 / spacing, priors, shaped, separable)


@bare_part
def cell_of(position: float, cells: int) -> int:
    """Written so that NaN lands in cell 0, and never indexes outside a table."""
    zero, last = np.float32(0), np.float32(cells - 1)
    position = position if position > zero else zero  # type: ignore[assignment]
    return np.uint32(np.int32(position if position < last else last))  # type: ignore[return-value]


@inline
def nearest(value: complex, grid: Grid) -> int:
    """The label of the point nearest to one value."""
    i = cell_of((value.real - grid.left) * grid.cells_per_unit, grid.labels.shape[0])
    j = cell_of((value.imag - grid.bottom) * grid.cells_per_unit, grid.labels.shape[1])
    label: Any = np.int64(grid.labels[i, j])
    if label < 0:
        label, least = 0, math.inf
        for candidate in range(len(grid.points)):
            distance = squared(value - grid.points[candidate])
            if distance < least:
                label, least = candidate, distance
    return label  # type: ignore[no-any-return]


@bare_part
def likeliest(value: complex, noise: float, grid: Grid) -> int:
    """The label of the point with the largest posterior, with `noise` as `posterior` takes it."""
    label = nearest(value, grid)
    if grid.shaped and noise > 0:
        least = squared(value - grid.points[label]) - noise * grid.priors[label]
        for candidate in range(len(grid.points)):
            cost = squared(value - grid.points[candidate]) - noise * grid.priors[candidate]
            if cost < least:
                label, least = candidate, cost
    return label


def slice_labels(values: Array, gains: Array, noise: Array, grid: Grid) -> Array:
    """`likeliest` of each row of complex values (rows, count), times its gain and in its noise."""
    labels, corner = np.empty(values.shape, np.uint16), complex(grid.left, grid.bottom)
    scaled = (np.append(gains, corner) * grid.cells_per_unit).astype(values.dtype)
    _slice(read_only(values), gains, noise, grid, scaled, labels)
    return labels


@bare_kernel
def _slice(
    values: Array, gains: Array, noise: Array, grid: Grid, scaled: Array, labels: Array
) -> None:
    """`scaled` holds the gains and the grid's corner, in cells and in the values' precision."""
    (across, up), table, corner = grid.labels.shape, grid.labels.flat, scaled[-1]
    for row in range(len(values)):
        own, found, gain = values[row], labels[row], scaled[row]
        for n in range(len(own)):  # finding the cells is a loop of its own, so that it vectorizes
            place = own[n] * gain - corner
            column = np.uint32(cell_of(place.real, across) * np.uint32(up))  # not in 64 bits
            found[n] = np.uint32(column + cell_of(place.imag, up))
        for n in range(len(own)):
            found[n] = table[found[n]]
        for n in range(0 if grid.separable and not grid.shaped else len(own)):
            if found[n] >= len(grid.points) or grid.shaped:  # -1 has wrapped round
                found[n] = likeliest(own[n] * gains[row], noise[row], grid)


@bare_part
def posterior(value: complex, noise: float, grid: Grid) -> tuple[complex, float, float]:
    """Mean and variance of a symbol seen as `value`, and log E exp(-distance^2 / noise).

    `noise` is the variance of circular noise: twice that of each real part.
    """
    if not grid.separable:
        return _joint_posterior(value, noise, grid)
    re, re_variance, re_log = _axis(value.real, noise, grid, 0)
    im, im_variance, im_log = _axis(value.imag, noise, grid, 1)
    # Each axis goes through the corner point, whose prior is thus counted twice.
    return complex(re, im), re_variance + im_variance, re_log + im_log - _prior(grid, 0, 0)


@bare_part
def _joint_posterior(value: complex, noise: float, grid: Grid) -> tuple[complex, float, float]:
    best = likeliest(value, noise, grid)
    least = squared(value - grid.points[best]) / noise - grid.priors[best]
    mass, mean, power = 0.0, 0j, 0.0
    # On a lattice, equally likely points count only within a square around the value.
    local = grid.cells_per_unit > 0 and not grid.shaped and least < math.inf
    rows, columns = range(1), range(len(grid.points))
    if local:
        reach = math.sqrt((least + _NEGLIGIBLE) * noise)
        rows = _cells(value.real - grid.left, reach, grid.cells_per_unit, grid.labels.shape[0])
        columns = _cells(value.imag - grid.bottom, reach, grid.cells_per_unit, grid.labels.shape[1])
    for i in rows:
        for j in columns:
            label = grid.labels[i, j] if local else j
            if label < 0:
                continue
            point = grid.points[label]
            excess = squared(value - point) / noise - grid.priors[label] - least
            if label == best or excess < _NEGLIGIBLE:
                weight = 1.0 if label == best else math.exp(-excess)
                mass += weight
                mean += weight * point
                power += weight * squared(point)
    mean *= 1 / mass
    variance = max(power / mass - squared(mean), 0.0)
    return mean, variance, math.log(mass / len(grid.points)) - least


@bare_part
def _cells(position: float, reach: float, density: float, cells: int) -> range:
    """The cells along one axis that lie within `reach` of a position."""
    first = cell_of((position - reach) * density, cells)
    return range(first, cell_of((position + reach) * density, cells) + 1)


@bare_part
def _prior(grid: Grid, axis: int, cell: int) -> float:
    return float(grid.priors[grid.labels[cell * (1 - axis), cell * axis]] if grid.shaped else 0)


@bare_part
def _axis(value: float, noise: float, grid: Grid, axis: int) -> tuple[float, float, float]:
    """`posterior` along one axis, from the nearest level outward."""
    levels, spacing = grid.labels.shape[axis], 1 / grid.cells_per_unit
    edge = grid.bottom if axis else grid.left
    centre = cell_of((value - edge) * grid.cells_per_unit, levels)
    level, own = edge + (centre + 0.5) * spacing, _prior(grid, axis, centre)
    reach = _NEGLIGIBLE + (math.log(len(grid.points)) - own if grid.shaped else 0)
    offset, mass, first, second = value - level, 1.0, 0.0, 0.0
    for direction in (-1, 1):
        cell = centre + direction
        while 0 <= cell < levels:
            shift = (cell - centre) * spacing
            excess = shift * (shift - 2 * offset) / noise
            if not excess < reach:
                break
            weight = math.exp(_prior(grid, axis, cell) - own - excess)
            mass += weight
            first += weight * shift
            second += weight * shift * shift
            cell += direction
    first /= mass
    variance = max(second / mass - first * first, 0.0)
    return level + first, variance, math.log(mass / levels) + own - offset * offset / noise


@kernel
def soft_decisions(values: Array, noise: float, grid: Grid) -> tuple[Array, Array, Array]:
    """`posterior` of complex128 values (count,): the means, the variances and the logs."""
    means, variances = np.empty(len(values), np.complex128), np.empty(len(values))
    logs = np.empty(len(values))
    for n in range(len(values)):
        means[n], variances[n], logs[n] = posterior(values[n], noise, grid)
    return means, variances, logs
