"""The decision-directed phase-locked loop."""

import math
from typing import NamedTuple

import numpy as np

from blindcomm.dsp.sync.frequency import estimate_frequency, line_values
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, inline, squared
from blindcomm.numerics.slicing import Grid, nearest

_BANDWIDTHS = (0.004, 0.012, 0.036, 0.1, 0.25)
# A wider loop slips sooner, so it must lower the error by this factor.
_WORTHWHILE = 0.97
_TRIAL_SYMBOLS = 4096
_START_SYMBOLS = 128


class Lock(NamedTuple):
    """A loop that has settled on the first of some values."""

    state: Array
    """[exp(j phase), radians a symbol]."""
    bandwidth: float
    """The share of each phase error that it corrects at once."""
    error: float
    """The mean squared distance to its decisions."""


@inline
def advance(state: Array, value: complex, point: complex, bandwidth: float) -> None:
    """One step of a second-order loop, for a derotated value and its decision."""
    slip = bandwidth * (value.imag * point.real - value.real * point.imag)
    state[1] += slip * min(bandwidth / 8, 1 / 512)
    angle = slip + state[1].real
    square = angle * angle
    cosine = 1 - square * (1 / 2 - square * (1 / 24))
    phasor = state[0] * complex(cosine, angle * (1 - square * (1 / 6 - square * (1 / 120))))
    state[0] = phasor * (1 / math.sqrt(squared(phasor)))


@bare_kernel
def follow(values: Array, grid: Grid, state: Array, bandwidth: float, phasors: Array) -> float:
    """Run the loop over complex128 values; fills in what undoes each one's phase.

    Returns the mean squared distance to the decisions.
    """
    distance = 0.0
    for n in range(len(values)):
        phasors[n] = state[0].conjugate()
        value = values[n] * phasors[n]
        point = grid.points[nearest(value, grid)]
        distance += squared(value - point)
        advance(state, value, point, bandwidth)
    return distance / len(values)


def lock(values: Array, alphabet: Alphabet) -> Lock:
    """Settle a loop on the start of values (count,) that have the alphabet's scale.

    It runs backward to there from a feed-forward estimate, at the bandwidth that fits best.
    """
    values = values[:_TRIAL_SYMBOLS][::-1].astype(complex)
    line, order = line_values(values, alphabet), alphabet.symmetry
    rate = 2 * np.pi * estimate_frequency(line) / order
    head = line[:_START_SYMBOLS]
    phase = np.angle(head @ np.exp(-1j * order * rate * np.arange(len(head)))) / order
    best, phasors = Lock(np.array([1, 0j]), 0.0, math.inf), np.empty_like(values)
    for bandwidth in _BANDWIDTHS:
        state = np.array([np.exp(1j * phase), rate])
        error = follow(values, alphabet.grid, state, bandwidth, phasors)
        if error < _WORTHWHILE * best.error:
            best = Lock(np.array([phasors[-1].conjugate(), -state[1]]), bandwidth, error)
    return best


def loop_phasors(values: Array, alphabet: Alphabet, settled: int) -> Array:
    """What undoes the phase of each value. The loop starts at `settled`, and runs both ways."""
    values = values.astype(complex)
    found, phasors = lock(values[settled:], alphabet), np.empty_like(values)
    if settled:
        state = found.state * [1, -1]
        follow(values[settled::-1].copy(), alphabet.grid, state, found.bandwidth, phasors)
        phasors[:settled] = phasors[settled:0:-1]
    follow(values[settled:], alphabet.grid, found.state, found.bandwidth, phasors[settled:])
    return phasors
