"""Hermitian band matrices: that of a channel, its factor, and the band of its inverse.

A matrix A is held as `band[i, k] = A[i + k, i]`, with zeros where that lies outside it. LAPACK
factors such matrices too, but has no selected inverse, and is slow on narrow bands.
"""

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, bare_part, kernel, read_only

_LONGEST_PERIOD = 16
_SETTLED = 1e-20  # the squared change, from one period to the next, of a column that has converged


@kernel
def factor(band: Array, diagonal: Array, right: Array) -> tuple[Array, Array]:
    """A + diag(diagonal) = L D L^H. Returns L with 1 / D on its diagonal, and D^-1 L^-1 right.

    Where the rows of A repeat, as they do for a channel that stands still, the columns of L
    converge. From then on they are copied, at a cost that is linear in the width.
    """
    size, width = band.shape
    lower, solved, pivots = np.empty_like(band), right.copy(), np.empty(size)
    re, im = np.empty(width), np.empty(width)
    period, settled = 1, 0
    while period < min(_LONGEST_PERIOD, size // 2):
        if band[size // 2, 0] == band[size // 2 - period, 0]:
            break
        period += 1
    for i in range(size):
        repeats = settled >= width + period and diagonal[i] == diagonal[i - period]
        for k in range(width):
            repeats = repeats and band[i, k] == band[i - period, k]
        if repeats:
            pivots[i] = pivots[i - period]
            for k in range(width):
                lower[i, k] = lower[i - period, k]
        else:
            for k in range(width):
                re[k], im[k] = band[i, k].real, band[i, k].imag
            for m in range(1, min(width, i + 1)):
                earlier = lower[i - m, m:]
                a, b = earlier[0].real * pivots[i - m], earlier[0].imag * pivots[i - m]
                for k in range(width - m):
                    re[k] -= earlier[k].real * a + earlier[k].imag * b
                    im[k] -= earlier[k].imag * a - earlier[k].real * b
            pivots[i] = max(re[0] + diagonal[i], 0.5 * diagonal[i])
            inverse, before = 1 / pivots[i], max(i - period, 0)
            change = (pivots[before] * inverse - 1) ** 2 + (i < period)
            lower[i, 0] = inverse
            for k in range(1, width):
                lower[i, k] = complex(re[k] * inverse, im[k] * inverse)
                step = lower[i, k] - lower[before, k]
                change += step.real * step.real + step.imag * step.imag
            settled = settled + 1 if change < _SETTLED else 0
        value = solved[i]
        for k in range(1, min(width, size - i)):
            solved[i + k] -= lower[i, k] * value
        solved[i] = complex(value.real * lower[i, 0].real, value.imag * lower[i, 0].real)
    return lower, solved


@kernel
def invert(lower: Array, solved: Array) -> tuple[Array, Array]:
    """From `factor`: the solution, and the band of the inverse by Takahashi's recursion."""
    size, width = lower.shape
    solution, inverse = solved.copy(), np.zeros((size, width), np.complex128)
    # The last rows of the inverse, in a ring, each with its diagonal in the middle. Real and
    # imaginary parts lie apart, so that the inner loop vectorizes.
    re, im = np.zeros((width, 2 * width)), np.zeros((width, 2 * width))
    column_re, column_im = np.zeros(width), np.zeros(width)
    for i in range(size - 1, -1, -1):
        own, variance = i % width, lower[i, 0].real
        for k in range(1, width):
            column_re[k], column_im[k] = lower[i, k].real, lower[i, k].imag
        for k in range(1, min(width, size - i)):
            row_re, row_im = re[(i + k) % width, width - k :], im[(i + k) % width, width - k :]
            x = y = 0.0
            for j in range(1, width):
                x -= row_re[j] * column_re[j] - row_im[j] * column_im[j]
                y -= row_re[j] * column_im[j] + row_im[j] * column_re[j]
            inverse[i, k], row_re[0], row_im[0] = complex(x, y), x, y
            re[own, width + k], im[own, width + k] = x, -y
            variance -= column_re[k] * x + column_im[k] * y
            solution[i] -= lower[i, k].conjugate() * solution[i + k]
        inverse[i, 0] = re[own, width] = variance
    return solution, inverse


@kernel
def multiply(band: Array, vector: Array) -> Array:
    """A times the vector."""
    size, width = band.shape
    product = np.zeros(size, np.complex128)
    for i in range(size):
        total = product[i] + band[i, 0] * vector[i]
        for k in range(1, min(width, size - i)):
            total += band[i, k].conjugate() * vector[i + k]
            product[i + k] += band[i, k] * vector[i]
        product[i] = total
    return product


@kernel
def turned(band: Array, phasors: Array) -> Array:
    """The band of P A P^H, with P = diag(phasors)."""
    product = np.zeros(band.shape, np.complex128)
    for i in range(len(band)):
        for k in range(min(band.shape[1], len(band) - i)):
            product[i, k] = phasors[i + k] * band[i, k] * phasors[i].conjugate()
    return product


def channel_equations(
    rows: Array,
    knots: Array,
    spacing: float,
    sps: int,
    symbols: range,
    seen: slice = slice(None),
    with_gram: bool = True,
) -> tuple[Array, Array]:
    """The band of H^H H, and H^H x (symbols, sources), from the `seen` rows (samples, sensors).

    The channel is linear between `knots` (knots, lags, sensors, sources), which lie `spacing`
    samples apart from sample 0 on. The echo of symbol n starts at sample n * sps.
    """
    rows, knots = read_only(rows, complex), read_only(knots, complex)
    (_, lags, sensors, sources), (first, last, _) = knots.shape, seen.indices(len(rows))
    spans, spacing = (lags - 1) // sps + 1, float(spacing or len(rows))
    gram = np.zeros((len(symbols) * sources, spans * sources * with_gram), complex)
    matched = np.empty((len(symbols), sources), complex)
    echoes = np.empty((spans, sources, lags * sensors), complex)
    _correlate(rows.ravel(), knots, spacing, sps, symbols.start, first, last, echoes, gram, matched)
    return gram, matched


@bare_kernel
def _correlate(
    x: Array,
    knots: Array,
    spacing: float,
    sps: int,
    start: int,
    first: int,
    last: int,
    echoes: Array,
    gram: Array,
    matched: Array,
) -> None:
    """`echoes` is room for the responses of as many symbols as overlap."""
    (count, sources), (_, lags, sensors, _), spans = matched.shape, knots.shape, len(echoes)
    for n in range(count - 1, -1, -1):
        time, own = (start + n) * sps, n % spans
        low, high = max(first - time, 0), min(last - time, lags)
        steady = len(knots) == 1 and low == 0 and high == lags and n + spans < count
        steady = steady and time + (spans + 1) * sps + lags <= last
        for lag in range(0 if steady else lags):
            place = min(max((time + lag) / spacing, 0.0), len(knots) - 1)
            knot, after = int(place), min(int(place) + 1, len(knots) - 1)
            for m in range(sensors):
                for s in range(sources):
                    gain = knots[knot, lag, m, s]
                    gain += (place - knot) * (knots[after, lag, m, s] - gain)
                    echoes[own, s, lag * sensors + m] = gain
        for s in range(sources):
            i, echo, size = n * sources + s, echoes[own, s], (high - low) * sensors
            matched[n, s] = _inner(echo, low * sensors, x, (time + low) * sensors, size)
            for k in range(min(gram.shape[1] - s, len(gram) - i)):
                if steady:
                    gram[i, k] = gram[i + sources, k]
                else:
                    ahead, r = divmod(s + k, sources)
                    later, lag = echoes[(n + ahead) % spans, r], max(low, ahead * sps)
                    at, size = (lag - ahead * sps) * sensors, (high - lag) * sensors
                    gram[i, k] = _inner(later, at, echo, lag * sensors, size)


@bare_part
def _inner(u: Array, u_first: int, v: Array, v_first: int, count: int) -> complex:
    """The sum of conj(u) v over `count` values."""
    re = im = 0.0
    for k in range(count):
        a, b = u[np.uint64(u_first + k)], v[np.uint64(v_first + k)]
        re, im = re + a.real * b.real + a.imag * b.imag, im + a.real * b.imag - a.imag * b.real
    return complex(re, im)
