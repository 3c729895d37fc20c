"""The whitened regressors on which the block equalizers work."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet, kurtosis_sign
from blindcomm.numerics.arrays import Array, energy, join_parts, stack_parts
from blindcomm.numerics.cumulants import kurtoses, kurtosis_deviations
from blindcomm.numerics.regressor_matrix import RegressorMatrix
from blindcomm.numerics.whitening import (
    RANK_TOLERANCE,
    Whitening,
    WhiteRows,
    cholesky_whitening,
    principal_whitening,
    triangular_whitening,
)
from blindcomm.receivers.common.extraction import width
from blindcomm.receivers.common.filter_length import MOST_VALUES
from blindcomm.receivers.contract import Estimate, Layout, Observation
from blindcomm.receivers.stacks import Observations

_CLEAR_KURTOSIS = 0.5  # in size; every uniform alphabet has more
# An abrupt edge within the samples, as at a zero-padded cut, gives a few rows that are no mixture
# of the sources. They can fill a direction whose energy is below that of this many rows.
_EDGE_ENERGY = 4.0
# A direction is taken for such rows if its fourth moment is that of this many, or fewer.
_OUTLYING_ROWS = 100


@dataclass(frozen=True, eq=False)
class WhiteFrame:
    """The whitened regressors of a burst, and the way back from their weights to filters.

    Only regressors that lie wholly inside the burst count. For real sources in complex samples,
    real and imaginary parts are stacked into real rows. Otherwise a(n) + j a(n - k) would be as
    good an answer as a(n).
    """

    white: WhiteRows
    whitening: Whitening
    taps: int
    stacked: bool
    padded: RegressorMatrix
    """Also the regressors that reach past the ends."""
    source: Observation | None
    """The observation that these are all the regressors of."""

    @classmethod
    def of(
        cls, observation: Observation, taps: int, keep: int | None = None, principal: bool = False
    ) -> "WhiteFrame":
        """Of a burst too long for a frame, the rows are the first ones.

        With `keep` or `principal` the axes are the principal components, strongest first.
        """
        layout, (padded, regressors) = observation.layout, _regressors(observation, taps)
        whitening = _whitening(regressors, regressors.covariance(), layout, keep, principal)
        whole = layout.samples <= _most_samples(layout, taps)
        white = WhiteRows(regressors, whitening.matrix)
        return cls(white, whitening, taps, layout.stacked, padded, observation if whole else None)

    @classmethod
    def of_stack(cls, observations: Observations, taps: int) -> "WhiteFrame":
        """Weights and filters then have a first axis for the burst, as the `WhiteRows` have."""
        layout, (padded, regressors) = observations.layout, _regressors(observations, taps)
        covariances = regressors.covariance()
        whole, regular = cholesky_whitening(covariances)
        for k in np.flatnonzero(~regular | _is_spread(whole, regressors.length)).tolist():
            own = _whitening(regressors.of_bursts(k), covariances[k], layout)
            whole.matrix[k] = whole.inverse[k] = whole.variances[k] = 0
            whole.matrix[k, :, : own.rank], whole.inverse[k, : own.rank] = own.matrix, own.inverse
            whole.variances[k, : len(own.variances)] = own.variances
        return cls(WhiteRows(regressors, whole.matrix), whole, taps, layout.stacked, padded, None)

    def regressors_of(self, observation: Observation) -> RegressorMatrix:
        """The padded regressors of these samples, or of the burst that they were taken from."""
        if observation is self.source:
            return self.padded
        return RegressorMatrix.of_samples(
            observation.samples, self.taps, observation.sps, self.stacked, padded=True
        )

    def estimate(self, weights: Array, observation: Observation, **fields: Any) -> Estimate:
        """The raw outputs for weights (rank, outputs). Keywords are fields of `Estimate`."""
        y = self.regressors_of(observation).times((self.whitening.matrix @ weights).T)
        middle = observation.layout.samples / 2
        return Estimate(y, self.filters(weights), channel_instant=middle, **fields)

    def filters(self, weights: Array) -> Array:
        """Weights (rank, outputs) as filters (outputs, taps, sensors)."""
        flat = self.whitening.matrix @ weights
        flat = (join_parts(flat, -2).conj() if self.stacked else flat).mT
        return np.asarray(flat.reshape(*flat.shape[:-1], self.taps, -1))

    def weights(self, filters: Array) -> Array:
        """The weights (rank, outputs) whose outputs are those of the filters."""
        flat = filters.reshape(len(filters), -1).T
        flat = stack_parts(flat.conj(), 0) if self.stacked else flat
        return np.asarray(self.whitening.inverse @ (flat.real if self.white.real else flat))

    def mixing(self, weights: Array) -> Array | None:
        """The mixing matrix (sensors, outputs) behind the outputs, if there is one tap."""
        if self.taps > 1:
            return None
        columns = (np.linalg.pinv(weights) @ self.whitening.inverse).T
        return join_parts(columns, 0) if self.stacked else columns

    def gaussian_reason(
        self, weights: Array, alphabets: tuple[Alphabet, ...], burst: int | None = None
    ) -> str | None:
        """Why outputs of an instantaneous mixture are arbitrary, if no alphabet can show that."""
        if self.taps > 1 or any(one.discrete for one in alphabets):
            return None
        if (white := self.white if burst is None else self.white.of_burst(burst)).rank == 1:
            return None
        y = white @ weights[: white.rank, weights.any(axis=0)]
        # Five standard deviations, and more where there were more directions to choose from.
        chance = np.sqrt(25 + 4 * white.rank) * kurtosis_deviations(y)
        gaussian = np.sum(np.abs(kurtoses(y)) < np.minimum(chance, _CLEAR_KURTOSIS))
        if gaussian < min(weights.shape[1], 2):
            return None
        return f"{gaussian} output(s) cannot be told from Gaussian noise, so they are not unique"

    def starts(self, filters: Array) -> Array:
        """The unit weights (rank, outputs) of a user's first filters."""
        weights = self.weights(filters / np.abs(filters).max(axis=(1, 2), keepdims=True))
        norms = np.linalg.norm(weights, axis=-2, keepdims=True)
        if (norms.min((-1, -2)) ** 2 <= RANK_TOLERANCE * self.whitening.variances.max(-1)).any():
            raise InputError("a filter of `init` has no output on these samples")
        return np.asarray(weights / norms)

    def spike(self) -> Array:
        """The unit weights (rank,) that pass the middle tap of the strongest sensor."""
        inverse, taps = self.whitening.inverse, self.taps
        middle = inverse.reshape(*inverse.shape[:-1], 1 + self.stacked, taps, -1)[..., taps // 2, :]
        middle = middle.reshape(*inverse.shape[:-1], -1)
        power = np.vecdot(middle.mT, middle.mT).real
        # Rounding errors must not choose between sensors that are equally strong.
        favoured = power * (1 - 1e-6 * np.arange(power.shape[-1]))
        chosen = np.eye(power.shape[-1])[favoured.argmax(axis=-1)] / np.sqrt(power + 1e-300)
        return np.asarray(np.vecdot(chosen[..., None, :], middle))


def _most_samples(layout: Layout, taps: int) -> int:
    return MOST_VALUES // (taps * layout.sensors) * layout.sps + taps - 1


def _regressors(
    given: Observation | Observations, taps: int
) -> tuple[RegressorMatrix, RegressorMatrix]:
    """With those that reach past the ends, and without them."""
    x, sps = given.samples[..., : _most_samples(given.layout, taps)], given.sps
    padded = RegressorMatrix.of_samples(x, taps, sps, given.layout.stacked, padded=True)
    return padded, padded.rows(-(-(taps - 1) // sps), -(-x.shape[-1] // sps))


def _whitening(
    regressors: RegressorMatrix,
    covariance: Array,
    layout: Layout,
    keep: int | None = None,
    principal: bool = False,
) -> Whitening:
    if keep or principal:
        whitening = principal_whitening(covariance, keep)
    else:
        whitening = triangular_whitening(covariance)
    several_taps = len(covariance) > width(layout)
    if (
        several_taps
        and _is_spread(whitening, regressors.length)
        and kurtosis_sign(layout.alphabets) < 0
    ):
        return _without_outliers(regressors, principal_whitening(covariance))
    return whitening


def _is_spread(whitening: Whitening, count: int) -> Array:
    """For each burst, whether some directions may be weak enough for a few rows to fill them."""
    *bursts, _, rank = whitening.matrix.shape
    gains = whitening.matrix.reshape(*bursts, -1)
    spread = np.vecdot(gains, gains).real / rank * whitening.variances.max(axis=-1)
    return np.asarray(spread > max(count, 500) / (2 * _EDGE_ENERGY))


def _without_outliers(regressors: RegressorMatrix, whitening: Whitening) -> Whitening:
    """Drop the weak directions that hold little but a few rows.

    The output there is nearly zero, and so constant, which passes for a solution.
    """
    count, variances = regressors.length, whitening.variances[: whitening.rank]
    kept = variances * count >= _EDGE_ENERGY * variances[0]
    powers = energy(regressors.times(whitening.matrix[:, ~kept].T))
    kept[~kept] = np.vecdot(powers, powers) / count < max(count / _OUTLYING_ROWS, 10)
    if kept.all():
        return whitening
    return Whitening(whitening.matrix[:, kept], whitening.inverse[kept], variances[kept])
