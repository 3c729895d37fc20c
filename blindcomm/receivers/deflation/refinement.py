"""From a rough output to the best filter for its source on the original samples."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, column_dots, energy
from blindcomm.numerics.slicing import soft_decisions
from blindcomm.receivers.carrier.fit import fit_alphabet
from blindcomm.receivers.carrier.restore import Carrier, restore
from blindcomm.receivers.cumulant.power_method import climb, iterate
from blindcomm.receivers.memory import significant

_SEARCH_STEPS = 3
# A delay is tried if a filter can reproduce this share of the output there.
_LEAST_SHARE = 0.2
# A filter that has turned further than this from its start has gone over to something else.
_LEAST_OVERLAP = 0.75
_ROUNDS = 8
_TOLERANCE = 1e-5
_ECHO_LAGS = 4
_EXACT = 1e-10


class Guess(NamedTuple):
    values: Array
    """(count,): what the source is thought to have sent, at the output's own phase."""
    alphabet: Alphabet


def guess_source(y: Array, alphabets: tuple[Alphabet, ...], carrier: Carrier) -> Guess:
    """Soft decisions on the likeliest alphabet; y itself if a source has none."""
    kinds = list(dict.fromkeys(alphabets))
    if not all(kind.discrete for kind in kinds) or not y.any():
        return Guess(y, kinds[0])
    return max((_decided(y, kind, carrier) for kind in kinds), key=lambda pair: pair[0])[1]


def _decided(y: Array, alphabet: Alphabet, carrier: Carrier) -> tuple[float, Guess]:
    restored = restore(y.copy(), (alphabet,), carrier, slice(0, len(y)))
    gains = np.full(len(y), restored.gain)
    if not alphabet.real:
        np.divide(restored.symbols, y, out=gains, where=y != 0)
    fit = fit_alphabet(y * gains, alphabet, 10 ** (-restored.sinr_db / 10), 1)
    gains *= fit.gain
    real = np.isrealobj(y)
    means = soft_decisions((y * gains).astype(complex), fit.noise * (1 + real), alphabet.grid)[0]
    means *= np.sign(gains).conj()
    likelihood = fit.likelihood + (1 if real else 2) * np.log(abs(restored.gain))
    return likelihood, Guess(means.real if real else means, alphabet)


def delayed_copies(values: Array, reach: int) -> Array:
    """A view (count, 2 * reach + 1) whose column reach + k is the values k symbols later."""
    return sliding_window_view(np.pad(values, reach), 2 * reach + 1)


def delay_filters(white: Array, values: Array, reach: int) -> Array:
    """The least-squares weights (rank, 2 * reach + 1) for each delay of the values."""
    copies = np.ascontiguousarray(delayed_copies(values, reach).conj())
    return np.asarray((white.T @ copies).conj() / len(white))


def search_by_kurtosis(white: Array, y: Array, reach: int, sign: int) -> Array:
    """The unit weights (rank,) of y's source at the delay where it is least Gaussian.

    `sign` is that of the source's kurtosis, or 0 if it is not known.
    """
    starts = delay_filters(white, y, reach)
    shares = energy(starts).sum(axis=0)
    tried = shares >= _LEAST_SHARE * shares.max()
    starts = starts[:, tried] / np.sqrt(shares[tried])
    weights, kurtosis, _ = iterate(white, starts, _SEARCH_STEPS, _TOLERANCE)
    stayed = np.abs(column_dots(starts, weights)) >= _LEAST_OVERLAP
    if not stayed.any():
        return np.asarray(starts[:, shares[tried].argmax()])
    best = np.where(stayed, sign * kurtosis if sign else np.abs(kurtosis), -np.inf).argmax()
    return climb(white, weights[:, best], sign or np.sign(kurtosis[best]), 30, _TOLERANCE)[0]


def fit_decisions(
    white: Array, weights: Array, alphabets: tuple[Alphabet, ...], reach: int, carrier: Carrier
) -> Array:
    """Soft decisions and least squares in turn, each time at the delay that fits best."""
    for _ in range(_ROUNDS):
        filters = delay_filters(
            white, guess_source(white @ weights, alphabets, carrier).values, reach
        )
        norms = np.linalg.norm(filters, axis=0)
        before, weights = weights, filters[:, norms.argmax()] / norms.max()
        if 1 - abs(np.vdot(before, weights)) < _TOLERANCE:
            break
        # Once the delay stays, the others need no further look.
        reach = 0 if norms.argmax() == reach else reach
    return weights


def echo_remains(outputs: Array, alphabets: tuple[Alphabet, ...], carrier: Carrier) -> bool:
    """Whether the errors of decisions on outputs (count, sources) follow neighbouring symbols.

    That shows an echo which is too faint to be seen in the samples' own correlation.
    """
    guesses = np.array([guess_source(y, alphabets, carrier).values for y in outputs.T]).T
    errors = outputs - guesses @ np.linalg.lstsq(guesses, outputs)[0]
    power = energy(errors).mean(axis=0)
    if power.min() < _EXACT:
        return False
    lags = [lag for lag in range(-_ECHO_LAGS, _ECHO_LAGS + 1) if lag]
    seen = np.array([errors.conj().T @ np.roll(outputs, lag, axis=0) for lag in lags])
    return significant((energy(seen) / power[:, None]).sum() / len(outputs), seen.size)
