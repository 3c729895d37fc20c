"""Tests of a fitted model. Decisions always look like the alphabet, so they cannot tell."""

import math

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, decibels, energy
from blindcomm.receivers.common.mixture import Survey
from blindcomm.receivers.contract import Observation
from blindcomm.receivers.convergence.checks import LEAST_SINR_DB
from blindcomm.receivers.convergence.extent import Context
from blindcomm.receivers.convergence.output import judge_stack
from blindcomm.receivers.stacks import groups
from blindcomm.receivers.underdetermined.search import Identified, Model, posterior

_TESTED_ROWS = 10_000
_ERROR_FREE_SINR = 1e4  # an SINR at which 1 in 40,000 binary decisions is wrong
_LIGHTER_TAILS = 0.9  # of the kurtosis; a sum of two 16-QAM signals has 0.83 of a Gaussian's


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
