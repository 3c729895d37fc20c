"""The two ways in which `gradient_loop` takes the updates g <- g + mu e conj(u) of a block.

`settings` are the step, the error's limit, and whether the output is real. `weights` hold conj(g)
with the oldest tap first, and the samples u start two symbols before the first output. Both ways
return the sum of |e / y|^2, which is the cost of CMA.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numba.extending import overload

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import PART, bare_part, inline, squared
from blindcomm.numerics.lanes import (
    WIDTH,
    add_totals,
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
    rule: Rule,
    settings: tuple[np.float32, np.float32, bool],
    shape: tuple[int, int, int, int],
    u: Array,
    weights: Array,
    work: Array,
    count: int,
) -> float:
    """Block LMS: the filter stands still for 16 outputs, and then takes the sum of their updates.

    With a small step it behaves as the recursion by symbol does. The outputs do not wait for each
    other, so they fill the processor's vector lanes. They go to `work[0]`. u has a row for each
    sampling phase and sensor, and `shape` is the first output's instant, a row's length, the rows,
    and the number of weights.
    """
    (step, limit, real), (instant, length, rows, size) = settings, shape
    zero, one, cost, end = np.float32(0), np.float32(1), np.float32(0), rows * length
    kept, conjugate = pairs(one, np.float32(not real)), pairs(one, -np.float32(not real))
    for n in range(0, count, GROUP):
        a0 = a1 = b0 = b1 = pairs(zero, zero)
        at, y, errors = 2, work[0, n:], work[1]
        for k in range(size):
            re, im = (
                pairs(weights[k].real, weights[k].real),
                pairs(weights[k].imag, weights[k].imag),
            )
            u0, u1 = load(u, n + at), load(u, n + at + WIDTH)
            a0, a1 = multiply_add(re, u0, a0), multiply_add(re, u1, a1)
            b0, b1 = multiply_add(im, u0, b0), multiply_add(im, u1, b1)
            at = _next_weight(at, length, end)
        store(y, 0, multiply_add(swap(b0), conjugate, multiply(a0, kept)))
        store(y, WIDTH, multiply_add(swap(b1), conjugate, multiply(a1, kept)))
        for i in range(GROUP):
            e, used = (
                np.complex64(error(rule, y[i], instant + n + i)),
                one if n + i < count else zero,
            )
            cost += used * (e.real * e.real + e.imag * e.imag) / (squared(y[i]) + _TINY)
            errors[i] = complex(
                used * step * _clipped(e.real, limit), used * step * _clipped(e.imag, limit)
            )
        steps, at, times_j = (load(errors, 0), load(errors, WIDTH)), 2, pairs(-one, one)
        turned = multiply(swap(steps[0]), times_j), multiply(swap(steps[1]), times_j)
        for k in range(0, size, 4):
            first, at = _products(steps, turned, u, n + at), _next_weight(at, length, end)
            second, at = _products(steps, turned, u, n + at), _next_weight(at, length, end)
            third, at = _products(steps, turned, u, n + at), _next_weight(at, length, end)
            fourth, at = _products(steps, turned, u, n + at), _next_weight(at, length, end)
            add_totals(weights, k, (first, second, third, fourth))
    for k in range(size, len(weights)):
        weights[k] = 0
    return cost  # type: ignore[return-value]


@bare_part
def _products(e: Any, turned: Any, u: Array, at: int) -> Any:
    """Terms that add up to the real and the imaginary part of conj(e) u; `turned` is j e."""
    u0, u1 = load(u, at), load(u, at + WIDTH)
    re = multiply_add(e[0], u0, multiply(e[1], u1))
    return re, multiply_add(turned[0], u0, multiply(turned[1], u1))


@bare_part
def _next_weight(at: int, length: int, end: int) -> int:
    """The next weight reads the next row, and after the last row the first, a symbol later."""
    return at + length if at + length < end else at + length - end + 1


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
    old, now = (
        multiply(load(u, at + last), load(weights, size + last)),
        load(u, at + 2 * hop + last),
    )
    g = multiply_add(across, swap(old), multiply_add(along, old, load(weights, last)))
    store(weights, last, g)
    out_re, out_im = multiply(g, now), multiply(g, swap(now))
    for k in range(0, last, WIDTH):
        old, now = load(u, at + k), load(u, at + 2 * hop + k)
        g = multiply_add(across, swap(old), multiply_add(along, old, load(weights, k)))
        store(weights, k, g)
        out_re, out_im = multiply_add(g, now, out_re), multiply_add(g, swap(now), out_im)
    return totals(out_re, multiply(out_im, pairs(one, -one)))
