"""The super-exponential algorithm of Shalvi and Weinstein (1993). Kofidis, sections 7 and 9.2.

On white data it is the symmetric higher-order power method, applied to the cumulant tensor.

`ascend` is what `sea` does by default: `power_step`, compiled, on the samples themselves in single
precision, with three additions. In a short burst a plain step can overshoot and run to an outlier,
so a step that moves the kurtosis away from the sources' is halved. Where the kurtosis has the wrong
sign, the step's part along w is reflected. And where the sources have E a^2 = 0, so has any output.
An estimate of it would only add noise to the cumulant, and is left out.
`search_by_kurtosis` uses it to move an output to its best delay, for `deflation` and `volterra`.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blindcomm.link.alphabet import Alphabet, kurtosis_sign
from blindcomm.numerics.arrays import Array, column_dots, energy
from blindcomm.numerics.compiled import bare_kernel, bare_part, dot, squared
from blindcomm.numerics.regressor_matrix import SUMMED, inner, multiply
from blindcomm.numerics.whitening import WhiteRows

_SEARCH_STEPS, _FINAL_STEPS = 2, 30
# A delay is tried if a filter can reproduce this share of the output there.
_LEAST_SHARE = 0.2
# A filter that has turned further than this from its start has found another source or delay.
_LEAST_OVERLAP = 0.75
_EXTRA_DELAYS = 2
_TOLERANCE = 1e-5


def power_step(white: Array, weights: Array) -> tuple[Array, Array]:
    """The published step: cum(y, y*, y, conj(z)) with y = z w, and each y's kurtosis.

    `white` is (count, rank), and `weights` holds a unit vector w in each column. For real data this
    is E[z y^3] - 3 w. The tutorial's fixed-point step E[z f(y)] has the moment in its place, which
    converges for super-Gaussian sources alone.
    """
    y = white @ weights
    cubed = y * energy(y)
    if np.iscomplexobj(white):
        cubed -= y.conj() * (np.einsum("nk,nk->k", y, y) / len(y))
        cumulant = (cubed.conj().T @ white).conj().T / len(y) - 2 * weights
    else:
        cumulant = white.T @ cubed / len(y) - 3 * weights
    return cumulant, column_dots(weights, cumulant).real


def higher_step(white: Array, weights: Array, order: int) -> tuple[Array, Array]:
    """`power_step` for the cumulant of y `order` times, y* once fewer, and conj(z).

    That cumulant is E[conj(z) A(y)], where A is y's Appell polynomial: the monomial less all that
    lower cumulants explain. Its coefficients are those of 1 / (y's moment generating function).
    """
    y = white @ weights
    terms = [(i, j) for i in range(order + 1) for j in range(order)]
    powers = {(i, j): y**i * y.conj() ** j for i, j in terms}
    moments = {term: values.mean(axis=0) for term, values in powers.items()}
    inverse = {(0, 0): moments[0, 0]}

    def convolved(series: dict[tuple[int, int], Array], i: int, j: int) -> Array:
        return np.asarray(
            sum(
                math.comb(i, k) * math.comb(j, m) * value * series[i - k, j - m]
                for (k, m), value in inverse.items()
                if k <= i and m <= j
            )
        )

    for i, j in terms[1:]:
        inverse[i, j] = -convolved(moments, i, j)
    cumulant = white.conj().T @ convolved(powers, order, order - 1) / len(y)
    return cumulant, column_dots(weights, cumulant).real


def iterate(
    white: Array, starts: Array, iterations: int, tolerance: float, order: int = 2
) -> tuple[Array, Array, Array]:
    """Iterate each column of `starts` on white rows (count, rank) until it converges.

    Returns the unit weights (rank, starts), their kurtoses before the last step (cumulants of
    2 * `order` factors), and whether each converged.
    """
    weights = (starts / np.linalg.norm(starts, axis=0)).astype(white.dtype)
    kurtosis = np.zeros(weights.shape[1])
    moving = np.arange(weights.shape[1])
    for _ in range(iterations):
        current = weights[:, moving]
        cumulant, kurtosis[moving] = (
            power_step(white, current) if order == 2 else higher_step(white, current, order)
        )
        cumulant *= np.copysign(1, kurtosis[moving]) / (np.linalg.norm(cumulant, axis=0) + 1e-30)
        change = 1 - np.abs(column_dots(current, cumulant))
        weights[:, moving] = cumulant
        moving = moving[change > tolerance]
        if not len(moving):
            break
    return weights, kurtosis, ~np.isin(np.arange(len(kurtosis)), moving)


class Ascent(NamedTuple):
    """An entry for each start."""

    weights: Array
    """(rank, starts), of unit norm."""
    converged: Array
    kurtoses: Array
    start_kurtoses: Array


def ascend(
    white: WhiteRows, starts: Array, alphabets: tuple[Alphabet, ...], steps: int, tolerance: float
) -> Ascent:
    """Iterate each column of `starts` (rank, starts) until 1 - |w^H w'| is within the tolerance.

    A stack of rows must be in single precision, and has one start for each burst.
    """
    weights, u = np.array(starts.T, complex, order="C"), white.single.regressors
    values = u.values.reshape(-1, *u.values.shape[-2:])
    matrices = np.ascontiguousarray(white.single.matrix, complex).reshape(
        len(values), -1, white.rank
    )
    figures = np.empty((3, len(weights)))
    y, room = (
        np.empty((values.shape[1], u.length), np.float32),
        np.empty((2, len(u.offsets)), complex),
    )
    limits = *_known(alphabets), steps, tolerance
    _ascend(values, u.offsets, matrices, weights, *limits, y, room, figures)
    return Ascent(weights.real.T if white.real else weights.T, figures[0] > 0, *figures[1:])


def delay_reach(taps: int, sps: int) -> int:
    """How many symbols to each side are worth a search."""
    return 0 if taps == 1 else -(-taps // sps) + _EXTRA_DELAYS


def search_by_kurtosis(white: WhiteRows, starts: Array, alphabets: tuple[Alphabet, ...]) -> Array:
    """The unit weights (rank,) of an output's source at the delay where it is least Gaussian.

    `starts` are the weights `fitted_to` that output at each delay.
    """
    shares = energy(starts).sum(axis=0)
    tried = shares >= _LEAST_SHARE * shares.max()
    starts = starts[:, tried] / np.sqrt(shares[tried])
    found = ascend(white, starts, alphabets, _SEARCH_STEPS, _TOLERANCE)
    stayed = np.abs(column_dots(starts, found.weights)) >= _LEAST_OVERLAP
    if not stayed.any():
        return np.asarray(starts[:, shares[tried].argmax()])
    sign = kurtosis_sign(alphabets) or np.sign(found.kurtoses)
    best = found.weights[:, [np.where(stayed, sign * found.kurtoses, -np.inf).argmax()]]
    return ascend(white, best, alphabets, _FINAL_STEPS, _TOLERANCE).weights[:, 0]


@lru_cache(64)
def _known(alphabets: tuple[Alphabet, ...]) -> tuple[float, bool]:
    """The sign of the sources' kurtoses or 0, and whether all of them have E a^2 = 0."""
    proper = all(one.discrete and abs(one.moment(2)) < 1e-9 for one in alphabets)
    return float(kurtosis_sign(alphabets)), proper


@bare_kernel
def _ascend(
    all_values: Array,
    offsets: Array,
    matrices: Array,
    weights: Array,
    sign: float,
    proper: bool,
    steps: int,
    tolerance: float,
    y: Array,
    room: Array,
    figures: Array,
) -> None:
    """Iterate each row w in place. Its figures are 1 if it converged, and the two kurtoses."""
    g, before, count = room[0], room[1], y.shape[1]
    for k, w in enumerate(weights):
        values, matrix = all_values[k % len(matrices)], matrices[k % len(matrices)]
        best, converged = -math.inf, False
        _normalize(w)
        for taken in range(steps + 1):
            for j in range(len(g)):
                g[j] = dot(matrix[j], w)
            multiply(values, offsets, g, y)
            fourth, square = _moments(y)
            figures[0, k], figures[1, k] = converged, fourth - 2 - squared(square)
            figures[2, k] = figures[2 if taken else 1, k]
            if converged or taken == steps:
                break
            square = 0j if proper else square
            criterion = fourth - 2 - squared(square)
            if sign * criterion < best:
                for i in range(len(w)):
                    w[i] += before[i]
            else:
                best, direction = sign * criterion, sign if sign else math.copysign(1.0, criterion)
                _cube(y, square)
                for i in range(len(w)):
                    # Where the kurtosis has the wrong sign, the part along w is reflected.
                    before[i], w[i] = w[i], (abs(best) - best + 1e-30 - 2 * direction) * w[i]
                for j in range(len(g)):
                    moment = inner(values, offsets[j], y, 0, count) * (direction / count)
                    for i in range(len(w)):
                        w[i] += matrix[j, i].conjugate() * moment
            _normalize(w)
            overlap = 0j
            for i in range(len(w)):
                overlap += before[i].conjugate() * w[i]
            converged = 1 - abs(overlap) <= tolerance


@bare_part
def _normalize(w: Array) -> None:
    total = 1e-300
    for i in range(len(w)):
        total += w[i].real * w[i].real + w[i].imag * w[i].imag
    for i in range(len(w)):
        w[i] *= 1 / math.sqrt(total)


@bare_part
def _moments(y: Array) -> tuple[float, complex]:
    """E |y|^4 and E y^2 of y (parts, count)."""
    count, weight, fourth, square = y.shape[1], np.float32(len(y) - 1), 0.0, 0j
    for first in range(0, count, SUMMED):
        re, im = y[0, first:], y[-1, first:]
        powers = difference = product = np.float32(0)
        for n in range(min(count - first, SUMMED)):
            a, b = re[n], weight * im[n]
            powers += (a * a + b * b) * (a * a + b * b)
            difference += a * a - b * b
            product += a * b
        fourth, square = fourth + float(powers), square + complex(difference, 2 * product)
    return fourth / count, square * (1 / count)


@bare_part
def _cube(y: Array, square: complex) -> None:
    """y <- y |y|^2 - square conj(y)."""
    re, im, p, q = y[0], y[-1], np.float32(square.real), np.float32(square.imag)
    if len(y) == 1:
        for n in range(len(re)):
            re[n] *= re[n] * re[n] - p
    else:
        for n in range(len(re)):
            a, b = re[n], im[n]
            power = a * a + b * b
            re[n], im[n] = a * (power - p) - q * b, b * (power + p) - q * a
