"""The three recursions of `volterra`, in the processor's vectors.

Vectors and the columns of W are in single precision, with zeros up to a whole number of the
processor's vectors. Real and imaginary parts alternate; real data have real parts alone.
"""

import math

import numpy as np

from blindcomm.algorithms.volterra import VolterraState
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, bare_part
from blindcomm.numerics.lanes import (
    WIDTH,
    add,
    load,
    multiply,
    multiply_add,
    pairs,
    store,
    swap,
    total,
)

_FLOATS = 2 * WIDTH

# The state is one array (rank + 3, length). Row i is column i of W, and these rows follow.
G, _WU, _WG = -3, -2, -1


def fast_volterra(
    U: Array, state: VolterraState, mu1: Array, mu2: float
) -> tuple[Array, VolterraState]:
    """`volterra` in single precision."""
    real, rank, y = np.isrealobj(U), U.shape[1], np.empty(len(U), complex)
    floats = first_state(state.g)
    floats[:G] = packed(state.W.T)
    if len(U):
        adapt(floats, real, packed(U), mu1, mu2, y)
    W, g = unpacked(floats[:G], rank, real).T, unpacked(floats[G], rank, real)
    return y.real if real else y, VolterraState(W, g)


def packed(vectors: Array) -> Array:
    """Real or complex vectors (..., rank) in the recursion's layout, (..., length)."""
    real, rank = np.isrealobj(vectors), vectors.shape[-1]
    length = -(-rank * (1 if real else 2) // _FLOATS) * _FLOATS
    floats = np.zeros((*vectors.shape[:-1], length), np.float32)
    (floats if real else floats.view(np.complex64))[..., :rank] = vectors
    return floats


def unpacked(floats: Array, rank: int, real: bool) -> Array:
    """The inverse of `packed`."""
    values = floats if real else floats.view(np.complex64)
    return values[..., :rank].astype(float if real else complex)


def first_state(g: Array) -> Array:
    """W = 0, and the filter g (rank,)."""
    floats = packed(g)
    state = np.zeros((len(g) + 3, len(floats)), np.float32)
    state[G] = floats
    return state


@bare_kernel
def adapt(
    state: Array, real: bool, rows: Array, steps: Array, filter_step: float, y: Array
) -> None:
    """The published recursions over `packed` rows u. y (count,) gets the outputs u^H g."""
    g, wu, wg = state[G], state[_WU], state[_WG]
    # The sweep of n = -1 changes nothing, and only forms the first W u.
    for n in range(-1, len(rows)):
        u, gain = rows[max(n, 0)], 0.0
        if n >= 0:
            y[n] = _inner(u, g)
            gain = _normalized(steps[n], u) * (1 - _real_inner(u, wu))
        _update(state, real, u, np.float32(gain), rows[min(n + 1, len(rows) - 1)])
        if n >= 0:
            _follow(g, wg, np.float32(filter_step))


@bare_kernel
def adapt_matrix(state: Array, real: bool, rows: Array, steps: Array) -> float:
    """The recursion of W alone, which g does not enter. Returns the sum of (1 - u^H W u)^2.

    It needs only one triangle of W, and so takes a third of the time of `adapt`.
    """
    errors = form = 0.0
    for n in range(-1, len(rows)):
        u, gain = rows[max(n, 0)], 0.0
        if n >= 0 and steps[n]:
            gain = _normalized(steps[n], u) * (1 - form)
            errors += (1 - form) ** 2
        form = _update_triangle(state, real, u, np.float32(gain), rows[min(n + 1, len(rows) - 1)])
    for i in range(len(state) + G):
        for k in range(i):
            if real:
                state[k, i] = state[i, k]
            else:
                state[k, 2 * i], state[k, 2 * i + 1] = state[i, 2 * k], -state[i, 2 * k + 1]
    return errors


@bare_kernel
def adapt_to_stops(
    state: Array,
    real: bool,
    rows: Array,
    steps: Array,
    filter_step: float,
    y: Array,
    stops: Array,
    lead: int,
    path: Array,
) -> float:
    """Run over the rows, and note g in the `path` after each of the `stops`.

    g does not enter W, so it runs only for `lead` rows ahead of each stop and of the end. Returns
    the sum of (1 - u^H W u)^2 over the other rows.
    """
    errors, at = 0.0, 0
    for k in range(len(stops) + 1):
        stop = stops[k] if k < len(stops) else len(rows)
        split = max(stop - lead, at)
        if split > at:
            errors += adapt_matrix(state, real, rows[at:split], steps[at:])
        if stop > split:
            adapt(state, real, rows[split:stop], steps[split:], filter_step, y[split:])
        for i in range(state.shape[1] if k < len(stops) else 0):
            path[k, i] = state[G, i]
        at = stop
    return errors


@bare_kernel
def restart_matrix(state: Array, real: bool, move: Array, momentum: float) -> None:
    """g <- (g + momentum move) / norm, and then W = g g^H."""
    _follow(state[G], move, np.float32(momentum))
    for i in range(len(state) + G):
        for k in range(state.shape[1]):
            state[i, k] = 0
    _update(state, real, state[G], np.float32(1), state[G])


@bare_kernel
def distance(a: Array, b: Array, real: bool) -> float:
    """1 - |a^H b|^2 of two `packed` unit vectors."""
    return 1 - (_real_inner(a, b) if real else abs(_inner(a, b))) ** 2


@bare_part
def _normalized(step: float, u: Array) -> float:
    return step / (1 + step * _real_inner(u, u) ** 2)


@bare_part
def _real_inner(u: Array, v: Array) -> float:
    sums = pairs(np.float32(0), np.float32(0))
    for k in range(0, len(u), _FLOATS):
        sums = multiply_add(load(u, k), load(v, k), sums)
    both = total(sums)
    return float(both.real + both.imag)


@bare_part
def _inner(u: Array, v: Array) -> complex:
    """u^H v. Of real vectors, only the real part has a meaning."""
    sums = pairs(np.float32(0), np.float32(0))
    for k in range(0, len(u), _FLOATS):
        sums = multiply_add(load(u, k), swap(load(v, k)), sums)
    crossed = total(sums)
    return complex(_real_inner(u, v), crossed.real - crossed.imag)


@bare_part
def _update(state: Array, real: bool, u: Array, gain: np.float32, coming: Array) -> None:
    """W += gain u u^H, and in the same sweep over W its products with `coming` and with g."""
    g, length = state[G], len(u)
    zero, times_j = pairs(np.float32(0), np.float32(0)), pairs(np.float32(-1), np.float32(1))
    for k in range(0, length, _FLOATS):
        scaled = multiply(load(u, k), pairs(gain, gain))
        wu = wg = wu_im = wg_im = zero
        if real:
            for i in range(len(state) + G):
                column = multiply_add(scaled, pairs(u[i], u[i]), load(state, i * length + k))
                store(state, i * length + k, column)
                wu = multiply_add(column, pairs(coming[i], coming[i]), wu)
                wg = multiply_add(column, pairs(g[i], g[i]), wg)
        else:
            turned = multiply(swap(load(u, k)), pairs(gain, -gain))
            for i in range(len(state) + G):
                re, im = np.uintp(2 * i), np.uintp(2 * i + 1)
                column = multiply_add(scaled, pairs(u[re], u[re]), load(state, i * length + k))
                column = multiply_add(turned, pairs(u[im], u[im]), column)
                store(state, i * length + k, column)
                wu = multiply_add(column, pairs(coming[re], coming[re]), wu)
                wu_im = multiply_add(column, pairs(coming[im], coming[im]), wu_im)
                wg = multiply_add(column, pairs(g[re], g[re]), wg)
                wg_im = multiply_add(column, pairs(g[im], g[im]), wg_im)
        store(state[_WU], k, multiply_add(swap(wu_im), times_j, wu))
        store(state[_WG], k, multiply_add(swap(wg_im), times_j, wg))


@bare_part
def _update_triangle(state: Array, real: bool, u: Array, gain: np.float32, coming: Array) -> float:
    """W += gain u u^H in the blocks on and above the diagonal. Returns coming^H W coming."""
    rank, length, block = len(state) + G, len(u), _FLOATS if real else WIDTH
    zero, times_j = pairs(np.float32(0), np.float32(0)), pairs(np.float32(-1), np.float32(1))
    form = zero
    for k in range(0, length, _FLOATS):
        scaled = multiply(load(u, k), pairs(gain, gain))
        turned = multiply(swap(load(u, k)), pairs(gain, -gain))
        first = k if real else k // 2
        wu = wu_im = zero
        for i in range(rank - 1, first - 1, -1):
            if i == first + block - 1:  # the blocks above the diagonal stand for those below it too
                wu, wu_im = add(wu, wu), add(wu_im, wu_im)
            re, im = np.uintp(i if real else 2 * i), np.uintp(2 * i + 1)
            column = multiply_add(scaled, pairs(u[re], u[re]), load(state, i * length + k))
            if not real:
                column = multiply_add(turned, pairs(u[im], u[im]), column)
                wu_im = multiply_add(column, pairs(coming[im], coming[im]), wu_im)
            wu = multiply_add(column, pairs(coming[re], coming[re]), wu)
            store(state, i * length + k, column)
        form = multiply_add(multiply_add(swap(wu_im), times_j, wu), load(coming, k), form)
    both = total(form)
    return float(both.real + both.imag)


@bare_part
def _follow(g: Array, wg: Array, step: np.float32) -> None:
    """g <- (g + step W g) / norm."""
    for k in range(0, len(g), _FLOATS):
        store(g, k, multiply_add(load(wg, k), pairs(step, step), load(g, k)))
    scale = np.float32(1 / math.sqrt(_real_inner(g, g)))
    for k in range(0, len(g), _FLOATS):
        store(g, k, multiply(load(g, k), pairs(scale, scale)))
