"""Separation of post-nonlinear mixtures."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.common.mixture import active_mask
from blindcomm.receivers.common.regressors import check_rows
from blindcomm.receivers.contract import Estimate, Layout, Observation, Status
from blindcomm.receivers.separators.base import unfinished
from blindcomm.receivers.separators.ica.jade import ByJade
from blindcomm.receivers.separators.nonlinear.curve_fit import Model
from blindcomm.receivers.separators.nonlinear.monotone_curve import PARAMETERS
from blindcomm.receivers.separators.nonlinear.sensor_curves import FLOOR

_MOST_ROWS = 16_384
_MOST_SENSORS = 16
_ROWS_PER_SENSOR = 4 * PARAMETERS


class PostNonlinear(ByJade):
    """Undoes an unknown memoryless distortion at each sensor, then separates by JADE.

    y = G g(x), after Taleb and Jutten (1999), where g bends each sensor, or its I and its Q, by a
    smooth, rising curve. The curves and G minimize the outputs' mutual information. A spare sensor
    helps much, since only the right curves leave g(x) of low rank. The receiver is no
    linear filter; the diagnostics hold g(x) as `straightened`. Kofidis, section 10.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([-3, -1, 1, 3], (2, 2000))
    >>> x = np.tanh([[0.4, 0.2], [-0.1, 0.4], [0.3, -0.3]] @ sent)
    >>> estimate = blindcomm.equalize(x, "post-nonlinear", modulation="4pam", sources=2)
    >>> estimate.status, bool(estimate.sinr_db.min() > 25)
    ('converged', True)
    """

    name = "post-nonlinear"
    most_sources = 8

    max_iterations: int = Field(1000, ge=1, le=100_000)
    """The status is `not converged` if the curves still move after this many."""

    def check(self, layout: Layout) -> None:
        super().check(layout)
        if layout.sensors > _MOST_SENSORS:
            raise InputError(
                f"{self.name} takes at most {_MOST_SENSORS} sensors, got {layout.sensors}"
            )
        check_rows(layout, 1, _ROWS_PER_SENSOR * layout.sensors)

    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        layout, x = observation.layout, observation.samples
        active = np.flatnonzero(active_mask(observation, _ROWS_PER_SENSOR * layout.sensors))
        model = Model.of(observation, rng.permutation(active)[:_MOST_ROWS])
        gaussian = model.gaussianized(self.max_iterations)
        sources = self._sources(model.signals(gaussian).T, observation)
        parameters, _, rested = model.fit(gaussian, sources, self.max_iterations)
        straight = model.straightened(parameters, x)
        alphabets = observation.alphabets * (sources // layout.sources)
        estimate = super().receive(Observation(straight, layout.sps, alphabets), rng)
        diagnostics = estimate.diagnostics | {"straightened": straight}
        if not rested:
            diagnostics.setdefault("reason", unfinished(rested, self.max_iterations))
        status: Status = "not converged" if "reason" in diagnostics else "converged"
        return replace(estimate, filters=None, status=status, diagnostics=diagnostics)

    def _sources(self, rows: Array, observation: Observation) -> int:
        """What is left of a distortion is no source, though it is no noise either."""
        whitening = self.whitened(rows / rows.std(axis=0), observation)
        if observation.sources_known:
            return whitening.rank
        return min(whitening.rank, int(np.sum(whitening.variances > 100 * FLOOR)))
