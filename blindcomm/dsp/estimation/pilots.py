"""The channel from pilots alone, by weighted least squares.

A sample that also holds the echo of unknown data counts for less: that echo is taken for Gaussian
noise. The lags are those with the highest marginal likelihood, so no length has to be given.
"""

from typing import NamedTuple

import numpy as np

from blindcomm.dsp.estimation.correlation import correlate
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.regressor_matrix import RegressorMatrix

_REACH = 48  # symbol periods after a pilot in which its echo is looked for
_MOST_TAPS = 64  # lags times sources
_MOST_ROWS = 2000
_REWEIGHTINGS = 3
_PATIENCE = 4  # further lags that are tried after the likelihood has stopped rising
_NOISE_LEVELS = np.geomspace(1e-7, 2, 36)  # of the samples' power, 2 dB apart


class PilotFit(NamedTuple):
    evidence: float
    lags: range
    taps: Array
    """(lags, sources, dimensions)."""
    noise: float


def fit_to_pilots(x: Array, pilots: Array) -> PilotFit:
    """The fit with the likeliest lags, to rows x (periods, dimensions) of unit power.

    `pilots` is (symbols, sources). The burst may start from silence or be cut from a stream.
    """
    padded = np.full((len(x), pilots.shape[1]), np.nan, complex)
    padded[: len(pilots)] = pilots[: len(x)]
    fits: list[PilotFit] = []
    for silent in (True, False):
        regression = _Regression(x, padded, silent)
        for start in {0, int(regression.strength.argmax())}:
            regression.grow(start)
        regression.trim()
        fits += regression.fits.values()
    return max(fits, key=lambda fit: fit.evidence)


class _Regression:
    """The rows that a pilot can reach, and the fits to them that have been tried."""

    def __init__(self, x: Array, pilots: Array, silent: bool) -> None:
        known, sent = ~np.isnan(pilots), np.nan_to_num(pilots)
        lags = range(min(_REACH, len(x)))
        rows = np.flatnonzero(np.convolve(known.any(axis=1), np.ones(len(lags)))[: len(x)])
        rows = rows[:_MOST_ROWS]
        stop, shape = rows[-1] + 1, (len(rows), len(lags), -1)

        def lagged(values: Array) -> Array:
            return RegressorMatrix.of_rows(values[:stop], lags).dense()[rows].reshape(shape)

        self._x, self._sent = x[rows], lagged(sent)
        self._unknown = lagged(~known) if silent else 1 - lagged(known)
        self._most = max(min(_MOST_TAPS, int(known.sum())) // pilots.shape[1], 1)
        self.strength = energy(correlate(x[:stop], sent[:stop], lags)).sum(axis=(1, 2))
        self.fits: dict[range, PilotFit] = {}

    def grow(self, start: int) -> None:
        """From one lag, add the likelier neighbour for as long as that promises a gain."""
        best = fit = self._fit(range(start, start + 1))
        while len(fit.lags) < min(self._most, len(best.lags) + _PATIENCE, len(self.strength)):
            low, high = fit.lags.start, fit.lags.stop
            fit = self._likeliest([range(low - 1, high), range(low, high + 1)])
            best = fit if fit.evidence > best.evidence else best

    def trim(self) -> None:
        """Drop lags from the ends of the best fit while that makes it likelier."""
        best, before = self._likeliest(list(self.fits)), None
        while best is not before:
            lags, before = best.lags, best
            best = self._likeliest([lags, lags[1:], lags[:-1]])

    def _likeliest(self, choices: list[range]) -> PilotFit:
        usable = [c for c in choices if len(c) and c.start >= 0 and c.stop <= len(self.strength)]
        return max(map(self._fit, usable), key=lambda fit: fit.evidence)

    def _fit(self, lags: range) -> PilotFit:
        if lags in self.fits:
            return self.fits[lags]
        x, (count, dimensions) = self._x, self._x.shape
        sent = self._sent[:, lags.start : lags.stop].reshape(count, -1)
        unknown = self._unknown[:, lags.start : lags.stop].reshape(count, -1)
        size = sent.shape[1]
        variances = 0.01 + unknown.mean(axis=1)
        for _ in range(_REWEIGHTINGS):
            weighted = sent.conj().T / variances
            # Each tap's prior has an equal share of the samples' power.
            covariance = np.linalg.inv(weighted @ sent + size * np.eye(size))
            taps = covariance @ (weighted @ x)
            # The error of the taps is counted too, or few rows would seem to hold no noise.
            errors = energy(x - sent @ taps).mean(axis=1)
            expected = errors + np.vecdot(sent, sent @ covariance).real
            tried = _NOISE_LEVELS[:, None] + unknown @ energy(taps).mean(axis=1)
            level = int((expected / tried + np.log(tried)).sum(axis=1).argmin())
            used, variances = variances, tried[level]
        cost = (errors / used + np.log(used)).sum() + size * energy(taps).mean(axis=1).sum()
        evidence = dimensions * float(np.linalg.slogdet(size * covariance)[1] - cost)
        taps = taps.reshape(len(lags), -1, dimensions)
        self.fits[lags] = PilotFit(evidence, lags, taps, float(_NOISE_LEVELS[level]))
        return self.fits[lags]
