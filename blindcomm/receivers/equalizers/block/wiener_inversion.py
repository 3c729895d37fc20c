"""Blind inversion of a Wiener system: a filter, followed by a memoryless distortion."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from blindcomm.dsp.sync.correction import Carrier
from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array, gaussian
from blindcomm.numerics.convolution import apply_filters
from blindcomm.numerics.regressor_matrix import RegressorMatrix
from blindcomm.receivers.common.correction import corrected
from blindcomm.receivers.common.extraction import reported
from blindcomm.receivers.common.filter_length import Taps, check_rows, choose_taps
from blindcomm.receivers.common.mixture import active_mask
from blindcomm.receivers.contract import Estimate, Layout, Observation, Receiver
from blindcomm.receivers.equalizers.block.frame import WhiteFrame
from blindcomm.receivers.equalizers.block.sea import Sea
from blindcomm.receivers.separators.nonlinear.information import descend, entropy
from blindcomm.receivers.separators.nonlinear.sensor_curves import FLOOR, PARAMETERS, SensorCurves

_MOST_SYMBOLS = 16_384  # that the curves and the filter are fitted to
_MOST_SENSORS = 8
_PREDICTED_FROM = 24  # past values, over all sensors
_PATIENCE = 8
_LEAST_NEGENTROPY = 0.02  # nats; a Laplace source has 0.07, and a uniform one 0.18
# Of the entropy's kernel, in the output's standard deviations, for real and for complex outputs.
_WIDTH = {True: 0.05, False: 0.09}


class WienerInversion(Receiver):
    """Blind inversion of a filter and an unknown monotone distortion after it.

    y = w * g(x), after Taleb, Sole and Jutten (2001), where g bends each sensor, or its I and its
    Q, by a smooth, rising curve. Both minimize the output's mutual information rate,
    H(y) - mean log |W(f)| - E log g'(x). With several sensors, what y leaves of them counts as
    Gaussian. The filter starts from `sea`'s on the samples made Gaussian. Kofidis, section 10.

    It assumes an independent, non-Gaussian source and a channel with a linear inverse, and it needs
    some thousand symbols. It cannot undo a distortion ahead of the channel, or hard clipping. Noise
    that is added after the distortion grows where that saturates. It is no linear filter; the
    diagnostics hold g(x) as `straightened`.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([-3, -1, 1, 3], 3000)
    >>> x = np.tanh(np.convolve(sent, [0.5, 0.2, -0.1]))
    >>> estimate = blindcomm.equalize(x, "wiener-inversion", modulation="4pam")
    >>> estimate.status, bool(estimate.sinr_db[0] > 20)
    ('converged', True)
    """

    name = "wiener-inversion"
    single_output = True

    taps: Taps = None
    """Samples at each sensor, rounded up to whole symbols. By default up to 15 symbols' worth."""
    max_iterations: int = Field(300, ge=1, le=100_000)
    """The status is `not converged` if the curves or the filter still move after this many."""
    carrier: Carrier = "track"
    """How the phase is restored: `track` follows it where it moves, `fixed` takes one angle."""

    def check(self, layout: Layout) -> None:
        if all(alphabet.kurtosis == 0 for alphabet in layout.alphabets):
            raise InputError(f"{self.name} cannot find a Gaussian source: any all-pass keeps it so")
        if layout.sensors * layout.sps > 2 * _MOST_SENSORS:
            raise InputError(
                f"{self.name} takes at most {2 * _MOST_SENSORS} samples a symbol over all sensors, "
                f"got {layout.sensors * layout.sps}"
            )
        taps = choose_taps(self.taps, layout)
        check_rows(layout, taps, 4 * layout.sensors * (taps + PARAMETERS) + 2 * _PREDICTED_FROM)

    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        layout, x = observation.layout, observation.samples
        lags = -(-choose_taps(self.taps, layout) // layout.sps)
        active = np.flatnonzero(active_mask(observation, 4 * layout.sensors * (lags + PARAMETERS)))
        curves = SensorCurves.of(observation, active[: _MOST_SYMBOLS * layout.sps])
        system = Inverse(curves, layout.sps, lags)
        line = np.zeros(len(curves.curves) * PARAMETERS)
        normal = descend(system.gaussian_cost, line, self.max_iterations, _PATIENCE).parameters
        starts = [system.start(share * normal, observation, rng) for share in (0, 0.5, 1)]
        point, basis = min(starts, key=lambda start: system.cost(*start)[0])
        found = descend(lambda p: system.cost(p, basis), point, self.max_iterations, _PATIENCE)
        parameters, filters = system.split(found.parameters, basis)
        y = apply_filters(filters, system.series(parameters, x))
        reason = None
        if not found.converged:
            reason = f"the curves still moved after {self.max_iterations} iteration(s)"
        elif not layout.alphabets[0].discrete:
            fitted = apply_filters(filters, system.series(parameters))[0, lags:-lags]
            chance = _LEAST_NEGENTROPY + len(point) / len(fitted)
            reason = None if _negentropy(fitted, rng) > chance else "the output looks like noise"
        fields = reported(reason, straightened=curves.straightened(parameters, x))
        if not layout.real_sources:
            y = y.astype(complex, copy=False)
        return corrected(Estimate(y, **fields), observation, self.carrier, lags)


@dataclass(frozen=True, eq=False)
class Inverse:
    """The curves, then a filter with `lags` taps on each sampling phase of each sensor."""

    curves: SensorCurves
    sps: int
    lags: int

    def series(self, parameters: Array, x: Array | None = None) -> Array:
        """g(x) as (sensors * sps, symbols), with a row for each sensor's sampling phase."""
        e = self.curves.signals(parameters, x)
        e = np.pad(e, ((0, 0), (0, -e.shape[1] % self.sps)))
        return e.reshape(len(e), -1, self.sps).transpose(0, 2, 1).reshape(len(e) * self.sps, -1)

    def start(
        self, point: Array, observation: Observation, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """These curves with `sea`'s weights, and the basis that makes taps of the weights."""
        e = self.series(point.reshape(-1, PARAMETERS))
        frame = WhiteFrame.of(Observation(e, 1, observation.alphabets), self.lags)
        weights = Sea().extract(frame.white, frame.spike(), observation.alphabets, rng).weights
        basis = frame.filters(np.eye(len(weights))).reshape(len(weights), -1).T
        return np.append(point, weights.astype(e.dtype).view(float)), basis.astype(e.dtype)

    def split(self, point: Array, basis: Array) -> tuple[Array, Array]:
        """The curves' parameters, and the filter (1, lags, rows)."""
        parameters, weights = np.split(point, [len(self.curves.curves) * PARAMETERS])
        taps = basis @ weights.view(basis.dtype)
        return parameters.reshape(-1, PARAMETERS), taps.reshape(1, self.lags, -1)

    def gaussian_cost(self, point: Array) -> tuple[float, Array]:
        """The cost if the source too were Gaussian, which needs no filter."""
        parameters = point.reshape(-1, PARAMETERS)
        return self._with_curves(parameters, *_gaussian_rate(self.series(parameters)))

    def cost(self, point: Array, basis: Array) -> tuple[float, Array]:
        """The mutual information rate, up to a constant, and its gradient.

        mean log |W(f)| is the Gaussian entropy rate of y less that of e = g(x).
        """
        parameters, filters = self.split(point, basis)
        e = self.series(parameters)
        regressors = RegressorMatrix.of_samples(e, self.lags, 1)
        y = regressors.times(filters.reshape(1, -1))
        marginal, by_marginal = entropy(y[0], _WIDTH[regressors.real])
        (before, by_e), (after, by_after) = _gaussian_rate(e), _gaussian_rate(y)
        by_y = by_marginal - by_after
        by_e += _through(filters, by_y)
        total, by_curves = self._with_curves(parameters, marginal - after + before, by_e)
        by_weights = basis.conj().T @ regressors.correlations(by_y[0], 0)[:, 0] * y.shape[1]
        return total, np.append(by_curves, by_weights.view(float))

    def _with_curves(self, parameters: Array, value: float, by_e: Array) -> tuple[float, Array]:
        by_samples = by_e.reshape(-1, self.sps, by_e.shape[1]).transpose(0, 2, 1)
        by_samples = by_samples.reshape(len(by_samples), -1)[:, : len(self.curves.curves[0].along)]
        cost, gradient = self.curves.cost(parameters, by_samples / self.sps)
        return value + self.sps * cost, self.sps * gradient


def _negentropy(y: Array, rng: np.random.Generator) -> float:
    """How far the entropy of y is below that of as many Gaussian values with its variance."""
    noise = gaussian(rng, y.shape, np.isrealobj(y))
    # A curve's ends rest on few samples, and the outliers that they make are no sign of a source.
    kept = (v[abs(v) < np.quantile(abs(v), 0.995)] for v in (noise, y - y.mean()))
    of_noise, own = (entropy(v / v.std(), 0.15)[0] for v in kept)
    return of_noise - own


def _gaussian_rate(e: Array) -> tuple[float, Array]:
    """The entropy rate of Gaussian signals with the spectrum of e, from their prediction error."""
    rows, lags = len(e), 1 + max(_PREDICTED_FROM // len(e), 3)
    regressors = RegressorMatrix.of_samples(e, lags, 1)
    raised = 1 + FLOOR * np.eye(rows * lags)
    newest = np.linalg.solve(regressors.covariance() * raised, np.eye(rows * lags, rows))
    root = np.linalg.cholesky(newest[:rows])
    whitening = np.linalg.solve(root, newest.conj().T).conj()
    gradient = _through(whitening.reshape(rows, lags, rows), regressors.times(whitening))
    floors = FLOOR * np.vecdot(whitening.T, whitening.T).real.reshape(lags, rows).sum(axis=0)
    parts = 1 + np.iscomplexobj(e)
    gradient = (gradient + floors[:, None] * e) * (parts / regressors.length)
    return -parts * float(np.log(root.diagonal().real).sum()), gradient


def _through(filters: Array, by_outputs: Array) -> Array:
    """A gradient by the outputs of filters (outputs, lags, rows), as one by their input."""
    return apply_filters(filters.transpose(2, 1, 0)[:, ::-1].conj(), by_outputs)
