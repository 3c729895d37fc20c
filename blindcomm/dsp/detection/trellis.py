"""The trellis search: the likeliest sequence (Viterbi), and each symbol's posterior (BCJR).

The Cholesky factor of H^H H + I is the whitened matched filter of the MMSE decision-feedback
equalizer. It turns |x - H a|^2 into a sum of one term a symbol, and puts most of each symbol's
energy into the step at which it is chosen. So a search that keeps only the likeliest states loses
little, and one that keeps them all is exact. Each survivor cancels the echo that its state does not
hold with its own decisions (Duel-Hallen and Heegard, 1989).
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from blindcomm.dsp.detection.trellis_passes import (
    BINS,
    Lattice,
    Outputs,
    States,
    Steps,
    Successors,
    forward,
)
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.banded import channel_equations, factor

SWITCH = 6.0  # nats that it costs a source to fall silent, or to start

_LEAST_DELAY = 128  # symbol periods that a decision waits for
_STORED_BRANCHES = 1 << 19, 1 << 24  # the least and the most
# An echo is left to the survivors' own decisions if it is below this much of the noise, or this
# share of a step's energy.
_FAINT, _FAINT_SHARE = 0.01, 1e-3
_LEAST_NOISE = 1e-9  # of the channel's energy
_WINDOW_VALUES = 1 << 20  # in the band of one window
_OVERLAP = 128  # symbol periods beyond the channel's memory, at each end of a window


class Path(NamedTuple):
    """What a search found. Arrays are (periods, sources) unless they say otherwise."""

    symbols: Array
    """The likeliest sequence."""
    labels: Array
    """Its labels; -1 where a source is silent."""
    means: Array
    """Each symbol's expected value."""
    covariance: Array
    """(periods * sources, lags): [i, k] is E[e[i + k] conj(e[i])] for the means' errors e."""
    posteriors: Array
    """(periods, sources, points), float32."""
    surplus: Array
    """(periods,): adds up to the logarithm of all paths' probability over the best one's."""
    dropped: Array
    """(periods,): the probability of the states for which there was no room."""
    crowded: float
    """The share of steps at which lack of room dropped states within half of the beam."""
    work: int
    """The operations that the search took, of about 6 ns each, without those of the factor."""

    @property
    def variances(self) -> Array:
        return np.asarray(self.covariance[:, 0].real.reshape(self.means.shape))

    def cut(self, start: int, stop: int) -> "Path":
        """The periods from `start` to `stop`."""
        part, sources = slice(start, stop), self.symbols.shape[1]
        return Path(
            self.symbols[part],
            self.labels[part],
            self.means[part],
            self.covariance[start * sources : stop * sources],
            self.posteriors[part],
            self.surplus[part],
            self.dropped[part],
            self.crowded,
            self.work,
        )


