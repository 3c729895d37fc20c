"""Tests of a fitted model. Decisions always look like the alphabet, so they cannot tell."""

import math

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, decibels, energy
from blindcomm.receivers.common.mixture import has_memory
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
    decided: Array,
    sinr: Array,
    alphabets: tuple[Alphabet, ...],
    rng: np.random.Generator,
) -> str | None:
    """For rows (count, dimensions), the symbols decided from them, and the outputs' SINR."""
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
        if has_memory(Observation(rows.T, 1, alphabets)):
            return "the samples have an echo, and this method needs an instantaneous mixture"
        if _leaves_symbols(rows[:_TESTED_ROWS], found.model, alphabets, rng):
            return "what the decisions leave is no noise; check the modulation and the sources"
    return _against_soft_values(rows, decided, found.model, alphabets)


def _against_soft_values(
    rows: Array, decided: Array, model: Model, alphabets: tuple[Alphabet, ...]
) -> str | None:
    """Judge each source's matched filter, with the others' decisions cancelled.

    That shows a carrier that moves or jumps.
    """
    gains = energy(model.mixing).sum(axis=0) + 1e-30
    values = (
        decided.T + model.mixing.conj().T @ (rows - decided @ model.mixing.T).T / gains[:, None]
    )
    parts = 1 if np.isrealobj(rows) else 2
    claims = decibels(gains / model.noise * np.where([one.real for one in alphabets], parts, 1))
    reasons: dict[int, str] = {}
    for alike in groups(alphabets):
        context = Context(np.full(len(alike), parts * rows.shape[1]))
        verdicts = judge_stack(values[alike], alphabets[alike[0]], claims[alike], context)
        reasons |= {index: why for index, why in zip(alike, verdicts["reason"], strict=True) if why}
    return f"output {min(reasons)}: {reasons[min(reasons)]}" if reasons else None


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
