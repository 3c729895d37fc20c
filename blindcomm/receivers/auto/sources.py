"""From single sources to a first model of them all."""

from typing import NamedTuple

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.whitening import covariance
from blindcomm.receivers.auto.acquisition import Found, find_source
from blindcomm.receivers.auto.estimation import correlate, most_lags, support, tidy_noise
from blindcomm.receivers.auto.model import Model, lagged, regress

_TAIL = 0.01  # of a response's energy, at each end, that has no say in where its middle is


class Placed(NamedTuple):
    source: Found
    lags: range
    """At which it shows in the samples."""
    middle: int


def find_sources(
    x: Array,
    alphabets: tuple[Alphabet, ...],
    span: int,
    known: list[Found],
    rng: np.random.Generator,
) -> list[Placed]:
    """The known sources, and then each other one in turn, from what the earlier ones leave."""
    found: list[Placed] = []
    wanted, left = list(alphabets), x
    while wanted:
        if len(found) < len(known):
            source = known[len(found)]
        else:
            source = find_source(left, tuple(wanted), span, [p.source for p in found], rng)
        wanted.remove(source.alphabet)
        found.append(_place(left, source, span, most_lags(len(x), len(alphabets))))
        if wanted:
            rows = np.hstack([lagged(p.source.sent, p.lags) for p in found])
            left = x - rows @ regress(rows, x)
            left = left.real if np.isrealobj(x) else left
    return found


def first_model(x: Array, found: list[Placed], most: int) -> Model:
    """The sources' responses, each moved so that its middle is at lag 0."""
    half = min(most, most_lags(len(x), len(found))) // 2
    first = max(min(p.lags.start - p.middle for p in found), -half)
    stop = min(max(p.lags.stop - p.middle for p in found), half + 1)
    columns = [lagged(p.source.sent, range(first + p.middle, stop + p.middle)) for p in found]
    rows = np.stack(columns, axis=2).reshape(len(x), -1)
    # Regression removes the symbols' chance correlations, but where decisions are poor, their
    # errors' true ones would bias it. There the plain correlation is the better estimate.
    doubts = [p.source.doubt for p in found]
    trust = 1 / (1 + len(x) * max(doubts) ** 2 / 8)
    gram = covariance(rows) + np.diag(np.tile(doubts, stop - first))
    gram = trust * gram + (1 - trust + 1e-9) * np.eye(len(gram))
    taps = np.linalg.solve(gram, rows.conj().T @ x / len(x))
    margin = min(stop - first, len(x) // 4)
    left = (x - rows @ taps)[margin : len(x) - margin]
    noise = covariance(left)
    if np.isrealobj(x):
        taps, noise = taps.real, noise.real
    time = np.arange(len(x))
    phasors = [p.source.phasors.take(time - p.middle, mode="clip") for p in found]
    return Model(
        tuple(p.source.alphabet for p in found),
        taps.reshape(stop - first, len(found), 1, -1),
        first,
        tidy_noise(noise, len(left)),
        np.stack(phasors, axis=1) + 0j,
    )


def _place(x: Array, source: Found, span: int, most: int) -> Placed:
    """Where a source shows in x. The second look has the source's own interference removed."""
    sent = source.sent
    power = max(float(energy(sent).mean()), 1e-9)
    reach = min(span + 24, len(x) // 4)
    around, left = range(-reach, reach + 1), x
    known = np.zeros((len(around), x.shape[1]), complex)
    for look in range(2):
        taps = known + correlate(left, sent, around)[:, 0] / power
        level = max(float(energy(left).mean()), 1e-9)
        strength = len(x) * power * energy(taps).sum(axis=1) / level
        lags = support(strength / 1.5, x.shape[1], around, most)
        inside = slice(lags.start + reach, lags.stop + reach)
        if not look:
            rows = lagged(sent, lags)
            known[inside] = regress(rows, x)
            left = x - rows @ known[inside]
    total = np.cumsum(strength[inside])
    low, high = np.searchsorted(total, total[-1] * np.array([_TAIL, 1 - _TAIL]))
    return Placed(source, lags, lags[(low + high + 1) // 2])
