"""Finding one source with a linear filter: many starts, the best delay, then soft decisions."""

import math
from typing import NamedTuple

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy, gaussian, stack_parts
from blindcomm.numerics.slicing import soft_decisions
from blindcomm.numerics.whitening import whiten
from blindcomm.receivers.auto.model import lagged
from blindcomm.receivers.auto.phase import find_carrier, moment_noise
from blindcomm.receivers.carrier.fit import fit_alphabet
from blindcomm.receivers.cumulant.power_method import iterate

_FIRST_ITERATIONS, _ITERATIONS = 7, 20
_FINALISTS = 4
_DELAYS = 3
_DECISION_ROUNDS = 6


class Found(NamedTuple):
    """One source, as a linear filter sees it."""

    alphabet: Alphabet
    means: Array
    """(periods,): soft decisions."""
    doubt: float
    """Their expected squared error."""
    phasors: Array
    """(periods,): the carrier that was taken off."""


def find_source(
    x: Array, alphabets: tuple[Alphabet, ...], span: int, starts: int, rng: np.random.Generator
) -> Found:
    """The source in x that a filter over `span` periods recovers best."""
    real = all(alphabet.real for alphabet in alphabets)
    columns = stack_parts(x, 1) if real and np.iscomplexobj(x) else x
    rows = lagged(columns, range(-(span // 2), span - span // 2))
    whitening = whiten(rows)
    # Each source fills about a dimension for each period that the rows and the channel span.
    rank = min(whitening.rank, (3 * span + 4) * len(alphabets))
    white = (rows @ whitening.matrix[:, :rank]).astype(np.float32 if real else np.complex64)
    variances = whitening.variances[:rank]
    signal = np.sqrt(np.maximum(1 - variances[-1] / variances, 0) * variances**0.5 + 1e-3)
    middle = whitening.inverse[:rank, span // 2 * columns.shape[1] :][:, : columns.shape[1]]
    tried = np.hstack([middle[:, -2:], signal[:, None] * gaussian(rng, (rank, starts), real)])
    signs = {math.copysign(1, a.kurtosis) for a in alphabets}
    sign = signs.pop() if len(signs) == 1 else 0.0
    weights, merit = _climb(white, tried + 1e-6, sign, _FIRST_ITERATIONS)
    weights, merit = _climb(white, weights[:, :_FINALISTS], sign, _ITERATIONS)
    for _ in range(3):
        y = white @ weights[:, 0]
        others, better = _climb(white, _other_delays(white, y, span), sign, _ITERATIONS)
        if better[0] < merit[0] + 1e-3:
            break
        weights, merit = others, better
    return _decide(white, (white @ weights[:, 0]).astype(float if real else complex), alphabets)


def _climb(white: Array, starts: Array, sign: float, iterations: int) -> tuple[Array, Array]:
    """Super-exponential iterations; the filters and how far from Gaussian they get, best first."""
    weights, kurtosis, _ = iterate(white, starts, iterations, 1e-5)
    merit = sign * kurtosis if sign else np.abs(kurtosis)
    order = np.argsort(-merit)
    return weights[:, order], merit[order]


def _other_delays(white: Array, y: Array, span: int) -> Array:
    """Filters for the same source, at the delays where the rows hold most of it."""
    reach = min(span + 2, len(y) // 4)
    filters = (lagged(y[:, None].conj(), range(-reach, reach + 1)).T @ white).conj().T
    held = energy(filters).sum(axis=0)
    held[reach] = 0
    return np.asarray(filters[:, np.argsort(-held)[:_DELAYS]] + 1e-9)


def _decide(white: Array, y: Array, alphabets: tuple[Alphabet, ...]) -> Found:
    """Put y on its alphabet, and improve its filter with soft decisions."""
    placed = [_place(y, alphabet) for alphabet in dict.fromkeys(alphabets)]
    _, alphabet, phasors, noise = max(placed, key=lambda entry: entry[0])
    spread = 2 if np.isrealobj(y) else 1
    best: tuple[float, Found] | None = None
    for _ in range(_DECISION_ROUNDS):
        values = y * phasors.conj()
        fit = fit_alphabet(values, alphabet, noise, 2)
        if best is not None and fit.likelihood < best[0] + 1e-4:
            break
        values, noise = values * fit.gain + 0j, fit.noise
        means, variances, _ = soft_decisions(values, spread * noise, alphabet.grid)
        doubt = float(variances.mean())
        best = fit.likelihood, Found(alphabet, means, doubt, phasors)
        # Taking out the decisions' linear part makes this a Newton step.
        target = (means - min(doubt / noise, 0.8) * values) * phasors
        target = (target.real if spread == 2 else target).astype(white.dtype)
        y = (white @ (target.conj() @ white).conj()).astype(y.dtype)
        y /= math.sqrt(energy(y).mean()) or 1
    assert best is not None
    return best[1]


def _place(y: Array, alphabet: Alphabet) -> tuple[float, Alphabet, Array, float]:
    """How likely y is to come from this alphabet; the alphabet, y's carrier and its noise."""
    noise, phasors = moment_noise(y, alphabet), np.ones(len(y))
    if np.iscomplexobj(y):
        phasors = find_carrier(y * math.sqrt(1 + noise), alphabet, noise)
    fit = fit_alphabet(y * phasors.conj(), alphabet, noise, 2)
    return fit.likelihood, alphabet, phasors, fit.noise
