"""Linear prediction: the colour of noise, and the likelihood of samples if they were Gaussian."""

from typing import NamedTuple

import numpy as np

from blindcomm.dsp.estimation.correlation import RIDGE, regressors
from blindcomm.dsp.estimation.order import pattern_period
from blindcomm.numerics.arrays import Array

LONGEST_PREDICTOR = 32  # periods

_MOST_WEIGHTS = 96  # for each dimension that is predicted
_ROWS_PER_WEIGHT = 8


class Predictor(NamedTuple):
    gain: float
    """Nats a row by which it raises the likelihood, beyond what chance would."""
    likelihood: float
    """The log density of a row, on the scale of `channel.noise_likelihood`."""
    covariance: Array
    """Of a row and of the earlier ones that predict it."""
    size: int
    """Of a row."""

    @property
    def taps(self) -> Array:
        """(order, size, size): `filtered(x, taps, 1)` predicts x."""
        matrix, size = self.covariance, self.size
        return np.linalg.solve(matrix[size:, size:], matrix[size:, :size]).reshape(-1, size, size)


def best_predictor(x: Array, longest: int, distinct: int = 0, floor: float = 0.0) -> Predictor:
    """The predictor of a row of x from earlier ones, of the order that Akaike's criterion picks.

    `distinct` is the number of rows after which x repeats, if it does. White noise of the variance
    `floor` is taken to be added, to fill a stop band that would otherwise outweigh all else.
    """
    (count, size), parts = x.shape, 1 if np.isrealobj(x) else 2
    distinct = distinct or count
    longest = min(longest, min(distinct // _ROWS_PER_WEIGHT, _MOST_WEIGHTS) // size)
    gram = regressors(x, range(longest + 1)).rows(longest, count).covariance()
    # Rounding errors add up over the rows of the matrix.
    gram.flat[:: len(gram) + 1] += RIDGE * gram.trace().real / len(gram) ** 0.5 + floor + 1e-30
    # The Cholesky factor's diagonal blocks are the backward errors of all orders, and those have
    # the determinants of the forward ones.
    logs = np.log(np.linalg.cholesky(gram).diagonal().real).reshape(-1, size).sum(axis=1)
    levels = -parts * (logs + size**2 / distinct * np.arange(longest + 1))
    best = int(levels.argmax())
    used = gram[: (best + 1) * size, : (best + 1) * size]
    used = used.real if parts == 1 else used
    return Predictor(float(levels[best] - levels[0]), float(levels[best]), used, size)


def gaussian_likelihood(x: Array, pattern: int | None = None) -> float:
    """The log density of a row of x if it were a Gaussian signal. The ends may hold silence.

    The predictor is kept well short of a test pattern's period, or it would learn the symbols.
    That period is looked for unless it is given.
    """
    edge = min(len(x) // 50, LONGEST_PREDICTOR)
    pattern = pattern_period(x) if pattern is None else pattern
    return best_predictor(x[edge : len(x) - edge], LONGEST_PREDICTOR, pattern).likelihood
