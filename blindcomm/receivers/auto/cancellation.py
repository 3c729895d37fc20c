"""Soft interference cancellation over a whole stretch, by expectation propagation.

Each symbol's alphabet is stood in for by a Gaussian, its site. The linear MMSE estimate under those
sites gives each symbol a value that owes nothing to its own site; that value and the alphabet give
a better site.
"""

import math
from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.banded import factor, invert
from blindcomm.numerics.compiled import kernel
from blindcomm.numerics.slicing import Grid, posterior, squared
from blindcomm.receivers.auto.model import Model

_DAMPING = 0.6
# A site's variance stays within these multiples of the variance of the symbol's value.
_SUREST, _VAGUEST = 1e-4, 9.0


class Sites(NamedTuple):
    """(periods, sources) each. Variances are those of circular noise, or twice a real one."""

    means: Array
    variances: Array

    @classmethod
    def vague(cls, model: Model) -> "Sites":
        """What is known of symbols before any sample: zero mean and unit power."""
        shape = model.phasors.shape
        return cls(np.zeros(shape, complex), np.full(shape, 2.0 if model.real else 1.0))


class Detection(NamedTuple):
    values: Array
    """(periods, sources): each symbol plus noise."""
    noise: Array
    """(periods, sources): the variance of that noise, as for `Sites`."""
    means: Array
    """(periods, sources): the symbols' expected values."""
    covariance: Array | None
    """The band of their errors' covariance; None for hard decisions."""
    entropy: float
    """What remains unknown of one period's symbols, in nats."""
    sites: Sites


def cancel(model: Model, x: Array, sites: Sites, rounds: int = 1) -> Detection:
    """Improve the sites `rounds` times."""
    gram, matched = model.gram(), model.matched(x)
    matched = matched.real + 0j if model.real else matched
    spread, inside = 2.0 if model.real else 1.0, model.inside
    for _ in range(rounds):
        precision = 1 / sites.variances
        lower, solved = factor(gram, precision.ravel(), (matched + sites.means * precision).ravel())
        solution, covariance = invert(lower, solved)
        means = solution.reshape(matched.shape)
        variances = covariance[:, 0].real.reshape(matched.shape)
        noise = 1 / np.maximum(1 / variances - precision, 1e-6)
        values = noise * (means / variances - sites.means * precision)
        sites = Sites(sites.means.copy(), sites.variances.copy())
        entropies = np.empty(matched.shape)
        for s, alphabet in enumerate(model.alphabets):
            _update(values, noise, s, alphabet.grid, spread, *sites, entropies)
    # Errors that go together leave less unknown than the sum over single symbols says.
    entropies += np.log(lower[:, 0].real.reshape(matched.shape) / variances) / spread
    entropy = float(entropies[inside].sum(axis=1).mean())
    covariance *= 1 / spread
    return Detection(values, noise, means, covariance, entropy, sites)


@kernel
def _update(
    values: Array,
    noise: Array,
    s: int,
    grid: Grid,
    spread: float,
    means: Array,
    variances: Array,
    entropies: Array,
) -> None:
    size = math.log(len(grid.points))
    for n in range(len(values)):
        value, level = values[n, s], noise[n, s]
        mean, variance, log = posterior(value, level, grid)
        entropies[n, s] = (squared(value - mean) + variance) / level + log + size
        share = min(max(spread * variance / level, _SUREST), _VAGUEST / (1 + _VAGUEST))
        ratio = share / (1 - share)
        means[n, s] += _DAMPING * (mean + ratio * (mean - value) - means[n, s])
        variances[n, s] += _DAMPING * (ratio * level - variances[n, s])
