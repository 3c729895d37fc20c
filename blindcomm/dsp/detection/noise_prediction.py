"""Two-sided noise prediction after a linear equalizer.

A linear equalizer leaves errors that are correlated from symbol to symbol and from source to
source. Decisions reveal the neighbours' errors, which predict a part of each symbol's own. Where
the decisions are right, what is left is the noise of the matched-filter bound.
"""

import numpy as np

from blindcomm.dsp.estimation.correlation import filtered, regressors, solve_normal
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy, stack_parts
from blindcomm.numerics.slicing import soft_decisions

_OPEN = 0.02  # noise in squared point spacings, below which soft decisions are hard ones
_MOST_WEIGHTS = 48
_LONGEST_REACH = 12  # symbols to each side


def without_predicted_noise(
    values: Array, alphabets: tuple[Alphabet, ...], noises: Array
) -> tuple[Array, Array]:
    """Values (sources, count) less their predicted errors, and the share of error that is left.

    `noises` has each source's variance, as circular noise. The result needs its gain fitted again.
    """
    sources, count = values.shape
    rows = zip(values.astype(complex), noises, alphabets, strict=True)
    means = np.array([_means(y, noise, alphabet) for y, noise, alphabet in rows])
    # With the bias of the MMSE filter, the errors also hold the echoes of the known neighbours.
    real = all(alphabet.real for alphabet in alphabets)
    values = values / (1 + noises[:, None] / (1 + real))
    errors = (values - means).T
    errors[energy(errors) > 4] = 0  # clicks
    # The imaginary part of a real source is all error, and helps to predict the real part.
    errors = stack_parts(errors, 1) if real else errors
    width = errors.shape[1]
    reach = min(_LONGEST_REACH, min(_MOST_WEIGHTS, count // 64) // (2 * width))
    gram = regressors(errors, range(-reach, reach + 1)).covariance() * len(errors)
    own = reach * width + np.arange(sources)
    inverse = solve_normal(gram, np.eye(len(gram))[:, own])
    pivots = inverse[own, np.arange(sources)].real
    left = filtered(errors, (inverse / pivots).reshape(-1, width, sources), -reach)
    # A fit to these same errors explains a share of them by chance.
    shares = (1 + 2 * len(gram) / count) / (pivots * gram[own, own].real)
    return values + (left - errors[:, :sources]).T, shares


def _means(y: Array, noise: float, alphabet: Alphabet) -> Array:
    if noise < _OPEN * alphabet.spacing**2:
        return alphabet.decide(y)
    return soft_decisions(y, noise, alphabet.grid)[0]
