"""What pilots add: a start that needs no search, and the order, delay and rotation of outputs.

A sample that also holds the echo of unknown data counts for less: that echo is taken for Gaussian
noise. The lags are those with the highest marginal likelihood, so no length has to be given.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from blindcomm.dsp.detection.joint_fit import detect, solve
from blindcomm.dsp.detection.posteriors import CLEAR_MARGIN, Budget, Solution
from blindcomm.dsp.estimation.channel import fit_channel
from blindcomm.dsp.estimation.correlation import correlate, delayed
from blindcomm.dsp.estimation.model import ChannelModel
from blindcomm.dsp.estimation.order import MOST_BAND
from blindcomm.dsp.sync.pilot_alignment import Alignment, align, doubt_about, is_lined_up
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.regressor_matrix import RegressorMatrix

_REACH = 48  # symbol periods after a pilot in which its echo is looked for
_MOST_TAPS = 64  # lags times sources
_MOST_ROWS = 2000
_REWEIGHTINGS = 3
_PATIENCE = 4  # further lags that are tried after the likelihood has stopped rising
_NOISE_LEVELS = np.geomspace(1e-7, 2, 36)  # of the samples' power, 2 dB apart


def alignments(
    solution: Solution, pilots: Array, alphabets: tuple[Alphabet, ...]
) -> list[Alignment]:
    """Of a solution whose detection was not told the pilots."""
    model, detection, _ = solution
    measured = detection.errors[model.inside].mean(axis=0) * [1 + a.real for a in model.alphabets]
    noise = np.maximum(detection.noise, measured)
    rise = model.first, model.lags[int(energy(model.taps).sum(axis=(0, 2, 3)).argmax())]
    return align(detection.values, noise, model.alphabets, pilots, alphabets, rise)


def without_pilots(solution: Solution, x: Array, budget: Budget) -> Solution:
    """Detected anew from the samples alone, with no delay that would hide their first symbols."""
    model, delay = solution.model, max(solution.model.first, 0)
    phasors = delayed(model.phasors, delay)
    model = replace(model, first=model.first - delay, phasors=phasors, pilots=None)
    return detect(model, x, budget)


def lined_up(
    solution: Solution, x: Array, pilots: Array, alphabets: tuple[Alphabet, ...], budget: Budget
) -> Solution:
    """From a blind solution, that for symbols that line up with the pilots and know them."""
    model, means = solution.model, solution.detection.means
    found = [one[:3] for one in alignments(solution, pilots, alphabets)]
    means = np.column_stack([turn * delayed(means[:, o], -delay, 0) for o, delay, turn in found])
    phasors = np.column_stack([delayed(model.phasors[:, o], -delay) for o, delay, _ in found])
    delays = [delay for _, delay, _ in found]
    lags = range(model.first + min(delays), model.lags.stop + max(delays))
    model = replace(model, alphabets=alphabets, phasors=phasors, pilots=pilots)
    model = model.resized(lags[: MOST_BAND // len(alphabets)], model.spacing)
    model = fit_channel(model, x, np.where(np.isnan(pilots), means, pilots))
    return solve(model, x, budget, opened=solution.margin > CLEAR_MARGIN)


def model_from_pilots(x: Array, pilots: Array, alphabets: tuple[Alphabet, ...]) -> ChannelModel:
    """The least-squares fit to the pilots alone."""
    _, lags, taps, noise = fit_to_pilots(x, pilots)
    return replace(ChannelModel.still(alphabets, x, taps, lags.start, noise), pilots=pilots)


def realigned(
    solution: Solution, x: Array, pilots: Array, alphabets: tuple[Alphabet, ...]
) -> tuple[Solution, str | None]:
    """A solution in the likeliest place of the pilots, and why they do not confirm it, if so.

    A start from few pilots may have drifted to a place where the data repeat them. And where the
    pilots are held fixed, the values cannot show that the samples contradict them.
    """
    free = without_pilots(solution, x, Budget.of(x))
    found = alignments(free, pilots, alphabets)
    if not is_lined_up(found, solution.model.first - free.model.first):
        solution = lined_up(free, x, pilots, alphabets, Budget.of(x))
    return solution, doubt_about(found)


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
