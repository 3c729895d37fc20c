"""Finding one source with a linear filter: SEA from several starts, a delay, soft decisions."""

import math
from typing import NamedTuple

import numpy as np

from blindcomm.algorithms.sea import ascend
from blindcomm.dsp.detection.posteriors import Budget
from blindcomm.dsp.estimation.correlation import correlate
from blindcomm.dsp.sync.gain import fit_alphabet
from blindcomm.dsp.sync.moments import moment_noise
from blindcomm.dsp.sync.phase_averaging import shows_motion, still_phasor
from blindcomm.dsp.sync.phase_noise import carrier_along, likeliest_motion
from blindcomm.link.alphabet import Alphabet, kurtosis_sign
from blindcomm.numerics.arrays import Array, energy, gaussian, stack_parts
from blindcomm.numerics.regressor_matrix import RegressorMatrix
from blindcomm.numerics.slicing import soft_decisions
from blindcomm.numerics.whitening import WhiteRows
from blindcomm.receivers.auto import thresholds as limits
from blindcomm.receivers.auto.thresholds import QUICK, Effort


class WhiteRegressors:
    """The regressors of a filter over `span` periods: whitened, and without the directions that
    hold only noise. A filter is a vector of `rank` weights, and those of unit norm have unit power.

    Rows at the ends, or at a subtracted source's wrong decisions, are outliers once whitened, and
    would draw a kurtosis to themselves. They are left out of all statistics.
    """

    def __init__(self, x: Array, real: bool, span: int, sources: int, distinct: int) -> None:
        self.real, self.span = real, span
        x = stack_parts(x, 1) if real and np.iscomplexobj(x) else x
        lags, inner = range(-(span // 2), span - span // 2), slice(span // 2, len(x) - span // 2)
        matrix = RegressorMatrix.of_rows(x, lags, np.float32)
        gram = matrix.rows(inner.start, inner.stop).covariance() * (inner.stop - inner.start)
        self.kept = np.zeros(len(x), bool)
        self.kept[inner] = True
        for left in (2, 1, 0):  # each trimming shows further outliers
            self.count = int(np.count_nonzero(self.kept))
            variances, vectors = np.linalg.eigh(gram / self.count)
            variances = np.maximum(
                variances[::-1], max(limits.MIN_EIGENVALUE * variances[-1], 1e-30)
            )
            rank = _signal_rank(variances, distinct, span, sources)
            self._vectors = vectors[:, ::-1][:, :rank]
            self._white = matrix.times((self._vectors / np.sqrt(variances[:rank])).T)
            norms = energy(self._white).sum(axis=0)
            outliers = np.flatnonzero(self.kept & (norms > rank + 7 * math.sqrt(rank) + 7))
            if not left or not len(outliers) or self.count - len(outliers) < 0.8 * len(x):
                break
            self.kept[outliers] = False
            rows = x[outliers[:, None] - np.array(lags)].reshape(len(outliers), -1)
            gram -= rows.conj().T @ rows
        self.rank, self._variances, self._floor = rank, variances[:rank], variances[-1]
        kept = RegressorMatrix.of_rows(self._white.compress(self.kept, 1).T, kind=np.float32)
        self.rows = WhiteRows(kept, np.eye(rank))

    def starts(self, drawn: int, rng: np.random.Generator) -> Array:
        """Filters (count, rank): centre spikes, and `drawn` random ones that favour the signal."""
        columns = len(self._vectors) // self.span
        centre = self._vectors[self.span // 2 * columns :][: min(columns, 2)]
        signal = np.sqrt((1 - self._floor / self._variances) * self._variances**0.5 + 1e-3)
        random = gaussian(rng, (drawn, len(self._vectors)), self.real) @ self._vectors.conj()
        return np.vstack([centre.conj() * self._variances**0.5 + 1e-9, random * signal])

    def output(self, weights: Array) -> Array:
        """(periods,) of one filter."""
        return np.asarray(weights @ self._white)

    def nearest(self, target: Array, delays: range = range(1)) -> Array:
        """The filters (delays, rank) whose outputs are nearest to the delayed target (periods,)."""
        delayed = RegressorMatrix.of_rows(target[:, None], delays).dense()[self.kept]
        return np.asarray(self.rows.regressors.correlations(delayed.T)[..., 0])


def _signal_rank(variances: Array, count: int, span: int, sources: int) -> int:
    """Eigenvalues of noise alone spread over the Marchenko-Pastur interval."""
    ratio = math.sqrt(min(len(variances) / count, 0.25))
    above = int(np.count_nonzero(variances > variances[-1] * ((1 + ratio) / (1 - ratio)) ** 2))
    usable = max(int(np.count_nonzero(variances > limits.MIN_EIGENVALUE * variances[0])), 1)
    return min(max(above, (span + 2) * sources), (3 * span + 4) * sources, usable)


class FilterSearch(NamedTuple):
    """What all the sources of one attempt are looked for with."""

    span: int
    """Of the filter, in periods."""
    effort: Effort
    pattern: int
    rng: np.random.Generator
    budget: Budget


class LinearSource(NamedTuple):
    """One source, as a linear filter sees it."""

    alphabet: Alphabet
    means: Array
    """(periods,): soft decisions."""
    variance: float
    """Their expected squared error."""
    phasors: Array
    """(periods,): the carrier that was taken off."""

    @property
    def sent(self) -> Array:
        """(periods, 1): the soft decisions on their carrier."""
        return np.asarray((self.means * self.phasors)[:, None])


def find_source(
    x: Array, alphabets: tuple[Alphabet, ...], known: list[LinearSource], search: FilterSearch
) -> LinearSource:
    """The source in x, other than the known ones, that a linear filter finds best."""
    real, effort = all(alphabet.real for alphabet in alphabets), search.effort
    white = WhiteRegressors(x, real, search.span, len(alphabets), len(x))
    iterations = 10 * (effort.starts + 2 + effort.finalists + 2 * effort.delays)
    taps = search.span * x.shape[1]
    search.budget.charge(
        2e6 + 2 * taps**3 + len(x) * (2000 + 0.4 * white.rank * (iterations + taps))
    )

    def climb(starts: Array, iterations: int) -> tuple[Array, Array]:
        """The filters, and how far from Gaussian their outputs are; the best first."""
        weights, _, kurtoses, _ = ascend(
            white.rows, starts.T, alphabets, iterations, effort.tolerance
        )
        weights = weights.T
        merits = sign * kurtoses if (sign := kurtosis_sign(alphabets)) else np.abs(kurtoses)
        if known:
            merits = merits - 2 * _known_shares(white, weights, known)
        order = np.argsort(-merits)
        return weights[order], merits[order]

    weights, merits = climb(white.starts(effort.starts, search.rng), limits.MAX_ITERATIONS[0])
    weights, merits = climb(weights[: effort.finalists], limits.MAX_ITERATIONS[1])
    for _ in range(3 if search.span > 1 else 0):
        others, higher = climb(
            _other_delays(white, weights[0], effort.delays), limits.MAX_ITERATIONS[1]
        )
        gain = higher[0] - merits[0]
        weights, merits = (others, higher) if gain > 0 else (weights, merits)
        if gain < max(1e-3, 30 * effort.tolerance):
            break
    return _decide(white, white.output(weights[0]), alphabets, effort)


def _known_shares(white: WhiteRegressors, weights: Array, known: list[LinearSource]) -> Array:
    """Whitening brings back whatever subtracting a source has left of it, at any delay."""
    y = white.output(weights).T
    reach = min(white.span, limits.ECHO_REACH) + limits.ECHO_REACH
    sums = correlate(y, np.hstack([source.sent for source in known]), range(-reach, reach + 1))
    return np.asarray(energy(sums).max(axis=0).sum(axis=0) / len(y) ** 2)


def _other_delays(white: WhiteRegressors, weights: Array, count: int) -> Array:
    """Filters for the same source, at the delays where the regressors hold most of it."""
    y = white.output(weights)
    reach = min(white.span + 2, len(y) // 4)
    filters = white.nearest(y, range(-reach, reach + 1))
    held = np.vecdot(filters, filters).real
    held[reach] = 0
    return np.asarray(filters[np.argsort(-held)[:count]] + 1e-9)


def _decide(
    white: WhiteRegressors, y: Array, alphabets: tuple[Alphabet, ...], effort: Effort
) -> LinearSource:
    """Put y on its alphabet and its carrier. A quick attempt first tries a still carrier."""
    inner = y[white.kept]
    noises = {alphabet: moment_noise(inner, alphabet) for alphabet in alphabets}
    if effort is QUICK and len(noises) == 1 and not white.real:
        ((alphabet, noise),) = noises.items()
        if (phasor := still_phasor(inner * math.sqrt(1 + noise), alphabet)) is not None:
            found, values = _directed(white, y, alphabet, np.full(len(y), phasor), noise, effort)
            if not shows_motion((values * found.means.conj()).imag[white.kept, None]):
                return found
    carriers = {
        alphabet: np.ones(len(y))
        if white.real
        else _carrier(y * white.kept * math.sqrt(1 + noise), alphabet, noise)
        for alphabet, noise in noises.items()
    }

    def likelihood(one: Alphabet) -> float:
        return fit_alphabet((y * carriers[one].conj())[white.kept], one, noises[one], 2).likelihood

    alphabet = max(noises, key=likelihood) if len(noises) > 1 else alphabets[0]
    return _directed(white, y, alphabet, carriers[alphabet], noises[alphabet], effort)[0]


def _carrier(y: Array, alphabet: Alphabet, noise: float) -> Array:
    """In strong noise the filter has bent some of it, which a moving carrier would seem to fit."""
    motion = likeliest_motion(
        y, alphabet, noise, price=limits.MIN_GAIN_OF_MOTION * (noise > limits.STRONG_NOISE)
    )
    if motion.cycles or motion.variance:
        return carrier_along(y, alphabet, noise, motion)
    return np.full(len(y), np.exp(1j * motion.angle))


def _directed(
    white: WhiteRegressors,
    y: Array,
    alphabet: Alphabet,
    phasors: Array,
    noise: float,
    effort: Effort,
) -> tuple[LinearSource, Array]:
    """Improve the filter of y with its soft decisions. Also returns the last values."""
    spread, undoing = 2 if white.real else 1, phasors.conj()
    surveyed = np.flatnonzero(white.kept)[:: max(white.count // effort.fitted_values, 1)]
    level, best = -math.inf, None
    for _ in range(limits.DECISION_ROUNDS):
        values = y * undoing
        fit = fit_alphabet(values[surveyed], alphabet, noise, 1)
        if best is not None and fit.likelihood < level:
            break
        values, noise = values * complex(fit.gain), fit.noise
        means, variances, _ = soft_decisions(values, spread * noise, alphabet.grid)
        variance = float(variances.sum()) / len(y)
        best = LinearSource(alphabet, means, variance, phasors), values
        tolerance = 10 * effort.tolerance
        if fit.likelihood < level + tolerance or variance < 2 * tolerance * alphabet.spacing**2:
            break
        # Taking out the decisions' linear part makes this a Newton step.
        weights = white.nearest((means - min(variance / noise, 0.8) * values) * phasors)[0]
        y, level = white.output(weights / (np.linalg.norm(weights) or 1)), fit.likelihood
    assert best is not None
    return best
