"""The ways to a first model of some rows, from which expectation-maximization goes on."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from blindcomm.dsp.estimation.channel import real_carrier, regularized_noise
from blindcomm.dsp.estimation.correlation import (
    correlate,
    delayed,
    filtered,
    least_squares,
    normal_equations,
    solve_normal,
)
from blindcomm.dsp.estimation.lattice_search import lattice_filters, on_lattice
from blindcomm.dsp.estimation.model import ChannelModel
from blindcomm.dsp.estimation.order import memory, most_lags, support
from blindcomm.dsp.sync.gain import fit_alphabet
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.convolution import apply_filters
from blindcomm.numerics.slicing import soft_decisions
from blindcomm.receivers.auto import thresholds as limits
from blindcomm.receivers.auto.acquisition import FilterSearch, LinearSource, find_source


class Start(NamedTuple):
    model: ChannelModel
    opened: bool
    """Whether it comes from decisions that are mostly right."""


def filter_span(x: Array, alphabets: tuple[Alphabet, ...], scale: float, pattern: int) -> int:
    """Periods for a linear filter: few where there are dimensions to spare, or few samples."""
    dimensions = x.shape[1] * (2 if np.iscomplexobj(x) and all(a.real for a in alphabets) else 1)
    usual = 8 if dimensions > len(alphabets) else 17
    # Directions that hold only noise are dropped, so they need fewer samples.
    learnt = min(dimensions, 1.5 * len(alphabets) + dimensions / 4)
    weights = min(
        len(x) / limits.PERIODS_PER_WEIGHT, pattern / limits.PATTERN_SYMBOLS_PER_WEIGHT or math.inf
    )
    affordable = min(weights / learnt, limits.MAX_WEIGHTS / dimensions)
    return max(1, int(min(min(usual, affordable / 1.5) * scale, affordable)))


def by_kurtosis(x: Array, alphabets: tuple[Alphabet, ...], search: FilterSearch) -> Start:
    """From linear filters whose outputs are far from Gaussian."""
    carrier = real_carrier(x) if all(alphabet.real for alphabet in alphabets) else None
    model, opened = from_sources(
        x if carrier is None else x * carrier.conj(), alphabets, [], search
    )
    return Start(
        model if carrier is None else replace(model, phasors=model.phasors * carrier), opened
    )


def by_lattice(
    x: Array, samples: Array, alphabets: tuple[Alphabet, ...], search: FilterSearch
) -> Start | None:
    """From linear filters whose outputs lie on the alphabets' lattices, as shaped QAM needs.

    `samples` (sensors, count) are those of the rows x. None if the filters find only noise.
    """
    sps = samples.shape[1] // len(x)
    span = min(
        limits.LATTICE_SPAN,
        len(x) // 8 // len(samples) // sps,
        limits.MAX_WEIGHTS // len(samples) // sps,
    )
    if span < 3 or not all(map(on_lattice, alphabets)):
        return None
    filters, contrasts, found = lattice_filters(samples, sps, alphabets, span * sps, search.rng)
    search.budget.charge(len(x) * len(alphabets) * len(samples) * sps * (3e3 if found else 2e4))
    if not found:
        return None
    known = []
    outputs = apply_filters(filters, samples, sps)[:, span // 2 :][:, : len(x)]
    for y, alphabet, contrast in zip(outputs, alphabets, contrasts, strict=True):
        # The contrast is exp(-k^2 v / 2), with k = 2 pi / spacing and v the error on one axis.
        error = -2 * math.log(min(max(contrast, 1e-3), 0.999)) * (alphabet.spacing / 2 / np.pi) ** 2
        y = y.real if alphabet.real else y
        fit = fit_alphabet(y[span:-span], alphabet, error * (1 if alphabet.real else 2))
        noise = fit.noise * (2 if alphabet.real else 1)
        means, variances, _ = soft_decisions(y * fit.gain + 0j, noise, alphabet.grid)
        known.append(LinearSource(alphabet, means, float(variances.mean()), np.ones(len(x))))
    return from_sources(x, alphabets, known, search._replace(span=span))


def from_sources(
    x: Array, alphabets: tuple[Alphabet, ...], known: list[LinearSource], search: FilterSearch
) -> Start:
    """From the `known` sources, and from those that linear filters find beside them."""
    found = find_sources(x, alphabets, known, search)
    # Poor decisions show echoes that are not there, so the samples' own memory bounds the length.
    wrong = max(source.variance / source.alphabet.spacing**2 for source, _ in found)
    most = len(x) if wrong < 0.01 else memory(x, search.pattern) + 2
    return Start(first_model(x, found, most, search.pattern), wrong < limits.MAX_MSE_FOR_TRELLIS)


class PlacedSource(NamedTuple):
    source: LinearSource
    lags: range
    """At which it shows in the samples, counted from the middle of its response."""


def find_sources(
    x: Array, alphabets: tuple[Alphabet, ...], known: list[LinearSource], search: FilterSearch
) -> list[PlacedSource]:
    """The known sources, and then each other one in turn, from what the earlier ones leave."""
    found: list[PlacedSource] = []
    wanted, left = list(alphabets), x
    while wanted:
        if len(found) < len(known):
            source = known[len(found)]
        else:
            source = find_source(left, tuple(wanted), [one.source for one in found], search)
        wanted.remove(source.alphabet)
        found.append(_locate(left, source, search, len(alphabets)))
        if wanted:
            sent, lags = np.hstack([one.source.sent for one in found]), _all_lags(found)
            left = x - filtered(sent, least_squares(x, sent, lags), lags.start)
            left = left.real if np.isrealobj(x) else left
    return found


def first_model(x: Array, found: list[PlacedSource], most: int, pattern: int) -> ChannelModel:
    """The sources' responses by least squares, on about `most` lags at the most."""
    half, lags = min(most, most_lags(len(x), len(found), pattern)) // 2, _all_lags(found)
    lags = range(max(lags.start, -half), min(lags.stop, half + 1))
    margin = min(len(lags), len(x) // 4)
    rows, count = slice(margin, len(x) - margin), len(x) - 2 * margin
    sent = np.hstack([one.source.sent for one in found])
    gram, cross = normal_equations(x, sent, lags, rows)
    # Regression removes the symbols' chance correlations, but where decisions are poor, their
    # errors' true ones would bias it. There the plain correlation is the better estimate.
    variances = [one.source.variance for one in found]
    share = 1 / (1 + (pattern or len(x)) * max(variances) ** 2 / 8)
    gram *= share
    gram.flat[:: len(gram) + 1] += count * (share * np.tile(variances, len(lags)) + 1 - share)
    taps = solve_normal(gram, cross).reshape(len(lags), len(found), -1)
    left = (x - filtered(sent, taps, lags.start))[rows]
    noise = left.conj().T @ left / count
    if np.isrealobj(x):
        taps, noise = taps.real, noise.real
    return ChannelModel(
        tuple(one.source.alphabet for one in found),
        taps[None],
        lags.start,
        regularized_noise(noise, count),
        np.stack([one.source.phasors for one in found], axis=1) + 0j,
        pattern,
    )


def _all_lags(found: list[PlacedSource]) -> range:
    return range(min(one.lags.start for one in found), max(one.lags.stop for one in found))


def _locate(x: Array, source: LinearSource, search: FilterSearch, sources: int) -> PlacedSource:
    """The source, moved so that the middle of its response in x is at lag 0.

    The second look has the source's own interference removed.
    """
    sent, distinct = source.sent, search.pattern or len(x)
    power = max(np.vdot(sent, sent).real, 1e-9)
    reach = min(search.span + limits.ECHO_REACH, distinct // 4)
    around, left, most = range(-reach, reach + 1), x, most_lags(len(x), sources, search.pattern)
    known = np.zeros((len(around), x.shape[1]), complex)
    for look in range(2):
        taps = known + correlate(left, sent, around)[:, 0] / power
        level = max(np.vdot(left, left).real / left.size, 1e-9) * len(x) / distinct
        strength = power * np.vecdot(taps, taps).real / level
        lags = support(strength / 1.5, x.shape[1], around, most)
        inside = slice(lags.start + reach, lags.stop + reach)
        if not look:
            known[inside] = least_squares(x, sent, lags)[:, 0]
            left = x - filtered(sent, known[inside, None], lags.start)
    total = np.cumsum(strength[inside])
    low, high = np.searchsorted(
        total, total[-1] * np.array([limits.RESPONSE_TAIL, 1 - limits.RESPONSE_TAIL])
    )
    middle = lags[(low + high + 1) // 2]
    means, phasors = delayed(source.means, middle, 0), delayed(source.phasors, middle)
    moved = source._replace(means=means, phasors=phasors)
    return PlacedSource(moved, range(lags.start - middle, lags.stop - middle))
