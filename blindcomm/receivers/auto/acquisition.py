"""Finding one source with a linear filter: several starts, the best delay, then soft decisions."""

import math
from typing import NamedTuple

import numpy as np

from blindcomm.dsp.estimation.correlation import correlate
from blindcomm.dsp.sync.gain import fit_alphabet
from blindcomm.dsp.sync.moments import moment_noise
from blindcomm.dsp.sync.motion import shows_motion, still_phasor
from blindcomm.dsp.sync.phase_noise import carrier_along, likeliest_motion
from blindcomm.link.alphabet import Alphabet, kurtosis_sign
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.slicing import soft_decisions
from blindcomm.receivers.auto.budget import Budget
from blindcomm.receivers.auto.linear import WhiteRegressors

_FIRST_ITERATIONS, _ITERATIONS = 7, 20
_DECISION_ROUNDS = 6
_STRONG_NOISE, _MOTION_PRICE = 0.4, 0.01  # of the signal's power; nats a period
_REPEAT_REACH = 48  # periods, by which a source may come back early or late


class Effort(NamedTuple):
    """How hard a source is looked for."""

    starts: int
    """Random ones, beside the centre spikes."""
    finalists: int
    delays: int
    tolerance: float
    """Of the iterations, in squared radians; and ten times it of the decisions, in nats."""
    surveyed: int
    """The least number of values to which gain and noise are fitted, if there are so many."""


QUICK = Effort(starts=2, finalists=1, delays=1, tolerance=1e-3, surveyed=250)
THOROUGH = Effort(starts=12, finalists=4, delays=3, tolerance=1e-5, surveyed=2000)


class Search(NamedTuple):
    """What all the sources of one attempt are looked for with."""

    span: int
    """Of the filter, in periods."""
    effort: Effort
    pattern: int
    rng: np.random.Generator
    budget: Budget


class Found(NamedTuple):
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
    x: Array, alphabets: tuple[Alphabet, ...], known: list[Found], search: Search
) -> Found:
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
        weights, kurtoses = white.iterate(starts, iterations, effort.tolerance)
        merits = sign * kurtoses if (sign := kurtosis_sign(alphabets)) else np.abs(kurtoses)
        if known:
            merits = merits - 2 * _known_shares(white, weights, known)
        order = np.argsort(-merits)
        return weights[order], merits[order]

    weights, merits = climb(white.starts(effort.starts, search.rng), _FIRST_ITERATIONS)
    weights, merits = climb(weights[: effort.finalists], _ITERATIONS)
    for _ in range(3 if search.span > 1 else 0):
        others, higher = climb(_other_delays(white, weights[0], effort.delays), _ITERATIONS)
        gain = higher[0] - merits[0]
        weights, merits = (others, higher) if gain > 0 else (weights, merits)
        if gain < max(1e-3, 30 * effort.tolerance):
            break
    return _decide(white, white.output(weights[0]), alphabets, effort)


def _known_shares(white: WhiteRegressors, weights: Array, known: list[Found]) -> Array:
    """Whitening brings back whatever subtracting a source has left of it, at any delay."""
    y = np.column_stack([white.output(row) for row in weights])
    reach = min(white.span + _REPEAT_REACH // 2, _REPEAT_REACH)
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
) -> Found:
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
    motion = likeliest_motion(y, alphabet, noise, price=_MOTION_PRICE * (noise > _STRONG_NOISE))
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
) -> tuple[Found, Array]:
    """Improve the filter of y with its soft decisions. Also returns the last values."""
    spread, undoing = 2 if white.real else 1, phasors.conj()
    surveyed = np.flatnonzero(white.kept)[:: max(white.count // effort.surveyed, 1)]
    level, best = -math.inf, None
    for _ in range(_DECISION_ROUNDS):
        values = y * undoing
        fit = fit_alphabet(values[surveyed], alphabet, noise, 1)
        if best is not None and fit.likelihood < level:
            break
        values, noise = values * complex(fit.gain), fit.noise
        means, variances, _ = soft_decisions(values, spread * noise, alphabet.grid)
        variance = float(variances.sum()) / len(y)
        best = Found(alphabet, means, variance, phasors), values
        tolerance = 10 * effort.tolerance
        if fit.likelihood < level + tolerance or variance < 2 * tolerance * alphabet.spacing**2:
            break
        # Taking out the decisions' linear part makes this a Newton step.
        weights = white.nearest((means - min(variance / noise, 0.8) * values) * phasors)[0]
        y, level = white.output(weights / (np.linalg.norm(weights) or 1)), fit.likelihood
    assert best is not None
    return best
