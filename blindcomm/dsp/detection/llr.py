"""Bit log-likelihood ratios, log P(0) / P(1), with the highest bit of a label first."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.compiled import bare_kernel
from blindcomm.numerics.slicing import soft_decisions

MAX_LLR = 40.0  # an error rate of 4e-18, beyond what any model of the noise can vouch for

_LEAST_NOISE = 1e-12
_NOISE_SYMBOLS = 4096  # estimate a variance to 0.1 dB
_NOISE_ROUNDS = 50


class Factor(NamedTuple):
    """Points that carry some bits of a label, independently of the other bits."""

    points: Array
    log_priors: Array
    first_bit: int


def symbol_llrs(values: Array, alphabet: Alphabet, noise: float | Array) -> Array:
    """The LLRs (count, bits) of symbols seen in Gaussian noise, under the alphabet's priors.

    `values` (count,) are unbiased, and `noise` is E|value - symbol|^2, for all or for each. For a
    real alphabet both are of the real part alone. A value that is not finite gives LLRs of 0.

    >>> from blindcomm.link.modulations import make_alphabet
    >>> abs(symbol_llrs(np.array([0.25, -1.0]), make_alphabet("bpsk", True), 0.5))
    array([[1.],
           [4.]], dtype=float32)
    """
    values = np.require(values, complex, ["C", "W"])
    spread = np.maximum(np.atleast_1d(np.asarray(noise, float)), _LEAST_NOISE)
    weights = (0.5 if alphabet.real else 1.0) / spread
    llrs = np.empty((len(values), alphabet.bits), np.float32)
    for points, log_priors, first_bit in factors(alphabet):
        _demap(values, weights, points, log_priors, first_bit, np.empty(len(points)), llrs)
    return llrs


def posterior_llrs(posteriors: Array) -> Array:
    """The LLRs (..., bits) of posteriors (..., points), whose last index is the label."""
    ones, tiny = _bit_table(posteriors.shape[-1]), np.float32(1e-30)
    ratios = (posteriors @ (1 - ones) + tiny) / (posteriors @ ones + tiny)
    return np.asarray(np.log(ratios, dtype=np.float32).clip(-MAX_LLR, MAX_LLR))


def path_llrs(posteriors: Array, alphabets: Sequence[Alphabet]) -> Array:
    """The LLRs (sources, count, bits) of posteriors (count, sources, most points)."""
    sizes = [len(alphabet.points) for alphabet in alphabets]
    return stack_llrs([posterior_llrs(posteriors[:, s, :size]) for s, size in enumerate(sizes)])


def output_llrs(symbols: Array, alphabets: Sequence[Alphabet], sinr_db: Array | None) -> Array:
    """The LLRs (outputs, count, bits) of a receiver's soft symbols, one alphabet an output.

    An SINR (outputs,) that is missing is estimated. Smaller alphabets are padded with zeros.
    """
    rows = []
    sinrs = np.full(len(symbols), np.nan) if sinr_db is None else np.clip(sinr_db, -100, 200)
    for values, alphabet, sinr in zip(symbols, alphabets, sinrs, strict=True):
        if alphabet.discrete:
            noise = blind_noise(values, alphabet) if np.isnan(sinr) else 10 ** (-sinr / 10)
            rows.append(symbol_llrs(values, alphabet, noise))
        else:
            rows.append(np.zeros((len(values), 0), np.float32))
    return stack_llrs(rows)


def stack_llrs(rows: Sequence[Array]) -> Array:
    """Each output's (count, bits) as one array, with zeros for the bits that it lacks."""
    llrs = np.zeros((len(rows), len(rows[0]), max(row.shape[1] for row in rows)), np.float32)
    for target, row in zip(llrs, rows, strict=True):
        target[:, : row.shape[1]] = row
    return llrs


def blind_noise(values: Array, alphabet: Alphabet) -> float:
    """The likeliest E|value - symbol|^2 of unbiased values, by expectation-maximization."""
    values = values[np.isfinite(values)]
    values = values[:: max(1, len(values) // _NOISE_SYMBOLS)]
    values = np.ascontiguousarray(values.real if alphabet.real else values, complex)
    if not len(values):
        return math.inf
    noise = max(float(energy(values - alphabet.decide(values)).mean()), _LEAST_NOISE)
    for _ in range(_NOISE_ROUNDS):
        means, variances, _ = soft_decisions(values, noise * (1 + alphabet.real), alphabet.grid)
        noise, before = max(float((energy(values - means) + variances).mean()), _LEAST_NOISE), noise
        if abs(noise - before) < 0.003 * noise:
            break
    return noise


@lru_cache(16)
def _bit_table(size: int) -> Array:
    bits = size.bit_length() - 1
    return np.asarray(np.arange(size)[:, None] >> np.arange(bits)[::-1] & 1, np.float32)


@lru_cache(maxsize=32)
def factors(alphabet: Alphabet) -> tuple[Factor, ...]:
    """The two axes, where each carries its own bits as in square QAM; else the whole alphabet."""
    priors, side = alphabet.probabilities, 1 << alphabet.bits // 2
    whole = Factor(alphabet.points, np.log(np.maximum(priors, 1e-300)), 0)
    if side == 1 or side * side != len(priors):
        return (whole,)
    points, priors = alphabet.points.reshape(side, side), priors.reshape(side, side)
    high, low = points.mean(axis=1), points.mean(axis=0)
    marginals = priors.sum(axis=1), priors.sum(axis=0)
    if (
        np.abs(high[:, None] + low - points).max() > 1e-9
        or np.abs((high[:, None] * low.conj()).real).max() > 1e-9
        or np.abs(np.outer(*marginals) - priors).max() > 1e-12
    ):
        return (whole,)
    logs = [np.log(np.maximum(marginal, 1e-300)) for marginal in marginals]
    return Factor(high, logs[0], 0), Factor(low, logs[1], alphabet.bits // 2)


@bare_kernel
def _demap(
    values: Array,
    weights: Array,
    points: Array,
    log_priors: Array,
    first_bit: int,
    work: Array,
    llrs: Array,
) -> None:
    size, bits = len(points), round(math.log2(len(points)))
    for n in range(len(values)):
        value, weight, top = values[n], weights[n if len(weights) > 1 else 0], -math.inf
        for k in range(size):
            point = points[k]
            match = (2 * value.real - point.real) * point.real
            work[k] = log_priors[k] + weight * (match + (2 * value.imag - point.imag) * point.imag)
            top = work[k] if work[k] > top else top
        if not abs(top) < math.inf:
            for bit in range(bits):
                llrs[n, first_bit + bit] = 0.0
        elif size == 2:
            llrs[n, first_bit] = min(max(work[0] - work[1], -MAX_LLR), MAX_LLR)
        else:
            for k in range(size):
                work[k] = math.exp(work[k] - top) if work[k] - top > -MAX_LLR - 8 else 0.0
            # Summing out the lowest bit halves the table for the next one.
            for bit in range(bits - 1, -1, -1):
                zero = one = 1e-30
                for k in range(1 << bit):
                    zero, one = zero + work[2 * k], one + work[2 * k + 1]
                    work[k] = work[2 * k] + work[2 * k + 1]
                llrs[n, first_bit + bit] = min(max(math.log(zero / one), -MAX_LLR), MAX_LLR)
