"""The super-exponential iteration with what `sea` adds to it, compiled.

The step is `sea.power_step`, on the samples themselves in single precision, with two additions.
In a short burst a plain step can overshoot, and then run to an outlier, so a step that moves the
kurtosis away from the sources' is halved. And where the sources have E a^2 = 0, so has any output.
An estimate of it would only add noise to the cumulant, and is left out.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blindcomm.link.alphabet import Alphabet, kurtosis_sign
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, bare_part
from blindcomm.numerics.regressor_matrix import SUMMED, RegressorMatrix, inner, multiply
from blindcomm.numerics.whitening import WhiteRows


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
    """Iterate each column of `starts` (rank, starts) until 1 - |w^H w'| is within the tolerance."""
    weights = np.array(starts.T, complex, order="C")
    u, matrix = white.single.regressors, white.single.matrix
    figures = np.empty((3, len(weights)))
    y = np.empty((len(u.values), u.length), np.float32)
    room = np.empty((3, len(matrix)), complex)
    sign, proper = _known(alphabets)
    _ascend_each(u, matrix, weights, sign, proper, steps, tolerance, y, room, figures)
    return Ascent(weights.real.T if white.real else weights.T, figures[0] > 0, *figures[1:])


@lru_cache(64)
def _known(alphabets: tuple[Alphabet, ...]) -> tuple[float, bool]:
    """The sign of the sources' kurtoses or 0, and whether all of them have E a^2 = 0."""
    proper = all(one.discrete and abs(one.moment(2)) < 1e-9 for one in alphabets)
    return float(kurtosis_sign(alphabets)), proper


@bare_kernel
def _ascend_each(
    u: RegressorMatrix,
    matrix: Array,
    weights: Array,
    sign: float,
    proper: bool,
    steps: int,
    tolerance: float,
    y: Array,
    room: Array,
    figures: Array,
) -> None:
    for k, w in enumerate(weights):
        found = _ascend(u, matrix, w, sign, proper, steps, tolerance, y, room)
        figures[0, k], figures[1, k], figures[2, k] = found


@bare_part
def _ascend(
    u: RegressorMatrix,
    matrix: Array,
    w: Array,
    sign: float,
    proper: bool,
    steps: int,
    tolerance: float,
    y: Array,
    room: Array,
) -> tuple[float, float, float]:
    """Iterate w in place. Returns 1 if it converged, its kurtosis, and that of the start."""
    g, before, step = room[0], room[1], room[2]
    best, start, converged = -math.inf, 0.0, 0.0
    _normalize(w)
    for taken in range(steps + 1):
        for j in range(len(g)):
            total = 0j
            for i in range(len(w)):
                total += matrix[j, i] * w[i]
            g[j] = total
        multiply(u.values, u.offsets, g, y)
        fourth, square = _moments(y)
        kurtosis = fourth - 2 - abs(square) ** 2
        start = start if taken else kurtosis
        if converged or taken == steps:
            break
        square = 0j if proper else square
        criterion = fourth - 2 - abs(square) ** 2
        if sign * criterion < best:
            for i in range(len(w)):
                w[i] += before[i]
        else:
            best = sign * criterion
            direction = sign if sign else math.copysign(1.0, criterion)
            _cube(y, square)
            for i in range(len(w)):
                # Where the kurtosis has the wrong sign, the cumulant's part along w is reflected.
                before[i], step[i] = w[i], (abs(best) - best + 1e-30 - 2 * direction) * w[i]
            for j in range(len(g)):
                moment = inner(u.values, u.offsets[j], y, 0, u.length) * (direction / u.length)
                for i in range(len(w)):
                    step[i] += matrix[j, i].conjugate() * moment
            for i in range(len(w)):
                w[i] = step[i]
        _normalize(w)
        overlap = 0j
        for i in range(len(w)):
            overlap += before[i].conjugate() * w[i]
        converged = 1.0 if 1 - abs(overlap) <= tolerance else 0.0
    return converged, kurtosis, start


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