def full_states(alphabets: tuple[Alphabet, ...], memory: int) -> int:
    """The states at the widest step of a trellis that holds `memory` past symbol periods."""
    sizes = [len(alphabet.points) for alphabet in alphabets]
    return int(max(math.prod(sizes) ** (memory + 1) // sizes[0], sizes[0]))


def search(
    gram: Array,
    matched: Array,
    alphabets: tuple[Alphabet, ...],
    *,
    known: Array | None = None,
    states: int = 64,
    beam: float = 12.0,
    silence: bool = False,
    soft: bool = True,
    posteriors: bool = False,
    covariance: bool = False,
) -> Path:
    """Detect the symbols a, whose log-likelihood is 2 Re(a^H matched) - a^H gram a.

    `gram` is the band of H^H H / N0 as `numerics.banded` holds it, over the symbols in the order of
    time and then source. `matched` is H^H x / N0, (periods, sources), and `known` has that shape,
    with NaN where a symbol is unknown. The alphabets' probabilities are the priors.

    At most `states` states are kept, and none that is `beam` nats behind the best. With `silence`
    a source may also send nothing. Without `soft` only the best path is found. `posteriors` and the
    whole band of the `covariance` are worked out on request.
    """
    (periods, sources), count = matched.shape, matched.size
    real = all(alphabet.real for alphabet in alphabets)
    # A Gaussian of unit power stands in for the symbols ahead, and the offsets take it out again.
    precision, right = np.full(count, 0.5 if real else 1.0), matched.ravel()
    if real:
        gram, right = gram.real, right.real
    gram, right = np.ascontiguousarray(gram, complex), np.ascontiguousarray(right, complex)
    told = np.zeros(0, complex) if known is None else np.array(known, complex).ravel()
    given = np.flatnonzero(np.isfinite(told))
    if len(given):
        precision[given] = 1e6 * (1 + gram[given, 0].real)
        right = right.copy()
        right[given] += precision[given] * told[given]
    lower, targets = factor(gram, precision, right)
    silence = silence and gram.shape[1] > sources  # without an echo, silence disturbs nothing
    points, offsets, labels, sizes = _tables(alphabets, silence)
    bits, size = int(sizes.max() - 1).bit_length(), points.shape[1]
    depths = _depths(lower, told, sizes[:-1], states, sources * silence).clip(max=62 // bits)
    steps = Steps(
        lower,
        targets,
        told,
        points.copy(),
        offsets,
        labels,
        sizes,
        depths,
        bits,
        float(beam),
        SWITCH * silence,
        soft,
    )
    out = Outputs(
        np.empty(count, complex),
        np.empty(count, np.int64),
        np.empty(count if soft else 0, complex),
        np.zeros((count, soft * (gram.shape[1] if covariance else 1)), complex),
        np.zeros((count, soft * posteriors * (size - silence)), np.float32),
        np.zeros(count),
        np.zeros(count),
    )
    crowded, work = forward(steps, *_workspace(steps, states), out)
    if out.posteriors.size and out.dropped.any():
        _allow_for_dropped(out, alphabets, gram.shape[1])
    return _path(out, alphabets, given, periods, crowded / count, work)


@lru_cache(maxsize=32)
def _tables(alphabets: tuple[Alphabet, ...], silence: bool) -> tuple[Array, Array, Array, Array]:
    """The `points`, `offsets`, `labels` and `sizes` of `Steps`."""
    sizes = np.array([len(alphabet.points) + silence for alphabet in alphabets] + [1])
    shape = len(sizes), int(sizes.max())
    points, offsets, labels = np.zeros(shape, complex), np.zeros(shape), np.zeros(shape, np.int64)
    precision = 0.5 if all(alphabet.real for alphabet in alphabets) else 1.0
    for row, alphabet in enumerate(alphabets):
        values = np.append(alphabet.points, [0] * silence)
        odds = np.append(alphabet.probabilities * len(alphabet.points), [1] * silence)
        with np.errstate(divide="ignore"):
            costs = -np.log(odds) - precision * energy(values)
        order = np.argsort(values.real, kind="stable")
        points[row, : len(order)], offsets[row, : len(order)] = values[order], costs[order]
        offsets[row] -= costs.min()
        labels[row, : len(order)] = np.where(order < len(alphabet.points), order, -1)
    return points, offsets, labels, sizes


def _depths(lower: Array, known: Array, sizes: Array, states: int, least: int) -> Array:
    """The labels in a state after each source's step: all that matter, or all but faint ones."""
    sources, width = len(sizes), lower.shape[1]
    memory = (width - 1) // sources
    depths = memory * sources + -np.arange(sources) % sources
    joint = math.prod(sizes.tolist())
    if joint ** (memory + 1) // int(sizes[0]) <= states:
        return np.asarray(depths)
    rows = np.flatnonzero(~np.isfinite(known)) if len(known) else range(len(lower))
    chosen = lower[rows[:: len(rows) // 32 | 1]]
    if not len(chosen):
        return np.asarray(depths)
    echo = energy(chosen[:, 1:]) / chosen[:, :1].real
    tails = echo[:, ::-1].cumsum(axis=1)
    floor = np.maximum(_FAINT, _FAINT_SHARE / chosen[:, :1].real)
    return np.asarray(depths.clip(max=max(int((tails > floor).sum(axis=1).max()), least, 1)))


def _workspace(steps: Steps, room: int) -> tuple[States, Successors, Lattice]:
    (count, width), size = steps.lower.shape, steps.points.shape[1]
    states = States(
        np.zeros((2, room)),
        np.ones((2, room)),
        np.zeros((2, room), np.int64),
        np.zeros((2, room, width), complex),
        np.empty(room, complex),
        np.empty(room, np.int64),
    )
    most = room * max(size, 2) + 1
    successors = Successors(
        np.empty(most),
        np.empty(most, np.int32),
        np.empty(most, np.int32),
        np.empty(most, np.int64),
        np.empty(BINS, np.int64),
    )
    largest = room * (size if steps.soft else 1)
    wanted = 2 * _LEAST_DELAY * len(steps.depths) * largest
    wanted = min(max(wanted, _STORED_BRANCHES[0]), _STORED_BRANCHES[1], (count + 1) * largest)
    ring = 1 << (max(wanted, 4 * largest) - 1).bit_length()
    lattice = Lattice(
        np.empty(count + 1, np.int64),
        np.empty(ring, np.int32),
        np.empty(ring, np.int32),
        np.empty(ring, np.int16),
        np.empty(ring),
        largest,
    )
    return states, successors, lattice


def _allow_for_dropped(out: Outputs, alphabets: tuple[Alphabet, ...], width: int) -> None:
    """Hand the probability that was dropped near a symbol to its points, by their priors.

    Otherwise a point whose paths were all dropped would seem impossible, and its LLRs certain.
    """
    window = np.full(4 * width + 1, 1 / (4 * width + 1))
    doubts = np.convolve(out.dropped, window)[2 * width : -2 * width, None].astype(np.float32)
    for source, alphabet in enumerate(alphabets):
        rows = slice(source, None, len(alphabets))
        posteriors = out.posteriors[rows, : len(alphabet.points)]
        posteriors += doubts[rows] * (alphabet.probabilities.astype(np.float32) - posteriors)


def _path(
    out: Outputs,
    alphabets: tuple[Alphabet, ...],
    given: Array,
    periods: int,
    crowded: float,
    work: int,
) -> Path:
    sources, means, moments = len(alphabets), out.means, out.moments
    for source, alphabet in enumerate(alphabets if len(given) else ()):
        rows = given[given % sources == source]
        labels = alphabet.labels(out.symbols[rows]).astype(int)
        out.labels[rows] = np.where(out.symbols[rows], labels, -1)
        if out.posteriors.size:
            out.posteriors[rows] = out.labels[rows, None] == np.arange(out.posteriors.shape[1])
    for lag in range(min(moments.shape[1], len(means))):
        stop = len(means) - lag
        moments[:stop, lag] -= means[lag:] * means[:stop].conj()
    shape = periods, sources
    return Path(
        out.symbols.reshape(shape),
        out.labels.reshape(shape),
        (means if len(means) else out.symbols).reshape(shape),
        moments,
        out.posteriors.reshape(*shape, out.posteriors.shape[1]),
        out.surplus if sources == 1 else out.surplus.reshape(shape) @ np.ones(sources),
        out.dropped if sources == 1 else out.dropped.reshape(shape) @ np.ones(sources),
        crowded,
        work,
    )


def detect_sequence(
    x: Array,
    channel: Array,
    alphabets: tuple[Alphabet, ...],
    noise: float,
    *,
    sps: int = 1,
    sent: range | None = None,
    known: Array | None = None,
    **options: Any,
) -> Path:
    """Detect the symbols that went through `channel` and gave x (sensors, samples).

    `channel` is (lags, sensors, sources) at the sample rate. A moving one has a further first axis
    of knots, evenly spread from the first sample to the end of the last. `noise` is N0: the
    variance of complex noise, and twice that of real noise.

    The echo of symbol n starts at sample n * sps. The result has a row for each n in `sent`, and
    the sources are silent outside it. So a range that starts below 0 says that x is cut from a
    stream. By default it is the periods of x. `known` and the `options` are those of `search`.

    >>> from blindcomm.link.modulations import make_alphabet
    >>> x, h = np.convolve([1, -1, -1, 1], [0.4, 0.8, 0.4]), np.array([0.4, 0.8, 0.4])
    >>> bpsk = (make_alphabet("bpsk", True),)
    >>> detect_sequence(x[None], h[:, None, None], bpsk, 0.1, sent=range(4)).symbols.real.T
    array([[ 1., -1., -1.,  1.]])
    """
    knots, rows = np.array(channel, ndmin=4), np.ascontiguousarray(x.T, complex)
    sent = range(-(-len(rows) // sps)) if sent is None else sent
    noise = max(noise, _LEAST_NOISE * float(energy(knots).sum()) / len(knots), 1e-300)
    memory, sources = (knots.shape[1] - 1) // sps, len(alphabets)
    margin = memory + _OVERLAP

    def window(start: int, stop: int, told: Array | None) -> Path:
        """Symbols `start` to `stop` of those sent, from the samples that no other one reaches."""
        first = (sent.start + start + memory) * sps if start else 0
        last = (sent.start + stop) * sps if stop < len(sent) else len(rows)
        shift, spacing = sent.start + start, len(rows) / max(len(knots) - 1, 1)
        symbols, seen = range(shift, shift + stop - start), slice(max(first, 0), max(last, 0))
        gram, matched = channel_equations(rows, knots, spacing, sps, symbols, seen)
        gram *= 1 / noise
        return search(gram, matched * (1 / noise), alphabets, known=told, **options)

    size = max(_WINDOW_VALUES // ((memory + 1) * sources**2), 8 * margin)
    if len(sent) <= size:
        return window(0, len(sent), known)
    # The search runs backward in time, and each window starts from the decisions of the last.
    decided = np.full((len(sent), sources), np.nan, complex)
    parts = []
    for end in range(len(sent), 0, -size):
        begin = max(end - size, 0)
        start, stop = max(begin - margin, 0), min(end + margin, len(sent))
        told = (
            np.full_like(decided[start:stop], np.nan) if known is None else known[start:stop] + 0j
        )
        told[max(stop - memory, end) - start :] = decided[max(stop - memory, end) : stop]
        parts.append(window(start, stop, told).cut(begin - start, end - start))
        decided[begin:end] = parts[-1].symbols
    *arrays, crowded, work = zip(*parts[::-1], strict=True)
    joined: list[Any] = [np.concatenate(pieces) for pieces in arrays]
    share = float(np.average(crowded, weights=list(map(len, arrays[0]))))
    return Path._make([*joined, share, sum(work)])
