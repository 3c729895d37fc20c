"""Soft interference cancellation over a whole burst, by expectation propagation (Minka, 2001).

A Gaussian, the symbol's site, takes the place of each symbol's alphabet. The linear MMSE estimate
under those sites gives each symbol a value that owes nothing to its own site; that value and the
alphabet give a better site. The cost does not grow with the alphabet, as that of a trellis does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.banded import factor, invert
from blindcomm.numerics.compiled import kernel, squared
from blindcomm.numerics.slicing import Grid, posterior

_DAMPING = 0.6
# A site's variance stays within these multiples of the variance of the symbol's value.
_NARROWEST, _WIDEST = 1e-4, 9.0


class Sites(NamedTuple):
    """(periods, sources) each. Variances are those of circular noise, or twice a real one."""

    means: Array
    variances: Array

    @classmethod
    def prior(cls, shape: tuple[int, ...], real: bool) -> "Sites":
        """What is known of symbols before any sample: zero mean and unit power."""
        return cls(np.zeros(shape, complex), np.full(shape, 2.0 if real else 1.0))


class Cancelled(NamedTuple):
    """Arrays are (periods, sources), but for the covariance."""

    values: Array
    """Each symbol plus noise."""
    noise: Array
    """The variance of that noise, as for `Sites`."""
    errors: Array
    """E|value - symbol|^2, given the value."""
    means: Array
    """The symbols' expected values."""
    covariance: Array
    """The band of the covariance of their errors, over the symbols in order of time."""
    information: Array
    """Nats that the samples tell of each symbol: the divergence of posterior from prior."""
    sites: Sites
    """Better sites, for a further round."""


class _Moments(NamedTuple):
    values: Array
    noise: Array
    errors: Array
    information: Array
    unmatched: Array
    """The part of a posterior's variance that its site cannot give, over the value's noise."""


def cancel(
    gram: Array,
    matched: Array,
    alphabets: Sequence[Alphabet],
    start: Sites | None = None,
    rounds: int = 1,
    known: Array | None = None,
) -> Cancelled:
    """Improve the sites `rounds` times. With no `start`, one round is the linear MMSE estimate.

    `gram` is the band of H^H H and `matched` is H^H x, (periods, sources), both with the noise
    whitened. `known` holds pilots, and NaN elsewhere.
    """
    real = all(alphabet.real for alphabet in alphabets)
    matched = matched.real + 0j if real else matched
    spread, shape = 2.0 if real else 1.0, matched.shape
    sites = Sites.prior(shape, real) if start is None else Sites(*map(np.array, start))
    pilots = None if known is None else np.nonzero(~np.isnan(known))
    linear = rounds == 1 and start is None
    found = _Moments(np.empty(shape, complex), *np.empty((4, *shape)))
    gains = gram[:, 0].real.reshape(shape)
    for _ in range(rounds):
        if known is not None:
            sites.means[pilots] = known[pilots]
            sites.variances[pilots] = _NARROWEST / (gains[pilots] + 1)
        precision = 1 / sites.variances
        lower, solved = factor(gram, precision.ravel(), (matched + sites.means * precision).ravel())
        means, covariance = invert(lower, solved)
        means, variances = means.reshape(shape), covariance[:, 0].real.reshape(shape).copy()
        for s, alphabet in enumerate(alphabets):
            _update(means, variances, s, alphabet.grid, spread, sites, found)
    values, noise, errors, information, unmatched = found
    if known is not None:
        information[pilots] = unmatched[pilots] = 0
    # Errors that go together leave less unknown than the sum over single symbols says.
    information -= np.log(lower[:, 0].real.reshape(shape) / variances) / spread
    # No site can make a symbol less certain than its value alone, but a value midway between two
    # points does. Without that part of the variance, a fit would find too little noise.
    if not linear:
        covariance[:, 0] += (unmatched / np.maximum(gains, 1e-6)).ravel()
    if real:
        covariance *= 0.5
    return Cancelled(values, noise, errors, means, covariance, information, sites)


@kernel
def _update(
    means: Array,
    variances: Array,
    s: int,
    grid: Grid,
    spread: float,
    sites: Sites,
    found: _Moments,
) -> None:
    """For source s: divide each site out of the estimate, and match the posterior's moments."""
    site_means, site_variances = sites
    values, noise, errors, information, unmatched = found
    for n in range(len(means)):
        total, own = 1 / variances[n, s], 1 / site_variances[n, s]
        level = 1 / max(total - own, 1e-6)
        value = level * (means[n, s] * total - site_means[n, s] * own)
        mean, variance, log = posterior(value, level, grid)
        error = squared(value - mean) + variance
        values[n, s], noise[n, s], errors[n, s] = value, level, error
        information[n, s] = -error / level - log
        share = min(max(spread * variance / level, _NARROWEST), _WIDEST / (1 + _WIDEST))
        unmatched[n, s] = max(spread * variance / level - share, 0.0)
        ratio = share / (1 - share)
        site_means[n, s] += _DAMPING * (mean + ratio * (mean - value) - site_means[n, s])
        site_variances[n, s] += _DAMPING * (ratio * level - site_variances[n, s])
