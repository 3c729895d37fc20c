"""Separation of post-nonlinear mixtures, by the curves of least mutual information."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from blindcomm.algorithms.jade import jade
from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.cumulants import cumulant_tensor
from blindcomm.numerics.joint_diagonalization import disjoint_pairs, rotate_columns
from blindcomm.numerics.whitening import whiten
from blindcomm.receivers.common.filter_length import check_rows
from blindcomm.receivers.common.mixture import active_mask
from blindcomm.receivers.contract import Estimate, Layout, Observation, Status
from blindcomm.receivers.separators.base import unfinished
from blindcomm.receivers.separators.ica.jade import ByJade
from blindcomm.receivers.separators.nonlinear.information import (
    Descent,
    descend,
    entropy,
    gaussian_entropy,
)
from blindcomm.receivers.separators.nonlinear.sensor_curves import FLOOR, PARAMETERS, SensorCurves

_MOST_ROWS = 16_384
_MOST_SENSORS = 16
_ROWS_PER_SENSOR = 4 * PARAMETERS
# A kernel this wide finds the valley, and one of half the width its bottom. A wider one blurs the
# edges of a uniform law, but the clusters of an alphabet need it to merge.
_WIDE = 0.05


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


class Model(SensorCurves):
    """The sensors e = g(x), of which the outputs are y = G e and the rest is Gaussian noise."""

    def information(self, point: Array, start: Array, width: float) -> tuple[float, Array]:
        """The outputs' mutual information, up to a constant, and its gradient.

        It is log det cov(e) / 2 - E log g'(x) + sum of H(y_i) - log det cov(y) / 2, with whole log
        determinants for complex signals. `point` holds the parameters, then K for G = K start.
        """
        parameters, change = np.split(point, [len(self.curves) * PARAMETERS])
        parameters = parameters.reshape(-1, PARAMETERS)
        change = change.view(start.dtype).reshape(len(start), len(start))
        e = self.signals(parameters)
        total, by_e = gaussian_entropy(e, FLOOR)
        white = start @ e
        y = change @ white
        volume, by_y = gaussian_entropy(y, 1e-9)
        total, by_y = total - volume, -by_y
        for output, gradient in zip(y, by_y, strict=True):
            value, slope = entropy(output, width)
            total += value
            gradient += slope
        by_e += (change @ start).conj().T @ by_y
        cost, by_curves = self.cost(parameters, by_e)
        return total + cost, np.append(by_curves, (by_y @ white.conj().T).ravel().view(float))

    def gaussianized(self, iterations: int) -> Array:
        """The parameters that make e as Gaussian, and of as low a rank, as it can be."""
        line = np.zeros((len(self.curves), PARAMETERS))
        return self._descend(*self._separated(line, 0), _WIDE, iterations).parameters

    def fit(self, gaussianized: Array, sources: int, iterations: int) -> Descent:
        """The best of several starts, since the valleys are many where no sensor is spare."""
        width = _WIDE * (2 if any(curve.gaps for curve in self.curves) else 1)
        tried = [share * gaussianized for share in (0, 0.5, 1)]
        starts = [self._separated(p, sources) for p in tried if self._spans(p, sources)]
        if sources == starts[0][1].shape[1] > 1:
            starts += [(point, _turned(matrix)) for point, matrix in starts]
        else:
            starts = [min(starts, key=lambda start: self.information(start[0], start[1], width)[0])]
        found = []
        for start in starts:
            rough = self._descend(*start, width, iterations).parameters
            if self._spans(rough, sources):
                found.append(self._descend(*self._separated(rough, sources), width / 2, iterations))
        found = [descent for descent in found if self._spans(descent.parameters, sources)]
        return min(found, key=lambda d: d.information, default=Descent(tried[0], np.inf, False))

    def _spans(self, parameters: Array, sources: int) -> bool:
        """False where the curves have flattened a source away."""
        if not parameters.any():
            return True
        rows = self.signals(parameters).T
        return bool(whiten(rows / rows.std(axis=0)).variances[sources - 1] > FLOOR / 10)

    def _descend(self, point: Array, matrix: Array, width: float, iterations: int) -> Descent:
        found = descend(lambda at: self.information(at, matrix, width), point, iterations)
        parameters = found.parameters[: len(self.curves) * PARAMETERS]
        return found._replace(parameters=parameters.reshape(-1, PARAMETERS))

    def _separated(self, parameters: Array, sources: int) -> tuple[Array, Array]:
        """The point of these parameters, and the matrix that JADE finds with them."""
        rows = self.signals(parameters).T
        matrix = np.zeros((0, rows.shape[1]), rows.dtype)
        if sources:
            scale = rows.std(axis=0)
            white = whiten(rows / scale, sources).matrix / scale[:, None]
            matrix = (white @ jade(cumulant_tensor(rows @ white)).basis).T
        return np.append(parameters, np.eye(sources, dtype=rows.dtype).view(float)), matrix


def _turned(matrix: Array) -> Array:
    """With pairs of outputs turned by 45 degrees: distortion can make a mixture look separate."""
    turned, (p, q) = matrix.copy(), next(disjoint_pairs(len(matrix)))
    half = np.full(len(p), np.sqrt(0.5))
    rotate_columns(turned.T, p, q, half, half)
    return turned
