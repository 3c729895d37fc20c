"""From the columns' directions to a mixing matrix that has been refined with the alphabet."""

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy, gaussian
from blindcomm.receivers.underdetermined.identification import Method, identify
from blindcomm.receivers.underdetermined.likelihood import Model, decision_error, maximize
from blindcomm.receivers.underdetermined.statistics import Statistics

_MOST_STARTS = 12
_TRIAL_ROWS, _PHASE_ROWS, _FINAL_ROWS = 1500, 200, 20_000
_ORDERS, _PHASES = 32, 48
# Statistics are explained if their misfit is within this factor of what chance gives.
# Clusters that stand clear are evidence of their own.
_CHANCE_FACTOR, _CLEAR_FACTOR = 6.0, 20.0
_SAME_LIKELIHOOD = 0.005


def find_model(
    rows: Array,
    alphabets: tuple[Alphabet, ...],
    method: Method,
    iterations: int,
    rng: np.random.Generator,
) -> tuple[Model, int]:
    """The model of rows (count, dimensions) with uncorrelated columns, and the starts it took.

    Each further start repeats the identification on a random part of the rows. The search ends with
    a model that explains the statistics, and leaves no doubt of the symbols or was found twice.
    """
    scales = np.sqrt(energy(rows).mean(axis=0))
    white, trial = rows / scales, rows[:_TRIAL_ROWS]
    statistics = Statistics(white, scales**-2, alphabets)

    def explains(model: Model) -> bool:
        symbols = np.array([rng.choice(one.points, len(rows)) for one in alphabets]).T
        twin = model.received(symbols.real if statistics.real else symbols, rng) / scales
        mixing = model.mixing / scales[:, None]
        parts = np.array_split(twin, 4)
        chance = (
            np.mean([Statistics(one, scales**-2, alphabets).misfit(mixing) for one in parts]) / 4
        )
        factor = _CLEAR_FACTOR if model.clear else _CHANCE_FACTOR
        return bool(statistics.misfit(mixing) <= factor * chance + 1e-12)

    best = Model(np.empty(0), 0.0)
    for start in range(_MOST_STARTS):
        part = statistics
        if start:
            chosen = rng.integers(len(white), size=max(len(white) // 2, 100))
            part = Statistics(white[chosen], scales**-2, alphabets)
        directions = identify(method, part, len(alphabets), rng)
        mixing = part.fitted(_best_scaled(directions, statistics, alphabets, rng))
        mixing = _best_phases(trial[:_PHASE_ROWS], mixing * scales[:, None], alphabets, rng)
        model = Model(mixing, decision_error(trial, mixing, alphabets))
        model = maximize(trial, model, alphabets, iterations)
        again = abs(model.likelihood - best.likelihood) < _SAME_LIKELIHOOD
        best = max(best, model, key=lambda one: one.likelihood)
        if again or (best is model and model.clear):
            final = maximize(rows[:_FINAL_ROWS], best, alphabets, iterations)
            if explains(final):
                return final, start + 1
    final = maximize(rows[:_FINAL_ROWS], best, alphabets, iterations)
    return final._replace(converged=final.converged and explains(final)), _MOST_STARTS


def _best_scaled(
    candidates: Array,
    statistics: Statistics,
    alphabets: tuple[Alphabet, ...],
    rng: np.random.Generator,
) -> Array:
    """The candidate, and where the alphabets differ the order of its columns, of least misfit."""
    if len(set(alphabets)) > 1:
        orders = np.unique([rng.permutation(len(alphabets)) for _ in range(_ORDERS)], axis=0)
        candidates = np.concatenate([candidates[:, :, order] for order in orders])
    scaled = statistics.scaled(candidates)
    return np.asarray(scaled[statistics.misfit(scaled).argmin()])


def _best_phases(
    rows: Array, mixing: Array, alphabets: tuple[Alphabet, ...], rng: np.random.Generator
) -> Array:
    """Try phases for the columns whose alphabets, like 8-PSK, hide theirs from the statistics."""
    hidden = np.array([alphabet.symmetry not in (2, 4) for alphabet in alphabets])
    if not hidden.any():
        return mixing
    turns = np.sign(gaussian(rng, (_PHASES, 1, len(hidden)), np.isrealobj(mixing)))
    tried = mixing * np.where(hidden, turns, 1)
    return np.asarray(min(tried, key=lambda one: decision_error(rows, one, alphabets)))
