"""The super-exponential algorithm."""

import numpy as np
from pydantic import Field

from blindcomm.numerics.whitening import whiten
from blindcomm.receivers.carrier.restore import Carrier
from blindcomm.receivers.contract import Estimate, Layout, Observation, Receiver
from blindcomm.receivers.cumulant.power_method import iterate
from blindcomm.receivers.finish import finish_filters
from blindcomm.receivers.frame import Frame, check_rows
from blindcomm.receivers.sizing import Taps, choose_taps


class Sea(Receiver):
    """The super-exponential algorithm of Shalvi and Weinstein (1993).

    w <- cum(y, y*, y, conj(z)), then scaled to unit norm, where z is the whitened regressor and
    y = z w the output. Each step cubes the combined response. Kofidis, sections 7 and 9.2.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], 2000)
    >>> estimate = blindcomm.equalize(np.convolve(sent, [1, 0.5]), "sea", modulation="bpsk")
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols[0, 20:-20]), 1, atol=0.05))
    ('converged', True)
    """

    name = "sea"
    extractor = True

    taps: Taps = None
    """Samples at each sensor. By default 9 to 15 symbols' worth, and fewer in a short burst."""
    max_iterations: int = Field(100, ge=1, le=100_000)
    """The status is `not converged` if the filter still moves after this many."""
    tolerance: float = Field(1e-7, gt=0, lt=1)
    """It has converged when 1 - |w^H w'| of two successive filters is below this."""
    carrier: Carrier = "track"
    """How the phase is restored: `track` follows it where it moves, `fixed` takes one angle."""

    def check(self, layout: Layout) -> None:
        taps = choose_taps(self.taps, layout)
        check_rows(layout, taps, 2 * taps * layout.sensors)

    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        frame = Frame.of(observation, choose_taps(self.taps, observation.layout))
        whitening = whiten(frame.rows)
        spike = np.zeros((1, frame.taps, observation.layout.sensors))
        spike[0, frame.taps // 2, np.linalg.norm(observation.samples, axis=1).argmax()] = 1
        weights, kurtosis, rested = iterate(
            frame.rows @ whitening.matrix,
            whitening.inverse @ frame.weights(spike),
            self.max_iterations,
            self.tolerance,
        )
        return finish_filters(
            frame.filters(whitening.matrix @ weights),
            observation,
            self.carrier,
            status="converged" if rested[0] else "not converged",
            diagnostics={"kurtosis": float(kurtosis[0])},
        )
