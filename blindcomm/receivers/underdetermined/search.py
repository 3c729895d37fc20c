"""From the cumulants to a mixing matrix that is likeliest under the alphabets."""

import math
from typing import NamedTuple

import numpy as np

from blindcomm.algorithms.identification import (
    Method,
    Statistics,
    by_parafac,
    by_quadricovariance,
    by_quantics,
    most_sources,
)
from blindcomm.dsp.detection.exhaustive import Posterior, detect, expectation
from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy, gaussian
from blindcomm.numerics.tensors import hoevd_basis

_MOST_STARTS, _QUICK_STARTS = 12, 4
_MOST_REPEATS = 3  # further starts that end at the best likelihood, which is then taken as final
_FEW_VECTORS = 16
_TRIAL_ROWS, _PHASE_ROWS, _FINAL_ROWS = 1500, 200, 20_000
_ORDERS, _PHASES = 32, 48
# Statistics are explained if their misfit is within this factor of what chance gives.
# Clusters that stand clear are evidence of their own.
_CHANCE_FACTOR, _CLEAR_FACTOR = 6.0, 20.0
_SAME_LIKELIHOOD = 0.005  # nats a snapshot
_LEAST_NOISE = 1e-13
_CLEAR_VARIANCE = 0.01  # a source's mean posterior variance
_LEAST_ERROR = 1e-6  # of a source's power: decisions are trusted up to 60 dB
_TOLERANCE = 2e-4  # nats a snapshot


def choose_method(given: Method | None, dimensions: int, alphabets: tuple[Alphabet, ...]) -> Method:
    """The given method, or the first that can identify these sizes."""
    methods: list[Method] = [given] if given else ["quadricovariance", "quantics", "parafac"]
    limits = {method: most_sources(method, dimensions, alphabets) for method in methods}
    for method, limit in limits.items():
        if len(alphabets) <= limit:
            return method
    if not max(limits.values()):
        raise InputError(
            "quantics needs samples of two dimensions (two sensors, or one complex sensor for real "
            "sources), and an alphabet whose fourth power has a mean, as 8-PSK's has not"
        )
    raise InputError(
        f"{len(alphabets)} sources cannot be identified from samples of {dimensions} dimension(s): "
        f"{given or 'fourth-order statistics'} can identify at most {max(limits.values())}"
    )


def identify(
    method: Method, statistics: Statistics, sources: int, rng: np.random.Generator
) -> Array:
    """Candidates (count, dimensions, sources) for the mixing matrix, with unit columns."""
    if sources == 1:
        return hoevd_basis(statistics.circular)[None, :, :1]
    if method == "quantics":
        return by_quantics(statistics.plain, sources, rng)
    if method == "parafac":
        return by_parafac(statistics.circular, sources, rng)[None]
    return by_quadricovariance(statistics.circular, sources)[None]


class Model(NamedTuple):
    """rows = symbols @ mixing.T + white noise, for rows of about unit power."""

    mixing: Array
    noise: float
    """The variance in each column."""
    likelihood: float = -math.inf
    """The rows' mean log density, less a constant."""
    converged: bool = False

    def received(self, symbols: Array, rng: np.random.Generator) -> Array:
        """Rows for symbols (count, sources)."""
        clean = symbols @ self.mixing.T
        return np.asarray(clean + gaussian(rng, clean.shape, np.isrealobj(clean)) * self.noise**0.5)


class Identified(NamedTuple):
    model: Model
    starts: int
    clear: bool
    explained: bool
    """Whether the model implies the rows' statistics, as nearly as chance allows."""


