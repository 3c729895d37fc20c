"""How well values fit an alphabet at each of a ring of test angles, read from a table."""

import math
from functools import lru_cache

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.compiled import bare_kernel, squared
from blindcomm.numerics.slicing import Grid, posterior

GROUP = 4  # symbols that share an angle

_CELLS = 4  # of the table, in a step of the ring and in the noise's standard deviation


def angle_count(alphabet: Alphabet) -> int:
    """How many test angles there are within a sector of the alphabet's symmetry."""
    return min(max(16, math.ceil(12 * math.pi / alphabet.symmetry / alphabet.spacing)), 128)


def angle_costs(y: Array, alphabet: Alphabet, noise: float | None = None) -> Array:
    """(groups, angles): the cost of each group of y (count,) once a test angle is undone.

    It is the squared distance to the nearest points, or with `noise`, minus the log likelihood.
    """
    step = 2 * math.pi / alphabet.symmetry / angle_count(alphabet)
    if noise is not None:  # rounded to a decibel, so that tables serve again
        noise = 10 ** (round(10 * math.log10(min(max(noise, step**2), 100))) / 10)
    table, cell = _table(alphabet, step, noise)
    costs = np.zeros((-(-len(y) // GROUP), table.shape[2] // 2), np.float32)
    _add_rows(np.ascontiguousarray(y, complex), table, cell, step / _CELLS, costs)
    return costs


@lru_cache(128)
def _table(alphabet: Alphabet, step: float, noise: float | None) -> tuple[Array, float]:
    """Costs (radius, part of a step, test angle), and the step of the radii.

    The ring is listed twice, so that the costs of any one value are a run of a row.
    """
    spread = step if noise is None else math.sqrt(noise)
    radii = np.arange(0, np.abs(alphabet.points).max() + 4 * spread, spread / _CELLS)
    steps = np.arange(_CELLS)[:, None] / _CELLS - np.arange(angle_count(alphabet))
    values = np.multiply.outer(radii, np.exp(1j * step * steps))
    costs = np.empty(values.shape, np.float32)
    if noise is None:
        costs[:] = energy(values - alphabet.decide(values))
    else:
        _fill_costs(values.ravel(), noise, alphabet.grid, costs.ravel())
    return np.tile(costs, 2), spread / _CELLS


@bare_kernel
def _fill_costs(values: Array, noise: float, grid: Grid, costs: Array) -> None:
    for n in range(len(values)):
        costs[n] = -posterior(values[n], noise, grid)[2]


@bare_kernel
def _add_rows(y: Array, table: Array, cell: float, fraction: float, costs: Array) -> None:
    count = costs.shape[1]
    for n in range(len(y)):
        radius = math.sqrt(squared(y[n])) / cell
        if not math.isfinite(radius):
            continue
        angle = int((math.atan2(y[n].imag, y[n].real) + 2 * math.pi) / fraction + 0.5)
        first = count - angle // _CELLS % count
        row = table[int(min(radius + 0.5, len(table) - 1)), angle % _CELLS, first : first + count]
        sums = costs[n // GROUP]
        for k in range(count):
            sums[k] += row[k]
