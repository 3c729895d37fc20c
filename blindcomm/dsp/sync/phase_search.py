"""Blind phase search (Pfau, Hoffmann and Noe, 2009), which chooses its own window.

How well values fit the alphabet at each of a ring of test angles is read from a table."""

import math
from functools import lru_cache

import numpy as np

from blindcomm.dsp.spectra import lowest
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.compiled import bare_kernel, squared
from blindcomm.numerics.slicing import soft_decisions

GROUP = 4  # symbols that share an angle

_CELLS = 4  # of the table, in a step of the ring and in the noise's standard deviation
_REACHES = (256, 96, 32, 16, 8, 4, 2)  # groups to each side
# A shorter window slips sooner, so it must lower the error by this factor.
_WORTHWHILE = 0.97
_CHUNK_GROUPS = 1 << 14
_NOISE_GROUPS = 6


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
    if noise is None:
        costs = energy(values - alphabet.decide(values))
    else:
        costs = -soft_decisions(values.ravel(), noise, alphabet.grid)[2].reshape(values.shape)
    return np.tile(costs.astype(np.float32), 2), spread / _CELLS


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


def search_angle(values: Array, alphabet: Alphabet) -> float:
    """The one phase, in radians, at which the alphabet lies nearest to values of its scale."""
    costs = angle_costs(values, alphabet).sum(axis=0, dtype=float)
    return float(lowest(costs[None])[0][0]) * 2 * math.pi / (len(costs) * alphabet.symmetry)


def least_error(values: Array, alphabet: Alphabet) -> float:
    """The mean squared error of decisions, where each short stretch takes its own best angle."""
    costs = angle_costs(values, alphabet)
    sums = np.add.reduceat(costs, np.arange(0, len(costs), _NOISE_GROUPS))
    return float(sums.min(axis=1).sum() / len(values))


def search_phasors(values: Array, alphabet: Alphabet) -> Array:
    """What undoes the phase of each of some values (count,) with the alphabet's scale.

    It is the test angle that brings a window of values nearest to the alphabet. The window is the
    one whose angle suits a group best when the group itself is left out.
    """
    sector, count = 2 * np.pi / alphabet.symmetry, angle_count(alphabet)
    groups, reach, found = -(-len(values) // GROUP), 0, []
    for start in range(0, groups, _CHUNK_GROUPS):
        low = max(start - reach, 0)
        part = values[low * GROUP : (start + _CHUNK_GROUPS + _REACHES[0]) * GROUP]
        costs = angle_costs(part, alphabet)
        running = np.concatenate([np.zeros((1, count)), costs.cumsum(axis=0, dtype=float)])
        reach = reach or _best_reach(costs, running)
        found.append(lowest(_windowed(running, reach)[start - low :][:_CHUNK_GROUPS])[0])
    angles = np.unwrap(np.concatenate(found), period=count) * sector / count
    return np.asarray(np.repeat(np.exp(-1j * angles), GROUP)[: len(values)])


def _windowed(running: Array, reach: int) -> Array:
    groups = np.arange(len(running) - 1)
    ends, starts = np.minimum(groups + reach + 1, len(groups)), np.maximum(groups - reach, 0)
    return np.asarray(running[ends] - running[starts])


def _best_reach(costs: Array, running: Array) -> int:
    best, least, fewest = _REACHES[0], math.inf, math.inf
    for reach in _REACHES:
        angles = (_windowed(running, reach) - costs).argmin(axis=1)
        error = costs[np.arange(len(costs)), angles].sum()
        # A leap of the angle may be a slip, which costs more than any window gains.
        leaps = np.sum(np.abs(np.abs(np.diff(angles)) / costs.shape[1] - 0.5) < 0.25)
        if error < _WORTHWHILE * least and leaps <= fewest:
            best, least, fewest = reach, error, leaps
    return best
