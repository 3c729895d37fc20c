"""The gain and noise level under which values are likeliest to come from an alphabet."""

import math
from typing import NamedTuple

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, squared
from blindcomm.numerics.slicing import Grid, nearest, posterior

LEAST_NOISE = 1e-10

_SETTLED = 0.05  # nats in all; a round that gains less moves the gain by a fifth of its own error
_OPEN = 0.04  # in squared point spacings: the error at which about 1 decision in 1,000 is wrong


class Fit(NamedTuple):
    gain: complex
    """`gain * values` is a symbol plus noise. Real for real values."""
    noise: float
    """The variance of that noise."""
    likelihood: float
    """Mean log density of the values as they were passed."""


def fit_alphabet(values: Array, alphabet: Alphabet, noise: float, rounds: int = 4) -> Fit:
    """Expectation-maximization on values (count,) whose phase is about right.

    It starts from the likelier of two noise levels: the one given, and the decisions' own error.
    In a wide open eye, hard decisions stand in for the soft ones.
    """
    parts = 1 if np.isrealobj(values) else 2
    y, clear = np.ascontiguousarray(values, complex), _OPEN * alphabet.spacing**2 * parts / 2
    fit = Fit(*_fit(y, alphabet.grid, parts, float(noise), clear, rounds))
    return fit._replace(gain=fit.gain.real) if parts == 1 else fit


@bare_kernel
def _fit(
    y: Array, grid: Grid, parts: int, given: float, clear: float, rounds: int
) -> tuple[complex, float, float]:
    count, size, power, error = len(y), math.log(len(grid.points)), 0.0, 0.0
    for n in range(count):
        power += squared(y[n]) / count
    for n in range(count):
        unit = y[n] * (1 / math.sqrt(power))
        error += squared(unit - grid.points[nearest(unit, grid)]) / count
    best, response, left = (1 + 0j, max(given, LEAST_NOISE), -math.inf), 1 + 0j, 0.0
    # Steps -1 and 0 try the two starts.
    for step in range(0 if error < clear else -1, rounds + 1):
        if step > 0:
            gain, noise = response.conjugate() * (1 / squared(response)), left / squared(response)
        else:
            noise = given if step else error
            gain = complex(math.sqrt((1 + noise) / power))
        noise = max(noise, LEAST_NOISE)
        cross, second, level = 0j, 0.0, 0.0
        for n in range(count):
            value = y[n] * gain
            if max(error, noise) < clear / 2:
                label = nearest(value, grid)
                mean, variance = grid.points[label], 0.0
                log = grid.priors[label] - size - squared(value - mean) * parts / (2 * noise)
            else:
                mean, variance, log = posterior(value, noise * 2 / parts, grid)
            cross += mean.conjugate() * y[n]
            second += squared(mean) + variance
            level += log / count
        level += parts / 2 * math.log(squared(gain) * parts / (2 * math.pi * noise))
        gained = (level - best[2]) * count
        if gained > 0:
            best, response = (gain, noise, level), cross * (1 / second)
            left = power - squared(cross) / (second * count)
        if (step > 0 and not gained > _SETTLED) or not squared(response) > 1e-12 * power:
            break
    return best
