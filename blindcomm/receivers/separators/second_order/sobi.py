"""Second-order blind identification."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from blindcomm.algorithms.sobi import lagged_covariances, sobi
from blindcomm.inputs.errors import InputError
from blindcomm.receivers.contract import Layout
from blindcomm.receivers.separators.base import (
    BlockSeparator,
    Mixture,
    Prepared,
    RotatingSeparator,
    Separation,
)
from blindcomm.receivers.separators.second_order.amuse import (
    SYMBOLS_PER_LAG,
    check_lag,
    separate_by_lags,
)

_USUAL_LAGS, _MOST_LAGS = 12, 1000


def _spelt_out(given: Any) -> Any:
    if not isinstance(given, int | float | np.integer):
        return given
    if not 1 <= given <= _MOST_LAGS or given % 1:
        raise InputError(f"expected a whole number from 1 to {_MOST_LAGS} or a list, got {given}")
    return tuple(range(1, int(given) + 1))


Lags = Annotated[
    tuple[Annotated[int, Field(ge=1)], ...] | None,
    Field(min_length=1, max_length=_MOST_LAGS),
    BeforeValidator(_spelt_out),
]


class Sobi(Prepared, RotatingSeparator, BlockSeparator):
    """SOBI, of Belouchrani, Abed-Meraim, Cardoso and Moulines (1997): AMUSE at many lags at once.

    The unitary Q that makes Q^H R(k) Q most nearly diagonal for all lags k together, where
    R(k) = E[z(n) z(n - k)^H] and z is the whitened samples. The sources may be Gaussian, but their
    spectra must all differ. The diagnostics hold the `autocorrelations`. Kofidis, section 3.

    >>> import blindcomm
    >>> sent = np.exp(1j * np.outer([0.3, -0.5], np.arange(2000)))
    >>> estimate = blindcomm.equalize([[1, 0.6j], [0.4, 1]] @ sent, "sobi")
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols), 1, atol=0.01))
    ('converged', True)
    """

    name = "sobi"
    algorithm = (sobi, lagged_covariances)

    lags: Lags = None
    """A list of lags in symbols, or a number n for 1 to n. By default 12; fewer in short bursts."""
    max_iterations: int = Field(200, ge=1, le=100_000)
    """Sweeps over all pairs of outputs."""

    def check(self, layout: Layout) -> None:
        super().check(layout)
        check_lag(max(self.lags or [1]), layout)

    def separate(self, mixture: Mixture, rng: np.random.Generator) -> Separation:
        usual = min(_USUAL_LAGS, len(mixture.white) // SYMBOLS_PER_LAG)
        lags: Sequence[int] = self.lags or range(1, usual + 1)
        return separate_by_lags(mixture.white, lags, self.max_iterations)
