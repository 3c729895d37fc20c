"""Blind recovery of more sources than sensors, and the tests of the model that it fits.

Decisions always look like the alphabet, so they cannot show a wrong model."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from blindcomm.algorithms.identification import (
    Method,
    Statistics,
    by_parafac,
    by_quadricovariance,
    by_quantics,
    parafac,
)
from blindcomm.algorithms.polynomial_inversion import inverse_polynomial, solve_monomials
from blindcomm.dsp.detection.exhaustive import all_vectors, check_search
from blindcomm.dsp.detection.llr import path_llrs
from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, decibels, energy
from blindcomm.numerics.whitening import whiten
from blindcomm.receivers.common.extraction import reported, width
from blindcomm.receivers.common.filter_length import check_rows
from blindcomm.receivers.common.mixture import Survey
from blindcomm.receivers.common.published import Published
from blindcomm.receivers.contract import Estimate, Layout, Observation
from blindcomm.receivers.convergence.checks import LEAST_SINR_DB
from blindcomm.receivers.convergence.extent import Context
from blindcomm.receivers.convergence.output import judge_stack
from blindcomm.receivers.separators.snapshots import Snapshots
from blindcomm.receivers.stacks import groups
from blindcomm.receivers.underdetermined.search import (
    Identified,
    MixingSearch,
    Model,
    choose_method,
    expected_sinr,
    posterior,
)

MAX_DIMENSIONS = 8
MAX_BITS = 16
MAX_VECTORS = 1024  # of symbols, for polynomial inversion

_ROWS_PER_SOURCE = 10
_ROWS_PER_MONOMIAL = 30
_MOST_ROWS = 200_000
_NO_POLYNOMIAL = "no polynomial of the samples gives the symbols back; try `invert: ml`"
_TESTED_ROWS = 10_000
_ERROR_FREE_SINR = 1e4  # an SINR at which 1 in 40,000 binary decisions is wrong
_LIGHTER_TAILS = 0.9  # of the kurtosis; a sum of two 16-QAM signals has 0.83 of a Gaussian's


class DiscreteInversion(Published):
    """More sources than sensors: blind identification, then inversion on the alphabet.

    For an instantaneous mixture x = H a + noise. H's columns come from the fourth-order cumulant
    tensor, their lengths and phases from the alphabets' own cumulants, and expectation-maximization
    on the alphabets refines them. No linear filter can undo H, so the symbols are found by maximum
    likelihood, or as polynomials in x. Kofidis, sections 9.1 and 9.2. Above one sample a symbol, a
    matched filter comes first. Silences and an offset are taken out, also with `textbook`.
    Where the cumulants hide a column's phase, as for 8-PSK, the best of some random ones is taken.

    `sources` is 1 unless given, since eigenvalues cannot count beyond the sensors. The status is
    `not converged` also if an echo disturbs the decisions, or the model misses the samples'
    statistics by more than chance. `sinr_db` is what the outputs would have if the model were
    true, and the `llrs` of `ml` are its posteriors. The diagnostics hold the methods that did
    `identify` and `invert`, the `starts`, the `noise_variance` and the polynomial's `degree`.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], (3, 2000))
    >>> x = [[1, 0.2, 0.7], [0.1, 1, -0.6]] @ sent
    >>> estimate = blindcomm.equalize(x, "discrete-inversion", modulation="bpsk", sources=3)
    >>> estimate.status, bool(np.allclose(estimate.mixing @ estimate.symbols, x))
    ('converged', True)
    """

    name = "discrete-inversion"
    underdetermined = True
    algorithm = (
        by_quadricovariance,
        by_quantics,
        by_parafac,
        parafac,
        Statistics.scaled,
        inverse_polynomial,
        solve_monomials,
    )
    default_adds = (
        "a least-squares fit to the second- and fourth-order statistics, expectation-maximization "
        "on the alphabets from up to 12 starts, and the search for the likeliest symbols in place "
        "of polynomials, or coefficients for them that allow for noise"
    )  # `MixingSearch.refined` takes the fit and the starts

    identify: Method | None = None
    """How the columns are found. By default the first of the three that can serve the sizes."""
    invert: Literal["ml", "polynomial"] | None = None
    """`ml`, the default, decides. `polynomial`, the textbook's default, gives soft values."""
    max_iterations: int = Field(100, ge=1, le=100_000)
    """The status is `not converged` if the likelihood still rises after this many."""

    @model_validator(mode="before")
    @classmethod
    def _set_inversion(cls, given: Any) -> Any:
        """Only the textbook's choice depends on the sizes, so only that one is left open."""
        plain = isinstance(given, Mapping) and not (given.get("textbook") or given.get("invert"))
        return {**given, "invert": "ml"} if plain else given

    def check(self, layout: Layout) -> None:
        dimensions = min(width(layout), layout.sources)
        check_search(self.name, layout.alphabets, dimensions)
        bits = sum(alphabet.bits for alphabet in layout.alphabets)
        if dimensions > MAX_DIMENSIONS or bits > MAX_BITS:
            raise InputError(
                f"{self.name} serves at most {MAX_DIMENSIONS} dimensions and {MAX_BITS} bits a "
                f"symbol period, got {dimensions} and {bits}"
            )
        if any(alphabet.kurtosis > -0.1 for alphabet in layout.alphabets):
            raise InputError(f"{self.name} needs alphabets with a kurtosis below -0.1")
        choose_method(self.identify, dimensions, layout.alphabets)
        if self.invert == "polynomial":
            _check_polynomial(layout.alphabets)
        elif self.textbook and not self.invert and self._inversion(layout) == "ml":
            warnings.warn(
                f"{self.name}: the textbook's polynomials serve at most "
                f"{MAX_VECTORS:,} vectors of symbols, so this runs with `invert: ml`",
                stacklevel=1,
            )
        check_rows(layout, 1, _ROWS_PER_SOURCE * layout.sources)

    def _inversion(self, layout: Layout) -> str:
        vectors = math.prod(len(alphabet.points) for alphabet in layout.alphabets)
        published = self.textbook and vectors <= MAX_VECTORS
        return self.invert or ("polynomial" if published else "ml")

    def bursts_at_once(self, layout: Layout) -> int:
        return _MOST_ROWS

    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        return self.receive_batch([observation], [rng])[0]

    def receive_batch(
        self, observations: Sequence[Observation], rngs: Sequence[np.random.Generator]
    ) -> Sequence[Estimate]:
        estimates, soft = zip(*map(self._invert, observations, rngs), strict=True)
        passed = {k: values for k, values in enumerate(soft) if values}
        reasons = soft_reasons(passed, observations[0].alphabets)
        return [
            replace(one, **reported(reasons[k], **one.diagnostics)) if k in reasons else one
            for k, one in enumerate(estimates)
        ]

    def _invert(self, observation: Observation, rng: np.random.Generator) -> tuple[Estimate, Any]:
        """The estimate, and the `soft_values` that have yet to be judged."""
        layout, alphabets = observation.layout, observation.alphabets
        snapshots = Snapshots.of(observation)
        # While a pulse enters or leaves the matched filter, the rows fit no vector of symbols.
        edge = min(2 * (len(snapshots.pulse) - 1) // layout.sps, len(snapshots.centred) // 4)
        known = snapshots.centred[edge : len(snapshots.centred) - edge][:_MOST_ROWS]
        whitening = whiten(known)
        size = min(whitening.rank, layout.sources)
        method = choose_method(self.identify, size, alphabets)
        # Principal axes, all scaled alike so that the noise stays white.
        power = whitening.variances[:size].mean()
        stretch = np.sqrt(whitening.variances[:size] / power)
        axes = whitening.matrix[:, :size] * stretch
        search = MixingSearch(known @ axes, alphabets, method, rng)
        found = (search.published if self.textbook else search.refined)(self.max_iterations)
        model, rows = found.model, snapshots.rows @ axes
        mixing = (model.mixing.T / stretch @ whitening.inverse[:size]).T
        invert = self._inversion(layout)
        diagnostics: dict[str, Any] = {"identify": method, "invert": invert, "starts": found.starts}
        diagnostics["noise_variance"] = model.noise * power * (2 if snapshots.stacked else 1)
        beliefs = posterior(rows, model, alphabets, marginals=invert == "ml")
        symbols, exact, llrs = beliefs.best, True, None
        if invert == "ml":
            llrs = path_llrs(beliefs.marginals, alphabets)
        elif self.textbook:
            plain = Model(mixing, model.noise * power)
            symbols, diagnostics["degree"], exact = _by_polynomial(
                snapshots.rows, plain, alphabets, None
            )
        else:
            symbols, diagnostics["degree"], exact = _by_polynomial(rows, model, alphabets, rng)
        active = snapshots.active
        loud, outputs = (rows, symbols) if active.all() else (rows[active], symbols[active])
        heard = beliefs if active.all() else posterior(loud, model, alphabets)
        sinr = expected_sinr(outputs, heard)
        reason = misfit(found, loud, sinr, alphabets, rng) if exact else _NO_POLYNOMIAL
        soft = None if reason else soft_values(loud, heard.best, model, alphabets)
        if not active.all():
            left = rows - beliefs.best @ model.mixing.T
            silent = ~active & (energy(rows).sum(axis=1) < energy(left).sum(axis=1))
            symbols[silent] = 0
            if llrs is not None:
                llrs[:, silent] = 0
        estimate = Estimate(
            np.ascontiguousarray(symbols.T),
            mixing=snapshots.on_sensors(mixing.T).T,
            sinr_db=decibels(sinr),
            llrs=llrs,
            channel_instant=layout.samples / 2,
            **reported(reason, **diagnostics),
        )
        return estimate, soft


def _check_polynomial(alphabets: tuple[Alphabet, ...]) -> None:
    vectors = math.prod(len(alphabet.points) for alphabet in alphabets)
    if vectors > MAX_VECTORS:
        raise InputError(
            f"polynomial inversion serves at most {MAX_VECTORS:,} vectors of symbols, and these "
            f"sources have {vectors:,}; use `invert: ml`"
        )


def _by_polynomial(
    rows: Array, model: Model, alphabets: tuple[Alphabet, ...], rng: np.random.Generator | None
) -> tuple[Array, int, bool]:
    """The soft symbols, the polynomial's degree, and whether it is exact without noise.

    The exact coefficients amplify noise. With `rng`, they are fitted at the model's noise instead.
    """
    a, powers = all_vectors(alphabets).symbols, energy(model.mixing).sum(axis=1) + model.noise
    scales = np.sqrt((powers if rng else powers.mean()) * rows.shape[1])
    symmetry = math.gcd(*(alphabet.symmetry for alphabet in alphabets))
    found = inverse_polynomial((model.mixing.T / scales).T, a, symmetry)
    if rng:
        sent = np.tile(a, (-(-_ROWS_PER_MONOMIAL * max(len(found.monomials), 64) // len(a)), 1))
        fitted = solve_monomials(model.received(sent, rng) / scales, sent, found.monomials)[0]
        found = found._replace(coefficients=fitted)
    return found(rows / scales), len(found.monomials[-1]), found.exact


def misfit(
    found: Identified,
    rows: Array,
    sinr: Array,
    alphabets: tuple[Alphabet, ...],
    rng: np.random.Generator,
) -> str | None:
    """Why the model of rows (count, dimensions) cannot be believed, given the outputs' SINR."""
    # A test pattern has statistics of its own, so error-free decisions need not explain them.
    if not found.explained and sinr.min() < _ERROR_FREE_SINR:
        return (
            "no mixing matrix was found that explains the samples' statistics; "
            "check for an echo, and check the number of sources and the modulation"
        )
    if not found.model.converged:
        return "the likelihood still rose after `max_iterations`"
    if decibels(sinr.min()) < LEAST_SINR_DB:
        return f"output {sinr.argmin()} cannot be told from the noise and the other sources"
    if not found.clear:
        if Survey.of(Observation(rows.T, 1, alphabets)).has_memory:
            return "the samples have an echo, and this method needs an instantaneous mixture"
        if _leaves_symbols(rows[:_TESTED_ROWS], found.model, alphabets, rng):
            return "what the decisions leave is no noise; check the modulation and the sources"
    return None


def soft_values(
    rows: Array, decided: Array, model: Model, alphabets: tuple[Alphabet, ...]
) -> list[tuple[Array, float, int]]:
    """Each source's matched filter with the other decisions cancelled, its SINR and parameters."""
    h, parts = model.mixing, 1 if np.isrealobj(rows) else 2
    gains = energy(h).sum(axis=0) + 1e-30
    values = decided.T + h.conj().T @ (rows.T - h @ decided.T) / gains[:, None]
    claims = decibels(gains / model.noise * [parts if one.real else 1 for one in alphabets])
    return [(*pair, parts * rows.shape[1]) for pair in zip(values, claims, strict=True)]


def soft_reasons(
    bursts: dict[int, list[tuple[Array, float, int]]], alphabets: tuple[Alphabet, ...]
) -> dict[int, str]:
    """Why `soft_values` fail the test of convergence, which shows a carrier that moves or jumps."""
    reasons, keys = dict[int, str](), np.array(list(bursts))
    for source, alphabet in reversed(list(enumerate(alphabets))):
        for alike in groups(len(one[source][0]) for one in bursts.values()):
            rows = [bursts[k][source] for k in keys[alike]]
            y, claims, sizes = map(np.array, zip(*rows, strict=True))
            found = zip(keys[alike], judge_stack(y, alphabet, claims, Context(sizes)), strict=True)
            reasons |= {k: f"output {source}: {one['reason']}" for k, one in found if one["reason"]}
    return reasons


def _leaves_symbols(
    rows: Array, model: Model, alphabets: tuple[Alphabet, ...], rng: np.random.Generator
) -> bool:
    """Whether the decisions leave lighter tails than they do in rows drawn from the model.

    Noise has no lighter tails than a Gaussian. What is left of a denser alphabet has.
    """
    twin = model.received(
        np.array([one.symbols(one.draw(len(rows), rng)) for one in alphabets]).T, rng
    )
    kurtoses = []
    for values in (rows, twin):
        left = values - posterior(values, model, alphabets).best @ model.mixing.T
        powers = energy(model.mixing.conj().T @ left.T) + 1e-100
        kurtoses.append(np.vecdot(powers, powers) * len(rows) / powers.sum(axis=1) ** 2)
    # The ratio of two such estimates has a deviation of 2.3 / sqrt(n), or 1.4 for complex ones.
    least = min(
        _LIGHTER_TAILS, 1 - 3.5 * (2.3 if np.isrealobj(rows) else 1.4) / math.sqrt(len(rows))
    )
    return bool((kurtoses[0] < least * kurtoses[1]).any())
