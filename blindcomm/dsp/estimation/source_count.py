"""How many sources a mixture holds, whatever the unit, offset and precision of each sensor."""

import math

import numpy as np

from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.cumulants import kurtoses, kurtosis_deviations
from blindcomm.numerics.whitening import RANK_TOLERANCE, covariance, principal_whitening

_MOST_ROWS = 50_000
# This far below the weakest source, a component that is not Gaussian is taken for rounding noise.
_FLOOR = 1e-4
# A test proves nothing by passing unless the sources fail it by this factor.
_MARGIN = 3.0
# Sensors of one kind do not differ by this factor, both in their samples and in their noise.
_OTHER_UNIT = 100
_FACTOR_STEPS = 20
_CLEAR = 10  # a factor this far above the noise leaves no doubt


def sample_rank(rows: Array) -> int:
    """The directions of rows (count, dimensions) that hold more than an offset and rounding."""
    if len(rows) > _MOST_ROWS:
        rows = rows[np.random.default_rng(0).integers(len(rows), size=_MOST_ROWS)]
    rows = rows.astype(np.result_type(rows, float), copy=False)
    rows = rows[:, np.ptp(rows.real, axis=0) + np.ptp(rows.imag, axis=0) > 0]
    matrix = covariance(rows - rows.mean(axis=0))
    floor = RANK_TOLERANCE * matrix.diagonal().real + _step(rows) ** 2 * energy(rows).mean(axis=0)
    return int(np.sum(np.linalg.eigvalsh(_in_units(matrix, floor)) > 1))


