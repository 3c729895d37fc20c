"""Blind detection by likelihood, for links on which no linear filter opens the eye.

Each guess of the channel's length and speed runs `per_survivor` on a short stretch. The Baum-Welch
algorithm then fits the taps, their number, the noise and the speed to a block around that stretch.
A fit that explains its block better than a Gaussian signal does is carried over the whole burst,
and the likeliest wins.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from blindcomm.dsp.detection.extension import extended
from blindcomm.dsp.detection.joint_fit import baum_welch, better
from blindcomm.dsp.detection.per_survivor import MOST_TAPS, is_searchable, search_survivors
from blindcomm.dsp.detection.posteriors import Budget, Solution
from blindcomm.dsp.estimation.channel import fit_channel
from blindcomm.dsp.estimation.model import ChannelModel, drift_of
from blindcomm.dsp.estimation.order import pattern_period
from blindcomm.dsp.estimation.prediction import gaussian_likelihood
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy

_LEAST_PERIODS, _LEAST_MOVING_PERIODS = 30, 150
_BLOCK = 300  # periods; a burst up to half as long again is one block
_FIRST_SPACING = 11  # a Doppler shift of 3e-3; its Kalman filter adds a quarter to the noise
_MOST_SURVIVORS = 1024
_CORRELATION_PERIODS = 128  # over which even a fast channel's correlations hold
_SAME = 2.0, 2e-3  # nats in all and a period, within which two fits count as one
_MOST_ENTROPY = 0.02  # nats a period in the paths beside the best, with about 1% of symbols wrong
_EVIDENCE = 7.0  # nats; a Gaussian signal gives a likelihood ratio above e^7 once in 1,000 at most
_SECTION = 32  # periods over which a residual is averaged


class _Guess(NamedTuple):
    lags: int
    survivors: int
    noise: float
    moving: bool
    backward: bool
    """Whether time is reversed, which makes a channel of maximum phase one of minimum phase."""
    silent: bool
    """Whether it starts at an end of the burst, and takes silence to lie beyond."""


def search_blindly(
    x: Array, alphabets: tuple[Alphabet, ...], budget: Budget, rng: np.random.Generator
) -> Solution | None:
    """The likeliest channel and symbols in rows x (periods, dimensions) of unit power.

    It is told neither the channel's length, nor the noise, nor the Doppler shift. The result is
    None where nothing explains x better than a Gaussian signal, or the link is beyond the search.
    The sources' order and a rotation of each alphabet onto itself stay unknown.
    """
    if not is_searchable(x, alphabets) or len(x) < _LEAST_PERIODS:
        return None
    least = gaussian_likelihood(x) + _EVIDENCE / len(x)
    same, best, agreeing = max(_SAME[0] / len(x), _SAME[1]), None, 0
    for part, fit in _promising_blocks(x, alphabets, budget, rng):
        fit = fit if len(part) == len(x) else extended(fit, part, x, None, budget, rng)
        lead = math.inf if best is None else fit.likelihood - best.likelihood
        agreeing = 1 if lead > same else agreeing + (lead > -same)
        best = better(best or fit, fit)
        # A wrong fit can be clear by chance only in a short burst, or in a part of a long one.
        clear = best.detection.entropy < _MOST_ENTROPY
        needed = 3 if not clear else 1 if len(x) > 2 * _BLOCK and is_even(best, x) else 2
        if (
            best.likelihood > least
            and agreeing >= needed
            and (clear or budget.spent > budget.total / 2)
        ):
            break
    return best if best and best.likelihood > least else None


def is_even(fit: Solution, x: Array) -> bool:
    """Whether no section leaves more than the noise, as one does where the channel was lost."""
    model = fit.model
    errors = energy(model.residual(x, fit.detection.means)[model.inside]).mean(axis=1)
    means = np.convolve(errors / model.noise_power, np.full(_SECTION, 1 / _SECTION), "valid")
    return bool(means.max() < 1 + 5 / math.sqrt(_SECTION * x.shape[1] * model.parts / 2))


def _promising_blocks(
    x: Array, alphabets: tuple[Alphabet, ...], budget: Budget, rng: np.random.Generator
) -> Iterator[tuple[range, Solution]]:
    """Each fit that is clear or covers all of x, and now and then the best of the others."""
    waiting, bar, mark = None, 0.0, budget.spent
    for guess in _guesses(x, alphabets, rng):
        if budget.exhausted:
            break
        part, fit, gain = _try_block(x, alphabets, guess, budget, rng)
        if len(part) == len(x) or (gain > 0 and fit.detection.entropy < _MOST_ENTROPY):
            yield part, fit
        elif gain > bar:
            waiting, bar = (part, fit), gain
        if waiting and (budget.spent > mark + budget.total / 4 or budget.exhausted):
            yield waiting
            waiting, bar, mark = None, 0.0, budget.spent


def _guesses(
    x: Array, alphabets: tuple[Alphabet, ...], rng: np.random.Generator
) -> Iterator[_Guess]:
    """Without end: lengths near the likeliest, with twice the survivors in each lap."""
    bits = sum(alphabet.entropy for alphabet in alphabets)
    width = x.shape[1] * (2 if np.iscomplexobj(x) and all(a.real for a in alphabets) else 1)
    # 9 dB below the noise at which the capacity would equal the rate: where decisions become sure.
    noise = 2 ** (-bits / min(width, len(alphabets))) / 8
    shortest, most = _correlated_lags(x), min(MOST_TAPS, len(x) // 8) // len(alphabets)
    for lap in count():
        # Further lags cost a binary search little, and its short bursts hide their correlations.
        for more in (0, 1, 0, 2) if bits > 1 else (1, 3, 2, 4):
            lags = max(min(shortest + more, most), 1)
            survivors = int(min(2 ** min(4 + bits + lap, 30), _MOST_SURVIVORS))
            level, backward = noise * 2 ** rng.uniform(-1, 1), bool(rng.integers(2))
            yield _Guess(lags, survivors, level, False, backward, more != 0 or not lap)
            yield _Guess(lags, survivors, level, False, not backward, False)
            if len(x) >= _LEAST_MOVING_PERIODS and 2 * lags * len(alphabets) <= MOST_TAPS:
                yield _Guess(lags, min(survivors, 64 << lap // 2), level, True, backward, False)


def _correlated_lags(x: Array) -> int:
    """The lags over which x is correlated with itself within short blocks, and at least 2."""
    size = min(len(x), _CORRELATION_PERIODS)
    blocks = x[: len(x) // size * size, :4].reshape(len(x) // size, size, -1)
    lags = np.arange(min(MOST_TAPS, size // 8) + 8)
    products = np.array([blocks[:, k:].conj().mT @ blocks[:, : size - k] for k in lags])
    power = energy(products).sum(axis=(2, 3))
    shares = (power / (power[0] + 1e-30)).mean(axis=1) * size / (size - lags)
    # Most lags hold only chance, whose power is exponential: 6 deviations leave about 1%.
    strong = shares[:-8] > np.median(shares[1:]) * (1 + 6 / math.sqrt(len(blocks)))
    return max(int(np.argmin(np.append(strong[:-1] | strong[1:], False))), 2)


def _try_block(
    x: Array,
    alphabets: tuple[Alphabet, ...],
    guess: _Guess,
    budget: Budget,
    rng: np.random.Generator,
) -> tuple[range, Solution, float]:
    """Search a short stretch of x, and fit the block around it from the best survivor.

    Also returns the nats a period by which the fit beats a Gaussian signal.
    """
    lags, sources, step = guess.lags, len(alphabets), -1 if guess.backward else 1
    size = len(x) if len(x) < 1.5 * _BLOCK else _BLOCK
    first = int(rng.integers(len(x) - size + 1))
    if guess.silent:
        first = len(x) - size if guess.backward else 0
    block, spacing = x[first : first + size], _FIRST_SPACING * guess.moving
    scale = math.sqrt(energy(block).mean()) or 1.0
    length = size if guess.moving else min(40 + 8 * lags * sources, size - lags)
    skip = 0 if guess.silent else int(rng.integers(size - length + 1))
    stretch = block[::step][skip : skip + length]
    symbols = search_survivors(
        stretch / scale,
        alphabets,
        lags,
        guess.noise,
        budget,
        rng,
        survivors=guess.survivors,
        drift=drift_of(spacing),
        start=np.zeros((lags - 1, sources)) if guess.silent else None,
    )
    # A survivor's first symbols were chosen before it knew the channel.
    late = 0 if guess.moving else length // 4
    stretch, symbols = stretch[late:][::step], symbols[late:][::step][lags - 1 :]
    model = ChannelModel.still(
        alphabets, stretch, np.zeros((1, sources, x.shape[1])), 0, guess.noise * scale**2
    )
    model = fit_channel(
        replace(model, tracked=True).resized(range(lags), spacing), stretch, symbols
    )
    model = replace(model, phasors=np.ones((size, sources), complex), pattern=pattern_period(x))
    baseline = gaussian_likelihood(block)
    fit = baum_welch(model, block, budget, baseline, most_crowded=1)
    assert fit is not None
    return range(first, first + size), fit, fit.likelihood - baseline