class MixingSearch:
    """For rows (count, dimensions) of about unit power, with uncorrelated columns."""

    def __init__(
        self, rows: Array, alphabets: tuple[Alphabet, ...], method: Method, rng: np.random.Generator
    ) -> None:
        self._rows, self._alphabets, self._method, self._rng = rows, alphabets, method, rng
        self._scales = np.sqrt(energy(rows).mean(axis=0))
        self._white = rows / self._scales
        self._statistics = self._measured(self._white)

    def published(self, iterations: int) -> Identified:
        """The identification alone. The noise is fitted only to judge it and to scale the LLRs."""
        rows, start = self._rows[:_FINAL_ROWS], self._start(self._statistics, fitted=False)
        model = maximize(rows, start, self._alphabets, iterations, fixed=True)
        clear = self._is_clear(model)
        return Identified(model, 1, clear, self._explains(model, clear))

    def refined(self, iterations: int) -> Identified:
        """The likeliest of several starts, each but the first from a random part of the rows.

        It ends with a model that explains the statistics, and is clear or was found twice.
        """
        trial, alphabets, best = self._rows[:_TRIAL_ROWS], self._alphabets, Model(np.empty(0), 0.0)
        # With few vectors of symbols, further rounds cost less than a fit to the statistics does.
        quick = _QUICK_STARTS * (math.prod(len(one.points) for one in alphabets) <= _FEW_VECTORS)
        repeats, checked, clear = 0, None, False
        for start in range(_MOST_STARTS):
            part = self._statistics
            if start:
                chosen = self._rng.integers(len(self._white), size=max(len(self._white) // 2, 100))
                part = self._measured(self._white[chosen])
            model = maximize(trial, self._start(part, start >= quick), alphabets, iterations)
            again = abs(model.likelihood - best.likelihood) < _SAME_LIKELIHOOD
            better = not start or model.likelihood > best.likelihood
            if better:
                best, clear = model, clear if again else self._is_clear(model)
            repeats = repeats + 1 if again else 0 if better else repeats
            last = start == _MOST_STARTS - 1 or (repeats >= _MOST_REPEATS and start >= quick)
            if best is not checked and (again or (better and clear) or last):
                final = checked = best
                if len(self._rows) > len(trial):
                    final = maximize(self._rows[:_FINAL_ROWS], best, alphabets, iterations)
                explained = self._explains(final, clear)
                last |= explained
            if last:
                break
        return Identified(final, start + 1, clear, explained)

    def _start(self, part: Statistics, fitted: bool) -> Model:
        """Columns from the cumulant tensor, at the lengths and phases that the alphabets imply."""
        alphabets, rng, rows = self._alphabets, self._rng, self._rows[:_PHASE_ROWS]
        directions = identify(self._method, part, len(alphabets), rng)
        mixing = _best_scaled(directions, self._statistics, alphabets, rng)
        mixing = (part.fitted(mixing) if fitted else mixing) * self._scales[:, None]
        mixing = _best_phases(rows, mixing, alphabets, rng)
        return Model(mixing, decision_error(rows, mixing, alphabets))

    def _measured(self, white: Array) -> Statistics:
        return Statistics(white, self._scales**-2, self._alphabets)

    def _is_clear(self, model: Model) -> bool:
        return is_clear(posterior(self._rows[:_TRIAL_ROWS], model, self._alphabets))

    def _explains(self, model: Model, clear: bool) -> bool:
        """Chance is the misfit of rows drawn from the model, as a mean over four quarters."""
        rng, mixing = self._rng, model.mixing / self._scales[:, None]
        excess = float(self._statistics.misfit(mixing)) - 1e-12
        for _ in range(4):
            drawn = [one.symbols(one.draw(len(self._rows) // 4, rng)) for one in self._alphabets]
            twin = self._measured(model.received(np.array(drawn).T, rng) / self._scales)
            excess -= (_CLEAR_FACTOR if clear else _CHANCE_FACTOR) * float(twin.misfit(mixing)) / 16
            if excess <= 0:
                break
        return excess <= 0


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


def decision_error(rows: Array, mixing: Array, alphabets: tuple[Alphabet, ...]) -> float:
    """The mean squared distance from a value to the nearest that the sources can give."""
    # As the noise tends to 0, the log-likelihood tends to that distance over minus the noise.
    likelihood = expectation(rows, alphabets)(mixing, _LEAST_NOISE)[2]
    return float(-likelihood * _LEAST_NOISE / rows.shape[1])


def maximize(
    rows: Array, model: Model, alphabets: tuple[Alphabet, ...], iterations: int, fixed: bool = False
) -> Model:
    """Raise the likelihood until it stands still. With a `fixed` mixing, fit the noise alone."""
    from scipy.linalg.lapack import dgesv, zgesv  # four times as quick as NumPy's, at this size

    solve = dgesv if np.isrealobj(rows) else zgesv
    parts, power = 1 if np.isrealobj(rows) else 2, float(np.vdot(rows, rows).real) / len(rows)
    mixing, noise, level = model.mixing, max(model.noise, _LEAST_NOISE), -math.inf
    ridge = _LEAST_NOISE * np.eye(len(alphabets))  # two sources may be decided alike throughout
    moments = expectation(rows, alphabets)
    for _ in range(iterations):
        cross, second, likelihood = moments(mixing, noise * 2 / parts)
        level, before = likelihood - rows.shape[1] * parts / 2 * math.log(noise), level
        if not fixed:
            mixing = solve((second + ridge).T, cross.T)[2].T
        left = power - np.vdot(2 * cross - mixing @ second, mixing).real
        noise = max(left / rows.shape[1], _LEAST_NOISE)
        if level - before < _TOLERANCE:
            break
    return Model(mixing, noise, level, level - before < _TOLERANCE)


def posterior(
    rows: Array, model: Model, alphabets: tuple[Alphabet, ...], marginals: bool = False
) -> Posterior:
    spread = model.noise * (2 if np.isrealobj(rows) else 1)
    return detect(rows, model.mixing, alphabets, spread, marginals=marginals)


def is_clear(found: Posterior) -> bool:
    """Whether the clusters stand apart, so that hardly a symbol is in doubt."""
    known = np.vecdot(found.means.T, found.means.T).real / len(found.means)
    return bool((found.second.diagonal().real - known).max() < _CLEAR_VARIANCE)


def expected_sinr(outputs: Array, found: Posterior) -> Array:
    """Of each column of outputs, at its best gain, against symbols that have this posterior."""
    shared = energy(np.vecdot(found.means.T, outputs.T)) / len(outputs)
    shared /= np.vecdot(outputs.T, outputs.T).real * found.second.diagonal().real + 1e-300
    return np.asarray(shared / np.maximum(1 - shared, _LEAST_ERROR))
