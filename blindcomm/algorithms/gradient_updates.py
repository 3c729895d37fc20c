"""The ways in which `gradient_loop` takes the updates g <- g + mu e conj(u) of a block.

`settings` are the step, the error's limit, and whether the output is real. `weights` hold conj(g)
with the oldest tap first, and the samples u start two symbols before the first output. Each way
gives the sum of |e / y|^2, which is the cost of CMA.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numba.extending import overload

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import PART, bare_part, inline, squared
from blindcomm.numerics.lanes import (
    AT_ONCE,
    WIDTH,
    add,
    add_products,
    add_totals,
    clip,
    load,
    multiply,
    multiply_add,
    pairs,
    store,
    swap,
    totals,
)

GROUP = 2 * WIDTH
"""The symbols that share an update by the block."""
_INSIDE = np.repeat([1 + 1j, 0], GROUP).astype(np.complex64)  # masks a last, shorter group
_TINY = np.float32(1e-12)
REGULARIZER = 0.01  # of a normalized step, as a share of the mean |u|^2


class Rule(Protocol):
    """A named tuple of constants and state, for which the loop is compiled on its first use."""

    def error(self, y: complex, n: int) -> complex:
        """e = -dJ/dy* of a cost J, for the output y at instant n."""


def error(self: Rule, y: complex, n: int) -> complex:
    """`self.error(y, n)`, in the form that compiled code can call."""
    return self.error(y, n)


def _method(self: Any, y: Any, n: Any) -> Callable[..., Any]:
    method: Callable[..., Any] = self.instance_class.error
    return method


overload(error, strict=False, jit_options=PART)(_method)


@inline
def _clipped(value: np.float32, limit: np.float32) -> np.float32:
    """NaN stays NaN."""
    return limit if value > limit else -limit if value < -limit else value


@bare_part
def update_by_block(
    moduli: tuple[np.float32, np.float32, np.float32],
    settings: tuple[np.float32, np.float32, bool],
    shape: tuple[int, int, int],
    u: Array,
    weights: Array,
    held: Array,
    y: Array,
    count: int,
) -> float:
    """Block LMS: the filter stands still for 16 outputs, and then takes the sum of their updates.

    With a small step it behaves as the recursion by symbol does. The outputs do not wait for each
    other, so they fill the processor's vector lanes. They go to y. u has a row for each
    sampling phase and sensor, and `shape` is a row's length, the rows, and the number of weights.

    The error is CMA's or MMA's: each part of y times its target in `moduli`, less its square, and
    less the other part's square times the third entry.
    """
    (step, limit, real), (length, rows, size) = settings, shape
    zero, one, end = np.float32(0), np.float32(1), rows * length
    kept, conjugate = pairs(one, np.float32(not real)), pairs(one, -np.float32(not real))
    cost, low, high = pairs(zero, zero), pairs(-limit, -limit), pairs(limit, limit)
    for n in range(0, count, GROUP):
        a0 = a1 = b0 = b1 = pairs(zero, zero)
        at = 2
        for k in range(size):
            re = pairs(weights[k].real, weights[k].real)
            im = pairs(weights[k].imag, weights[k].imag)
            u0, u1 = load(u, n + at), load(u, n + at + WIDTH)
            a0, a1 = multiply_add(re, u0, a0), multiply_add(re, u1, a1)
            b0, b1 = multiply_add(im, u0, b0), multiply_add(im, u1, b1)
            store(held, k * GROUP, u0)  # from here they load twice as fast, since they are aligned
            store(held, k * GROUP + WIDTH, u1)
            at = at + length if at + length < end else at + length - end + 1
        y0 = multiply_add(swap(b0), conjugate, multiply(a0, kept))
        y1 = multiply_add(swap(b1), conjugate, multiply(a1, kept))
        store(y, n, y0)
        store(y, n + WIDTH, y1)
        gap0, gap1 = _gaps(moduli, y0), _gaps(moduli, y1)
        if count - n < GROUP:
            gap0 = multiply(gap0, load(_INSIDE, GROUP - count + n))
            gap1 = multiply(gap1, load(_INSIDE, GROUP - count + n + WIDTH))
        cost = multiply_add(gap0, gap0, multiply_add(gap1, gap1, cost))
        e0, e1 = clip(multiply(y0, gap0), low, high), clip(multiply(y1, gap1), low, high)
        e = multiply(e0, pairs(step, step)), multiply(e1, pairs(step, step))
        turned = multiply(swap(e0), pairs(-step, step)), multiply(swap(e1), pairs(-step, step))
        for k in range(0, size, 4):
            first, second = _products(e, turned, held, k), _products(e, turned, held, k + 1)
            third, fourth = _products(e, turned, held, k + 2), _products(e, turned, held, k + 3)
            add_totals(weights, k, (first, second, third, fourth))
    for k in range(size, len(weights)):
        weights[k] = 0
    return totals(cost, cost).real  # type: ignore[no-any-return]


@bare_part
def update_side_by_side(
    moduli: tuple[np.float32, np.float32, np.float32],
    settings: tuple[Array, np.float32, bool, bool],
    shape: tuple[int, int],
    u: Array,
    weights: Array,
    lanes: Array,
    work: Array,
    count: int,
) -> None:
    """`update_by_block` for the eight bursts in `lanes`, in little more than half of the time.

    u and `work` hold a vector where a single burst has a number, and u starts with the first
    regressor. `shape` is the vectors that a symbol moves it on by, and the number of weights. The
    step is the first of three vectors. The second gets the costs, and the third the samples' energy
    if the last setting asks for that.
    """
    (steps, limit, real, measures), hop, size = settings, shape[0] * WIDTH, shape[1] * WIDTH
    zero, one = np.float32(0), np.float32(1)
    kept, conjugate = pairs(one, np.float32(not real)), pairs(one, -np.float32(not real))
    low, high, step = pairs(-limit, -limit), pairs(limit, limit), load(steps, 0)
    cost = energy = nothing = pairs(zero, zero)
    y, g, errors = work[0], work[1], work[2]  # g has the real parts, and then the imaginary ones
    for lane in range(WIDTH):
        for k, w in enumerate(weights[lanes[lane], 0, : shape[1]]):
            at = np.uint64(k * WIDTH + lane)
            g[at], g[at + np.uint64(size)] = complex(w.real, w.real), complex(w.imag, w.imag)
    for first in range(0, count, GROUP):
        for n in range(first, first + GROUP, AT_ONCE):
            sums = more = nothing, nothing, nothing, nothing
            for k in range(0, size, WIDTH):
                re, im = load(g, k), load(g, size + k)
                sums = add_products(sums, re, im, u, n * hop + k, hop)
                if AT_ONCE > 2:
                    more = add_products(more, re, im, u, (n + 2) * hop + k, hop)
            both = sums + more
            for i in range(AT_ONCE):
                output = multiply_add(swap(both[2 * i + 1]), conjugate, multiply(both[2 * i], kept))
                store(y, (n + i) * WIDTH, output)
        for i in range(GROUP):
            output = load(y, (first + i) * WIDTH)
            gap = _gaps(moduli, output) if first + i < count else nothing
            cost = multiply_add(gap, gap, cost)
            store(errors, i * WIDTH, multiply(clip(multiply(output, gap), low, high), step))
        for k in range(0, size, 2 * WIDTH):
            sums = nothing, nothing, nothing, nothing
            for i in range(GROUP):
                e = load(errors, i * WIDTH)
                sums = add_products(sums, e, swap(e), u, (first + i) * hop + k, WIDTH)
            for i in range(2 if k + WIDTH < size else 1):
                re, im = (sums[2], sums[3]) if i else (sums[0], sums[1])
                im, j = multiply(im, pairs(-one, one)), k + i * WIDTH
                store(g, j, add(load(g, j), add(re, swap(re))))
                store(g, size + j, add(load(g, size + j), add(im, swap(im))))
    for lane in range(WIDTH):
        own = weights[lanes[lane], 0]
        for k in range(shape[1] if steps[lane].real else 0):
            at = np.uint64(k * WIDTH + lane)
            own[k] = complex(g[at].real, g[at + np.uint64(size)].real)
    for k in range(0, count * hop * measures, 2 * WIDTH):
        now, later = load(u, k), load(u, k + WIDTH)
        energy = add(energy, multiply_add(now, now, multiply(later, later)))
    store(steps, WIDTH, cost)
    store(steps, 2 * WIDTH, energy)


@bare_part
def _gaps(moduli: tuple[np.float32, np.float32, np.float32], y: Any) -> Any:
    one, squares = np.float32(1), multiply(y, y)
    gap = multiply_add(squares, pairs(-one, -one), pairs(moduli[0], moduli[1]))
    return multiply_add(swap(squares), pairs(-moduli[2], -moduli[2]), gap)


@bare_part
def _products(e: Any, turned: Any, held: Array, k: int) -> Any:
    """Terms that add up to the real and the imaginary part of conj(e) u; `turned` is j e."""
    u0, u1 = load(held, k * GROUP), load(held, k * GROUP + WIDTH)
    re = multiply_add(e[0], u0, multiply(e[1], u1))
    return re, multiply_add(turned[0], u0, multiply(turned[1], u1))


@bare_part
def update_by_symbol(
    rule: Rule,
    settings: tuple[np.float32, np.float32, bool],
    extras: tuple[float, bool] | None,
    shape: tuple[int, int, int],
    u: Array,
    weights: Array,
    lags: Array,
    y: Array,
) -> float:
    """The recursion as published, with two symbols always in flight.

    Taken literally, it waits for each update before it can form the next output. This gets the same
    output a step early, from y(n) = g(n-1) u(n) + step e(n-1) conj(u(n-1)) u(n).

    `weights[1]` masks the weights in use. `extras` are leakage and normalization, and with None
    they are compiled out. `shape` is the first output's instant, the values that a symbol moves u
    on by, and the number of weights.
    """
    (step, limit, real), (first, hop, size) = settings, shape
    zero, one = np.float32(0), np.float32(1)
    imaginary, cost = np.float32(not real), zero
    _lagged_products(u, hop, size, lags[0], lags[1, : len(y) + 2])
    older_re = older_im = last_re = last_im = zero
    older_keep = last_keep = one
    for n in range(len(y) + 2):  # the last two turns only apply the last updates
        if extras is not None:
            for k in range(0, weights.shape[1], WIDTH):
                store(weights, k, multiply(load(weights, k), pairs(older_keep, older_keep)))
        early = _update_and_filter(u, n * hop, hop, weights, older_re, older_im)
        older_re, older_im, older_keep = last_re, last_im, last_keep
        if n < len(y):
            lag = lags[1, n + 1]
            re = early.real * last_keep + (last_re * lag.real - last_im * lag.imag)
            im = early.imag * last_keep + (last_re * lag.imag + last_im * lag.real)
            y[n] = output = complex(re, im * imaginary)
            e, taken = error(rule, output, first + n), step
            if extras is not None:
                taken = step / _energy(u[(n + 2) * hop :], size) if extras[1] else step
                last_keep = one - taken * np.float32(extras[0])
            cost += np.float32(squared(e)) / (np.float32(squared(output)) + _TINY)
            last_re = taken * _clipped(np.float32(e.real), limit)
            last_im = taken * _clipped(np.float32(e.imag), limit)
    return cost  # type: ignore[return-value]


@bare_part
def _energy(u: Array, size: int) -> np.float32:
    energy = np.float32(REGULARIZER * size)
    for k in range(size):
        energy += u[k].real * u[k].real + u[k].imag * u[k].imag
    return energy


@bare_part
def _lagged_products(u: Array, hop: int, size: int, products: Array, lags: Array) -> None:
    """lags[n] = conj(u(n)) u(n + 1), as a sliding sum over the regressor."""
    later = u[hop:]
    for k in range((len(lags) - 1) * hop + size):
        products[k] = u[k].conjugate() * later[k]
    total, entering = np.complex64(0), products[size:]
    for k in range(size):
        total += products[k]
    lags[0], n, left = total, np.uint64(1), hop
    for k in range((len(lags) - 1) * hop):
        total += entering[k] - products[k]
        lags[n], left = total, left - 1
        if left == 0:
            n, left = n + np.uint64(1), hop


@bare_part
def _update_and_filter(
    u: Array, at: int, hop: int, weights: Array, re: np.float32, im: np.float32
) -> Any:
    """Apply the update re + j im of two symbols ago, and return g u(n)."""
    one, size = np.float32(1), weights.shape[1]
    along, across, last = pairs(re, re), pairs(im, -im), size - WIDTH
    # Only the last vector has spare lanes, which must stay zero.
    old = multiply(load(u, at + last), load(weights, size + last))
    now = load(u, at + 2 * hop + last)
    g = multiply_add(across, swap(old), multiply_add(along, old, load(weights, last)))
    store(weights, last, g)
    out_re, out_im = multiply(g, now), multiply(g, swap(now))
    for k in range(0, last, WIDTH):
        old, now = load(u, at + k), load(u, at + 2 * hop + k)
        g = multiply_add(across, swap(old), multiply_add(along, old, load(weights, k)))
        store(weights, k, g)
        out_re, out_im = multiply_add(g, now, out_re), multiply_add(g, swap(now), out_im)
    return totals(out_re, multiply(out_im, pairs(one, -one)))
