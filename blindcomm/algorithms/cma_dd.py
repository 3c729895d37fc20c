"""CMA that switches to its own decisions, and the predictive DFE of Belfiore and Park (1979)."""

from typing import NamedTuple

import numpy as np

from blindcomm.algorithms.cma import cma_error
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import dot, kernel, squared
from blindcomm.numerics.slicing import Grid, nearest

_PHASE_STEP = 0.05
_MEAN_RATE = 1 / 256


class DualMode(NamedTuple):
    g: Array
    """The forward filter."""
    b: Array
    """The predictor, which has no taps in a linear equalizer."""
    past: Array
    """The errors y - a that it predicts from, the newest first."""
    mse: float
    """The running mean of the decisions' squared error."""
    phase: float = 0.0
    directed: int = 0
    """Outputs since the switch."""


@kernel
def cma_dd(
    U: Array,
    state: DualMode,
    mu: Array,
    R: float,
    grid: Grid,
    threshold: float,
    mu_b: float,
    leakage: float = 0.0,
) -> tuple[Array, DualMode]:
    """CMA until the `mse` is below the threshold, and from then on LMS on decisions a.

    Those are taken on z, inside a first-order phase-locked loop. The outputs are z with the carrier
    still on it. The predictor has the step mu_b.
    """
    g, b, past = state.g.copy(), state.b.copy(), state.past.copy()
    outputs, mse, phase, directed = np.empty(len(U), np.complex128), *state[3:]
    for n, u in enumerate(U):
        carrier, y = np.exp(1j * phase), dot(g, u)
        turned = y * np.conj(carrier)
        z = turned - dot(b, past)
        outputs[n], a = z * carrier, grid.points[nearest(z, grid)]
        phase += _PHASE_STEP * (z * np.conj(a)).imag
        mse += _MEAN_RATE * (squared(z - a) - mse)
        if directed or mse < threshold:
            e, directed = (a - turned) * carrier, directed + 1
            for k in range(len(b) - 1, -1, -1):
                b[k] += mu_b * (z - a) * np.conj(past[k])
                past[k] = past[k - 1] if k else turned - a
        else:
            e = cma_error(y, R)
        for k in range(len(g)):
            g[k] += mu[n] * (e * np.conj(u[k]) - leakage * g[k])
    return outputs, DualMode(g, b, past, mse, phase, directed)
