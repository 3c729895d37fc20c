"""The compiled loops of the online separators: y = G u, then a step on G, for each sample."""

import math
from enum import IntEnum

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import inline, kernel, squared

# The columns of a nonlinearity's coefficients: f(y) = a y + b y* + c |y|^2 y + d tanh(y).
LINEAR, CONJUGATE, CUBE, TANH = range(4)


class Form(IntEnum):
    """How G changes, with the nonlinearities f and g of the outputs."""

    RELATIVE = 0
    """(I - f g^H) G"""
    PLAIN = 1
    """inv(G)^H - f u^H"""
    NEWTON = 2
    """E G, where E[i, j] = own[i, j] F[i, j] + other[i, j] conj(F[j, i]) and F = I - f g^H"""
    EASI = 3
    """(I - y y^H - f y^H + y f^H) G"""
    ADDITIVE = 4
    """I - f g^H"""
    LATERAL = 5
    """-f g^H, off the diagonal only"""
    SUBSPACE = 6
    """f (u - G^H f)^H"""


@inline
def apply_curve(y: Array, coefficients: Array, out: Array) -> float:
    """Write each output's nonlinearity into `out`, and return the energy of that."""
    total = 0.0
    for i in range(len(y)):
        power = squared(y[i])
        gain = coefficients[i, LINEAR].real + coefficients[i, CUBE].real * power
        if coefficients[i, TANH].real != 0:
            size = math.sqrt(power) + 1e-7
            fall = math.exp(-2 * size)
            gain += coefficients[i, TANH].real * (1 - fall) / ((1 + fall) * size)
        out[i] = gain * y[i] + coefficients[i, CONJUGATE] * y[i].conjugate()
        total += squared(out[i])
    return total


@kernel
def adapt(
    matrix: Array,
    inverse: Array,
    rows: Array,
    steps: Array,
    guard: float,
    form: int,
    curves: Array,
    newton: Array,
    outputs: Array,
) -> None:
    """Run over rows (count, size), changing `matrix` and filling `outputs` in place.

    `curves` (2, size, 4) are the coefficients of f and g. Only the plain gradient uses `inverse`,
    and only Newton's form `newton` (2, size, size). With `guard` above 0, a sample that would
    change G by much counts for less.
    """
    size = len(matrix)
    f, g = np.empty(size, np.complex128), np.empty(size, np.complex128)
    change = np.empty((size, size), np.complex128)
    left, right = curves[0], curves[1]
    for n in range(len(rows)):
        u, y = rows[n], outputs[n]
        for i in range(size):
            total = 0j
            for k in range(size):
                total += matrix[i, k] * u[k]
            y[i] = total
        f_energy, g_energy = apply_curve(y, left, f), apply_curve(y, right, g)
        step = steps[n] / (1 + guard * steps[n] * math.sqrt(max(f_energy, g_energy) * g_energy))
        if form == Form.PLAIN:
            _follow_inverse(matrix, inverse, change)
            for i in range(size):
                for k in range(size):
                    matrix[i, k] += step * (inverse[k, i].conjugate() - f[i] * u[k].conjugate())
        elif form == Form.NEWTON:
            change[:] = 0
            for i in range(size):
                for j in range(size):
                    own = (i == j) - f[i] * g[j].conjugate()
                    other = (i == j) - f[j].conjugate() * g[i]
                    entry = step * (newton[0, i, j] * own + newton[1, i, j] * other)
                    for k in range(size):
                        change[i, k] += entry * matrix[j, k]
            for i in range(size):
                for k in range(size):
                    matrix[i, k] += change[i, k]
        elif form == Form.ADDITIVE or form == Form.LATERAL:
            for i in range(size):
                for j in range(size):
                    if i != j or form == Form.ADDITIVE:
                        matrix[i, j] += step * ((i == j) - f[i] * g[j].conjugate())
        else:
            # The rest change G by one or two outer products, with g^H G and f^H G.
            for k in range(size):
                by_g, by_f = 0j, 0j
                for j in range(size):
                    by_g += g[j].conjugate() * matrix[j, k]
                    by_f += f[j].conjugate() * matrix[j, k]
                for i in range(size):
                    if form == Form.SUBSPACE:
                        matrix[i, k] += step * f[i] * (u[k].conjugate() - by_f)
                    elif form == Form.EASI:
                        matrix[i, k] += step * (matrix[i, k] - f[i] * by_g + y[i] * (by_f - by_g))
                    else:
                        matrix[i, k] += step * (matrix[i, k] - f[i] * by_g)


@kernel
def _follow_inverse(matrix: Array, inverse: Array, work: Array) -> None:
    """One step of Newton and Schulz, K <- K (2 I - G K), after a small change of G."""
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            total = 0j
            for k in range(size):
                total += matrix[i, k] * inverse[k, j]
            work[i, j] = 2 * (i == j) - total
    row = np.empty(size, np.complex128)
    for i in range(size):
        for j in range(size):
            total = 0j
            for k in range(size):
                total += inverse[i, k] * work[k, j]
            row[j] = total
        for j in range(size):
            inverse[i, j] = row[j]


@kernel
def adapt_filters(
    taps: Array, signals: Array, first: int, steps: Array, guard: float, curve: Array, own: int
) -> None:
    """The natural gradient for FIR filters (outputs, inputs, length), whose last tap is the newest.

    `signals` (3, inputs, length - 1 + count) holds, after zeros, the inputs; the outputs y; and y
    filtered backwards through the taps. The last two are filled from sample `first` on, which
    wraps round at `count`. Inputs beyond the first `own` are spare, and must be white.
    """
    size, inputs, length = taps.shape
    x, y, back = signals[0], signals[1], signals[2]
    late, f = np.empty(size, np.complex128), np.empty(size, np.complex128)
    powers = np.empty(size)
    for update in range(len(steps)):
        n = (first + update) % (x.shape[1] - length + 1)
        now = n + length - 1
        for i in range(size):
            total, power = 0j, 0.0
            for j in range(inputs):
                row, window = taps[i, j], x[j, n:]
                for t in range(length):
                    total += row[t] * window[t]
                    power += squared(row[t])
            y[i, now], powers[i] = total, power
            late[i] = y[i, n]
        for j in range(inputs):
            total = 0j
            for i in range(size):
                row, outputs = taps[i, j], y[i, n:]
                for t in range(length):
                    total += row[length - 1 - t].conjugate() * outputs[t]
            back[j, now] = total
        if n < length - 1:
            continue
        f_energy, near = apply_curve(late, curve, f), 0.0
        for j in range(inputs):
            filtered, window = back[j, n:], x[j, n - length + 1 :]
            for t in range(length):
                near += squared(filtered[t]) + (j >= own) * squared(window[t])
        step = steps[update] / (1 + guard * steps[update] * math.sqrt(f_energy * near))
        for i in range(size):
            push = step * f[i]
            for j in range(inputs):
                row, filtered, window = taps[i, j], back[j, n:], x[j, n - length + 1 :]
                # The natural gradient never leaves the inputs that it starts on, so the spare ones
                # get the plain gradient too.
                growth, spare = (2 * step, powers[i]) if j >= own else (step, 0.0)
                for t in range(length):
                    row[t] += growth * row[t] - push * (filtered[t] + spare * window[t]).conjugate()
