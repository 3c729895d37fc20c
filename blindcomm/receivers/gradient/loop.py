"""The one compiled loop of the gradient equalizers.

The textbook recursion waits for each update before it can form the next output. This loop gets the
same output one step early, from y(n) = g(n-1) u(n) + step e(n-1) conj(u(n-1)) u(n), so that two
symbols are always in flight.
"""

import math
from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import inline, kernel
from blindcomm.numerics.convolution import output_length
from blindcomm.numerics.lanes import (
    WIDTH,
    fold,
    load,
    multiply,
    multiply_add,
    pairs,
    store,
    swap,
    total,
)
from blindcomm.receivers.gradient.errors import Rule, error

_BLOCK = 256  # symbols that are gathered at a time, and share a step


class Schedule(NamedTuple):
    """step(t) = last + (first - last) exp(-t / decay), with t in symbols that are not silence."""

    first: float
    last: float
    decay: float
    limit: float
    """Each part of the error is clipped to this size."""


def adapt(
    x: Array,
    scale: float,
    sps: int,
    start: Array,
    rule: Rule,
    schedule: Schedule,
    marks: Array,
    real: bool,
) -> tuple[Array, Array]:
    """Adapt the filter `start` (taps, sensors) on `scale * x`, round and round the samples.

    `marks` are rising counts of symbols, and the last ends a pass. Returns the outputs of the last
    pass, and the filters for x at each mark (marks, taps, sensors). With `real`, the output is the
    real part of the filter's.
    """
    taps, sensors = start.shape
    if x.dtype == np.complex64 and x.flags.c_contiguous:
        single, rest = x.view(), scale
    else:
        single, rest = np.multiply(x, scale, out=np.empty(x.shape, np.complex64)), 1.0
    parts = single.view(np.float32)
    parts.flags.writeable = False
    # The loop holds conj(g), oldest tap first, so that a regressor is a run of the samples.
    weights = np.zeros(-(-start.size // WIDTH) * WIDTH, np.complex64)
    weights[: start.size] = start[::-1].conj().ravel()
    y = np.empty(output_length(x.shape[1], taps, sps), np.complex64)
    path = np.empty((len(marks), len(weights)), np.complex64)
    _run(parts, rest, sps, taps, weights, rule, schedule, marks, real, y, path)
    filters = path[:, : start.size].reshape(-1, taps, sensors)[:, ::-1].conj()
    with np.errstate(invalid="ignore"):
        return y, filters * np.float64(scale)


@kernel
def _gather(parts: Array, first: int, count: int, scale: np.float32, buffer: Array) -> float:
    """Copy `count` instants from `first` on, sensors side by side; returns their mean power."""
    sensors = len(parts)
    low, high = max(first, 0), min(first + count, parts.shape[1] // 2)
    if high - low < count:
        buffer[:] = 0
    power = np.float32(0)
    target = buffer[2 * (low - first) * sensors :]
    for sensor in range(sensors):
        source = parts[sensor, 2 * low : 2 * high]
        if sensors == 1:
            for n in range(len(source)):
                target[n] = source[n] * scale
                power += target[n] * target[n]
        else:
            for n in range(len(source) // 2):
                re, im = source[2 * n] * scale, source[2 * n + 1] * scale
                target[2 * (n * sensors + sensor)] = re
                target[2 * (n * sensors + sensor) + 1] = im
                power += re * re + im * im
    return float(power) / (count * sensors)


@inline
def _step(
    u: Array, at: int, hop: int, weights: Array, mask: Array, re: np.float32, im: np.float32
) -> tuple[np.complex64, np.complex64]:
    """Apply the update re + j im of two symbols ago; returns g u(n) and conj(u(n-1)) u(n)."""
    zero, one = np.float32(0), np.float32(1)
    along, across, signs = pairs(re, re), pairs(im, -im), pairs(one, -one)
    out_re = out_im = lag_re = lag_im = pairs(zero, zero)
    for k in range(0, len(weights), WIDTH):
        inside = load(mask, k)
        old = multiply(load(u, at + k), inside)
        previous = multiply(load(u, at + hop + k), inside)
        now = load(u, at + 2 * hop + k)
        g = multiply_add(across, swap(old), multiply_add(along, old, load(weights, k)))
        store(weights, k, g)
        out_re, out_im = multiply_add(g, now, out_re), multiply_add(g, swap(now), out_im)
        lag_re = multiply_add(previous, now, lag_re)
        lag_im = multiply_add(previous, swap(now), lag_im)
    output = total(fold(out_re, multiply(out_im, signs)))
    return output, total(fold(lag_re, multiply(lag_im, signs)))


@kernel
def _run(
    parts: Array,
    scale: float,
    sps: int,
    taps: int,
    weights: Array,
    rule: Rule,
    schedule: Schedule,
    marks: Array,
    real: bool,
    y: Array,
    path: Array,
) -> None:
    hop, zero = sps * len(parts), np.float32(0)
    mask = np.zeros(len(weights), np.complex64)
    mask[: taps * len(parts)] = 1 + 1j
    u = np.zeros((_BLOCK + 4) * hop + len(weights), np.complex64)
    buffer, out = u.view(np.float32), y.view(np.float32)
    limit, imaginary = np.float32(schedule.limit), np.float32(not real)
    seen, time = 0, 0.0
    for mark in range(len(marks)):
        while seen < marks[mark]:
            first = seen % len(y)
            count = min(_BLOCK, len(y) - first, marks[mark] - seen)
            oldest = (first - 2) * sps - taps + 1
            power = _gather(parts, oldest, (count + 1) * sps + taps, np.float32(scale), buffer)
            falling = (schedule.first - schedule.last) * math.exp(-time / schedule.decay)
            step = np.float32(schedule.last + falling)
            older_re = older_im = last_re = last_im = zero
            block = out[2 * first :]
            for n in range(count):
                early, lag = _step(u, n * hop, hop, weights, mask, older_re, older_im)
                re = early.real + last_re * lag.real - last_im * lag.imag
                im = (early.imag + last_re * lag.imag + last_im * lag.real) * imaginary
                block[2 * n], block[2 * n + 1] = re, im
                error_re, error_im = error(re, im, rule)
                older_re, older_im = last_re, last_im
                last_re = step * min(max(error_re, -limit), limit)
                last_im = step * min(max(error_im, -limit), limit)
            _step(u, count * hop, hop, weights, mask, older_re, older_im)
            _step(u, (count + 1) * hop, hop, weights, mask, last_re, last_im)
            seen += count
            time += count * min(1.0, 4 * power)
        for k in range(len(weights)):
            path[mark, k] = weights[k]
