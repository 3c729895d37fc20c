"""The algorithm for multiple unknown signals extraction, whose steps SOBI shares."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from blindcomm.algorithms.sobi import lagged_covariances, sobi
from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.whitening import decorrelated
from blindcomm.receivers.contract import Layout
from blindcomm.receivers.separators.base import (
    BlockSeparator,
    Mixture,
    Prepared,
    Separation,
    unfinished,
)
from blindcomm.receivers.separators.identifiability import alike_outputs, parts

_SWEEPS = 100
SYMBOLS_PER_LAG = 8


class Amuse(Prepared, BlockSeparator):
    """AMUSE, of Tong, Liu, Soon and Huang (1991): the eigenvectors of one lagged covariance.

    R(k) = E[z(n) z(n - k)^H] = Q D Q^H for the whitened samples z, and y = Q^H z. The sources may
    be Gaussian, but their autocorrelations at lag k must all differ, so white sources are not
    separable. The diagnostics hold those `autocorrelations`. Kofidis, section 3.

    >>> import blindcomm
    >>> sent = np.sin(np.outer([0.3, 1.1], np.arange(2000)))
    >>> estimate = blindcomm.equalize([[1, 0.6], [0.4, 1]] @ sent, "amuse")
    >>> np.sort(np.arccos(estimate.diagnostics["autocorrelations"][:, 0])).round(1)
    array([0.3, 1.1])
    """

    name = "amuse"
    algorithm = (sobi, lagged_covariances)

    lag: int = Field(1, ge=1)
    """The lag k, in symbols."""

    def check(self, layout: Layout) -> None:
        super().check(layout)
        check_lag(self.lag, layout)

    def separate(self, mixture: Mixture, rng: np.random.Generator) -> Separation:
        return separate_by_lags(mixture.white, [self.lag], _SWEEPS)


def check_lag(lag: int, layout: Layout) -> None:
    if layout.symbols < SYMBOLS_PER_LAG * lag:
        raise InputError(
            f"a lag of {lag} needs at least {SYMBOLS_PER_LAG * lag:,} symbols, "
            f"got {layout.symbols:,}"
        )


def separate_by_lags(white: Array, lags: Sequence[int], sweeps: int) -> Separation:
    found = sobi(white, lags, sweeps)
    stretches = parts(white @ found.basis, 2 * max(lags))
    estimates = np.array([lagged_covariances(decorrelated(part), lags) for part in stretches])
    reason = alike_outputs(estimates, "autocorrelation") or unfinished(found.converged, sweeps)
    return Separation(found.basis, reason, {"autocorrelations": found.diagonals.T})
