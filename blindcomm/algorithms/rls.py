"""Recursive least squares, for known symbols and for the RLS-CMA of Chen and others (2004)."""

from typing import NamedTuple

import numpy as np

from blindcomm.algorithms.gradient_updates import Rule, error
from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array, join_parts, stack_parts
from blindcomm.numerics.compiled import bare_kernel, squared
from blindcomm.numerics.convolution import output_length

MAX_WEIGHTS = 512

_LEVEL_RATE = 1 / 8
_SILENT = 0.03  # of the mean power
_REPAIR_SYMBOLS = 16  # rounding makes the inverse lose its symmetry, at the rate of forgetting


class Memory(NamedTuple):
    """A symbol is forgotten at the rate last + (first - last) / (1 + t / decay)^2."""

    first: float
    last: float
    decay: float
    prior: float
    """The start counts as this many symbols of white samples."""
    guarded: bool = True
    """Whether to stop forgetting in silence, and where the samples lack a direction."""


def check_weights(name: str, weights: int) -> None:
    if weights > MAX_WEIGHTS:
        raise InputError(f"{name!r} takes at most {MAX_WEIGHTS} weights, got {weights}")


def rls(
    x: Array,
    scale: float,
    sps: int,
    start: Array,
    rule: Rule,
    memory: Memory,
    passes: list[range],
    marks: Array,
    real: bool,
    modulus: bool = False,
) -> tuple[Array, Array, Array]:
    """Adapt the filter `start` (taps, sensors) on `scale * x`, over the outputs of each pass.

    The update is g += e P conj(u) / (1 + w u P conj(u)), where P inverts the fading sum of
    w conj(u) u. The weight w is 1, or |y|^2 with `modulus`. Returns the latest outputs, and at
    each mark the filters for x and the instant.
    """
    stacked = real and np.iscomplexobj(x)
    if stacked:
        x, start = stack_parts(x, 0), stack_parts(start.conj(), 1)
    taps, sensors = start.shape
    padded = np.zeros((x.shape[1] + 2 * (taps - 1), sensors), complex)
    padded[taps - 1 : taps - 1 + x.shape[1]] = x.T * scale
    y = np.zeros(output_length(x.shape[1], taps, sps), complex)
    path = np.empty((len(marks), start.size), complex)
    path[0] = weights = start[::-1].astype(complex).ravel()
    inverse = np.array([np.eye(start.size) / memory.prior, np.zeros((start.size, start.size))])
    instants = np.zeros_like(marks)
    work, clock = np.empty((4, start.size)), np.zeros(2)
    for outputs in passes:
        due = (clock[1] < marks) & (marks <= clock[1] + len(outputs))
        instants[due] = outputs.start + outputs.step * (marks[due] - clock[1] - 1)
        route = (outputs.start, outputs.stop, outputs.step, sps * sensors, modulus)
        _run(
            rule, (*memory, clock), route, padded.ravel(), (weights, inverse, work), marks, path, y
        )
    with np.errstate(invalid="ignore"):
        filters = path.reshape(-1, taps, sensors)[:, ::-1] * scale
        if stacked:
            filters = join_parts(filters.real, -1).conj()
    return y, filters[:, None], instants


@bare_kernel
def _run(
    rule: Rule,
    memory: tuple[float, float, float, float, bool, Array],
    route: tuple[int, int, int, int, bool],
    samples: Array,
    state: tuple[Array, Array, Array],
    marks: Array,
    path: Array,
    y: Array,
) -> None:
    first, last, decay, prior, guarded, clock = memory
    weights, inverse, work = state
    size, mark, level = len(weights), 0, 1.0
    p_re, p_im, u_re, u_im, k_re, k_im = inverse[0], inverse[1], work[0], work[1], work[2], work[3]
    for n in range(route[0], route[1], route[2]):
        u, output, power = samples[n * route[3] :], 0j, 0.0
        for i in range(size):
            output += weights[i] * u[i]
            power += squared(u[i])
            u_re[i], u_im[i] = u[i].real, u[i].imag
        y[n] = output
        # A modulus can be had from faint noise too, with taps that the signal would then blow up.
        level += (power / size - level) * _LEVEL_RATE
        silent = guarded and route[4] and level < _SILENT
        e = 0j if silent else error(rule, output, n)
        weight = squared(output) if route[4] and not silent else (1.0 if e else 0.0)
        gain = trace = 0.0
        for i in range(size):
            re = im = 0.0
            for j in range(size):
                re += p_re[i, j] * u_re[j] + p_im[i, j] * u_im[j]
                im += p_im[i, j] * u_re[j] - p_re[i, j] * u_im[j]
            k_re[i], k_im[i] = re, im
            gain += u_re[i] * re - u_im[i] * im
            trace += p_re[i, i]
        # Where a direction holds no signal, P would grow for ever.
        keep = 1 - last - (first - last) / (1 + clock[0] / decay) ** 2
        keep = 1.0 if guarded and trace * prior > 1e9 * size and keep > 0 else keep
        keep = 1.0 if guarded and (power < 1e-9 * size or weight == 0) else keep
        share, grow = 1 / (keep + weight * gain), 1 / max(keep, 0.0)
        for i in range(size):
            weights[i] += e * share * complex(k_re[i], k_im[i])
            re, im = weight * share * k_re[i], weight * share * k_im[i]
            for j in range(size):
                p_re[i, j] = (p_re[i, j] - re * k_re[j] - im * k_im[j]) * grow
                p_im[i, j] = (p_im[i, j] - im * k_re[j] + re * k_im[j]) * grow
        clock[0] += min(1.0, 4 * power / size)
        clock[1] += 1
        for i in range(size if n % _REPAIR_SYMBOLS == 0 else 0):
            p_im[i, i] = 0.0
            for j in range(i):
                p_re[j, i], p_im[j, i] = p_re[i, j], -p_im[i, j]
        while marks[mark] < clock[1]:
            mark += 1
        for i in range(size if marks[mark] == clock[1] else 0):
            path[mark, i] = weights[i]