def _step(rows: Array) -> float:
    """The relative error of rounding to half, single or double precision, as the values show it."""
    some = rows[:: len(rows) // 1000 + 1]
    digits = np.frexp([some.real, some.imag])[0]
    return next(2.0**-bits for bits in (11, 24, 53) if not (digits * 2.0**bits % 1).any())


def _in_units(matrix: Array, variances: Array) -> Array:
    return np.asarray(matrix / np.outer(np.sqrt(variances), np.sqrt(variances)))


def _residuals(matrix: Array) -> Array:
    """The variance of each sensor that the others do not explain. It bounds the sensor's noise."""
    variances = matrix.diagonal().real
    correlation = _in_units(matrix, variances) + RANK_TOLERANCE * np.eye(len(matrix))
    return np.asarray(variances / np.linalg.inv(correlation).diagonal().real)


def unit_gains(rows: Array) -> Array:
    """Powers of two that bring sensors in a far smaller unit to the level of the others.

    A weak antenna keeps a gain of 1, since its noise is the others'. So does a sensor that holds
    nothing but noise.
    """
    rows = rows[:: -(-len(rows) // _MOST_ROWS)].astype(np.result_type(rows, float))
    rows -= rows[0]
    rows -= rows.mean(axis=0)
    variances, gains = energy(rows).mean(axis=0), np.ones(rows.shape[1])
    live = np.flatnonzero(variances)
    if not len(live) or variances[live].min() * _OTHER_UNIT**2 > variances.max():
        return gains
    rows = rows[:, live] / np.sqrt(variances[live])
    matrix = covariance(rows)
    unexplained = _residuals(matrix)
    noise = unexplained * variances[live]
    lower = np.sqrt(np.minimum(variances.max() / variances[live], noise.max() / noise))
    for index in np.flatnonzero(lower > _OTHER_UNIT):
        shared = len(rows) * (1 - unexplained[index]) > _chance(len(live))
        if shared or _signal_evidence(rows[:, index], rows[:, :0], True) > 1:
            gains[live[index]] = 2.0 ** round(math.log2(lower[index]))
    return gains


def count_sources(rows: Array, rank: int | None = None) -> int:
    """The number of sources in rows (count, dimensions), which come from samples of this `rank`.

    The smallest eigenvalues are noise as far as they are equal. But a lone one always is, and
    sources may have equal ones too, so what is dropped must also behave like noise. Factor
    analysis then looks for fewer sources, with a noise level for each sensor.
    """
    rows = rows - rows.mean(axis=0)
    matrix, some = covariance(rows), rows[:: -(-len(rows) // _MOST_ROWS)]
    whitening = principal_whitening(matrix)
    rank, variances = min(rank or whitening.rank, whitening.rank), whitening.variances
    count = shortest_description(variances[:rank], len(rows), np.isrealobj(rows))
    # Samples of low rank have no noise, unless a sensor is dead or a copy.
    lone, deficient = count == rank - 1, rank < rows.shape[1]
    if count == 0 or (lone and deficient):
        return rank
    white = some @ whitening.matrix[:, :rank]
    if (needed := _with_signal(white, variances, count)) > count:
        count = needed
    elif (lone or deficient) and not _stand_out(white[:, :count]):
        count = rank
    return count if deficient else _fewest_factors(matrix, some, len(rows), count)


def _fewest_factors(matrix: Array, rows: Array, samples: int, most: int) -> int:
    """The fewest sources that leave only noise, where it is of another level at each sensor."""
    start, real = _residuals(matrix), np.isrealobj(rows)
    # Guttman's bound: there are at least as many factors as eigenvalues above 1.
    chance = (1 + math.sqrt(len(matrix) / samples)) ** 4
    strengths = np.linalg.eigvalsh(_in_units(matrix, start))
    for count in range(max(int(np.sum(strengths > chance)), 1), most)[:4]:
        noise = start
        for _ in range(_FACTOR_STEPS):
            values, vectors = np.linalg.eigh(_in_units(matrix, noise))
            shares = energy(vectors[:, :-count]) + 1e-12
            noise = noise * (shares @ values[:-count] / shares.sum(axis=1)).clip(0.5, 2)
        whitening = principal_whitening(_in_units(matrix, noise))
        variances, white = whitening.variances, rows / np.sqrt(noise) @ whitening.matrix
        fitting = shortest_description(variances[: whitening.rank], samples, real)
        if fitting > count or _with_signal(white, variances, count) > count:
            continue
        # A faint source can pass for a sensor's noise. So the fit alone counts only where no
        # eigenvalues were equal, and within Ledermann's bound, past which any covariance fits.
        left = len(matrix) - count
        testable = left > 2 and left**2 >= len(matrix) + count * real
        proven = testable and most >= len(matrix) - 1 and fitting == count
        if proven or (strengths[-count] > _CLEAR and _stand_out(white[:, :count])):
            return count
    return most


def _with_signal(white: Array, variances: Array, count: int) -> int:
    """The directions up to the last that does not behave like noise, and at least `count`."""
    for index in range(white.shape[1] - 1, count - 1, -1):
        own_law = variances[index] > _FLOOR * variances[count - 1]
        if _signal_evidence(white[:, index], white[:, :count], own_law) > 1:
            return index + 1
    return count


def _stand_out(kept: Array) -> bool:
    """Whether the test for noise would have found a source like these."""
    others = ((kept[:, i], np.delete(kept, i, 1)) for i in range(kept.shape[1]))
    return any(_signal_evidence(y, rest, True) > _MARGIN for y, rest in others)


def shortest_description(variances: Array, samples: int, real: bool) -> int:
    """Wax and Kailath's minimum description length, on falling eigenvalues."""
    size = len(variances)
    signals, left = np.arange(size), np.arange(size, 0, -1)
    arithmetic = np.cumsum(variances[::-1])[::-1] / left
    misfit = left * np.log(arithmetic) - np.cumsum(np.log(variances[::-1]))[::-1]
    parameters = signals * (2 * size - signals + real)
    return int(np.argmin(samples * misfit + parameters * math.log(samples) / 2))


def _signal_evidence(y: Array, others: Array, own_law: bool) -> float:
    """Above 1 where y depends on the others, or, with `own_law`, is coloured or not Gaussian.

    Each group of terms is a chi-square statistic if y is noise. All signals are white.
    """
    count = len(y)
    swing = energy(y) - energy(y).mean()
    squares = energy(others)
    moment = (others.conj().T * swing) @ others / count
    spread = np.maximum(squares.T @ squares / count - np.eye(others.shape[1]), 0.1)
    groups = [
        (count * energy(moment) / (spread * max(swing.var(), 0.1)))[np.triu_indices(len(moment))],
        energy(np.append(y[1:].conj() @ others[:-1], y[:-1].conj() @ others[1:])) / count,
    ]
    if own_law:
        column = y[:, None]
        groups.append((kurtoses(column) / kurtosis_deviations(column)) ** 2)
        groups.append(energy(np.array([np.vdot(y[1:], y[:-1])])) / count)
    return max(float(g.sum()) / _chance(g.size) for g in groups)


def _chance(terms: int) -> float:
    """A value that a chi-square statistic of so many terms hardly ever passes."""
    return terms + 6 * math.sqrt(2 * terms) + 12
