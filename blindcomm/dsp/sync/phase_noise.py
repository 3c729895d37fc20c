"""The carrier's phase as a random walk on a ring of test angles: a hidden Markov chain.

It weighs each turn of the phase against what the walk makes likely, so it slips a cycle far less
often than a window or a loop does.
"""

import math
from typing import NamedTuple

import numpy as np

from blindcomm.dsp.spectra import lowest
from blindcomm.dsp.sync.frequency import FREQUENCY_SYMBOLS, line_values, ramp, strongest_line
from blindcomm.dsp.sync.phase_search import GROUP, angle_costs, angle_count
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel

_EVIDENCE = 8.0  # nats by which a moving carrier must explain the values better than a still one
# Variances of the walk's step from group to group, in squared steps of the ring.
_VARIANCES = (0.002, 0.015, 0.1, 0.5, 2.0, 6.0)
_REACH = 7
_CHUNK_SYMBOLS = 1 << 16
_OVERLAP_SYMBOLS = 2048
_OUTLIER = 1e-9


class Motion(NamedTuple):
    """The model of a carrier."""

    cycles: float
    """Its frequency, in cycles a symbol."""
    variance: float
    """Of its walk; 0 where there is no phase noise."""
    angle: float
    """Its phase in radians, if it has neither."""


def find_carrier(y: Array, alphabet: Alphabet, noise: float) -> Array:
    """The phasors that turn the alphabet into y (count,), which has the alphabet's scale.

    The phasors are all equal where no motion shows.
    """
    motion = likeliest_motion(y, alphabet, noise)
    if motion.cycles or motion.variance or len(y) > FREQUENCY_SYMBOLS:
        return carrier_along(y, alphabet, noise, motion)
    return np.full(len(y), np.exp(1j * motion.angle))


def likeliest_motion(
    y: Array, alphabet: Alphabet, noise: float, offset: bool = True, price: float = 0.0
) -> Motion:
    """The model that suits the end of y best. Any motion must gain `price` nats a symbol."""
    y, order = y[-FREQUENCY_SYMBOLS:], alphabet.symmetry
    cycles = strongest_line(line_values(y, alphabet))[0] / order if offset else 0.0
    levels, price = {}, _EVIDENCE + price * len(y)
    for rate in (0.0, cycles) if abs(cycles) * order * len(y) > 0.25 else (0.0,):
        costs = angle_costs(y * ramp(-rate, len(y)) if rate else y, alphabet, noise)
        (column,), (cost,) = lowest(costs.sum(axis=0, dtype=float)[None])
        angle, count = 2 * math.pi * column / (order * costs.shape[1]), costs.shape[1]
        last = -cost - math.log(count)
        levels[Motion(rate, 0.0, angle)] = last - price * bool(rate)
        weights, scale = _scaled(costs)
        for variance in _VARIANCES:
            level = scale + walk(weights, variance, 1)[0]
            if level < last - 1:  # the likelihood has a single peak over the variance
                break
            levels[Motion(rate, variance, angle)] = level - price - _EVIDENCE * bool(rate)
            last = level
    return max(levels, key=lambda motion: levels[motion])


def carrier_along(y: Array, alphabet: Alphabet, noise: float, motion: Motion) -> Array:
    """The carrier's phasors under this model: the mean of the forward-backward algorithm."""
    # An error in the frequency is too slow to show as phase noise, but must be followed too.
    variance = motion.variance or _VARIANCES[0] / (1 if len(y) > FREQUENCY_SYMBOLS else 20)
    still, count, found = y * ramp(-motion.cycles, len(y)), angle_count(alphabet), []
    for start in range(0, len(y), _CHUNK_SYMBOLS):
        part = slice(max(start - _OVERLAP_SYMBOLS, 0), start + _CHUNK_SYMBOLS + _OVERLAP_SYMBOLS)
        weights = _scaled(angle_costs(still[part], alphabet, noise))[0]
        means = walk(weights, variance, 2)[1] @ ramp(1 / count, count)
        found.append(means[(start - part.start) // GROUP :][: _CHUNK_SYMBOLS // GROUP])
    angles = np.unwrap(np.angle(np.concatenate(found))) / alphabet.symmetry
    time, centres = np.arange(len(y)), (np.arange(len(angles)) + 0.5) * GROUP - 0.5
    phase = 2 * np.pi * motion.cycles * time + np.interp(time, centres, angles)
    return np.asarray(np.exp(1j * phase))


def _scaled(costs: Array) -> tuple[Array, float]:
    """Likelihoods scaled to a largest of 1 in each group, and the log of all the scales."""
    least = costs.min(axis=1, keepdims=True)
    weights = np.add(np.exp(np.maximum(least - costs, -80)), _OUTLIER, dtype=float)
    return weights, -float(least.sum(dtype=float))


def walk(weights: Array, variance: float, directions: int) -> tuple[float, Array]:
    """The log likelihood of a walk; with two directions, also each angle's chance in each group."""
    shifts = np.abs(np.arange(-_REACH, _REACH + 1))
    if variance < 0.5:
        steps = (shifts == 0) * (1 - variance) + (shifts == 1) * variance / 2
    else:
        steps = np.exp(-(shifts**2) / (2 * variance))
    steps, count = steps[steps > 0], weights.shape[1]
    chances, work = weights.copy(), np.empty((2, count + len(steps) - 1))
    return _propagate(weights, steps / steps.sum(), directions, chances, work), chances


@bare_kernel
def _propagate(weights: Array, steps: Array, directions: int, chances: Array, work: Array) -> float:
    groups, count = weights.shape
    belief, ring, reach, level = work[0], work[1], len(steps) // 2, 0.0
    for backward in range(directions):
        for k in range(count):
            belief[k] = 1 / count
        for done in range(groups):
            group, total = groups - 1 - done if backward else done, 0.0
            for k in range(count):
                chances[group, k] *= belief[k]
                ring[reach + k] = belief[k] * weights[group, k]
                total += ring[reach + k]
                belief[k] = 1e-100
            for k in range(reach):
                ring[k], ring[reach + count + k] = ring[count + k], ring[reach + k]
            for j in range(len(steps)):
                share = steps[j] / total
                for k in range(count):
                    belief[k] += share * ring[k + j]
            level += math.log(total) / directions
    return level
