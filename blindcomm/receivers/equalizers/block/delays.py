"""From one output to the filters for the same source at other delays."""

import numpy as np

from blindcomm.algorithms.sea_ascent import ascend
from blindcomm.link.alphabet import Alphabet, kurtosis_sign
from blindcomm.numerics.arrays import Array, column_dots, energy
from blindcomm.numerics.whitening import WhiteRows

_SEARCH_STEPS, _FINAL_STEPS = 2, 30
# A delay is tried if a filter can reproduce this share of the output there.
_LEAST_SHARE = 0.2
# A filter that has turned further than this from its start has found another source or delay.
_LEAST_OVERLAP = 0.75
_EXTRA_DELAYS = 2
_TOLERANCE = 1e-5


def delay_reach(taps: int, sps: int) -> int:
    """How many symbols to each side are worth a search."""
    return 0 if taps == 1 else -(-taps // sps) + _EXTRA_DELAYS


def search_by_kurtosis(white: WhiteRows, starts: Array, alphabets: tuple[Alphabet, ...]) -> Array:
    """The unit weights (rank,) of an output's source at the delay where it is least Gaussian.

    `starts` are the weights `fitted_to` that output at each delay.
    """
    shares = energy(starts).sum(axis=0)
    tried = shares >= _LEAST_SHARE * shares.max()
    starts = starts[:, tried] / np.sqrt(shares[tried])
    found = ascend(white, starts, alphabets, _SEARCH_STEPS, _TOLERANCE)
    stayed = np.abs(column_dots(starts, found.weights)) >= _LEAST_OVERLAP
    if not stayed.any():
        return np.asarray(starts[:, shares[tried].argmax()])
    sign = kurtosis_sign(alphabets) or np.sign(found.kurtoses)
    best = found.weights[:, [np.where(stayed, sign * found.kurtoses, -np.inf).argmax()]]
    return ascend(white, best, alphabets, _FINAL_STEPS, _TOLERANCE).weights[:, 0]
