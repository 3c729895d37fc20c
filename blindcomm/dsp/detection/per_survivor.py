"""Per-survivor processing (Raheli, Polydoros and Tzou, 1995): detection with no channel given.

Each survivor of a tree search carries a Kalman filter of the channel, fed with its own symbols, and
is ranked by how well that filter has predicted the samples. Survivors whose latest symbols differ
only by a rotation of the alphabet, or by the order of like sources, count as one.

Its state holds the taps, newest symbol first, and after them their slopes where they move. All
dimensions have the same regressor, and so share one covariance.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blindcomm.dsp.detection.posteriors import Budget
from blindcomm.dsp.estimation.model import slope_variance
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, kernel, squared

MOST_TAPS = 16  # lags times sources

_MOST_DIMENSIONS = 8
_LARGEST_STEP = 512  # joint symbols times sources. At 1,024 a single pass took over two seconds
_BINS = 256  # in which successors are sorted by their cost
_FORGETTING = 1e-3  # of the noise, added to a still tap's variance a period: early errors fade
_FURTHER_SYMBOLS = 6  # beyond the channel's memory, in which two survivors may differ


class _Joint(NamedTuple):
    """Each vector of the sources' symbols. A symbol is a `root` after `turns` rotations."""

    points: Array
    costs: Array
    roots: Array
    turns: Array
    symmetries: Array
    kinds: Array
    """(sources,): equal for sources that have the same alphabet."""


def is_searchable(x: Array, alphabets: tuple[Alphabet, ...]) -> bool:
    """Whether a search of rows x for these sources ends in good time."""
    joint = math.prod(len(alphabet.points) for alphabet in alphabets)
    return (
        joint * len(alphabets) <= _LARGEST_STEP and joint <= 256 and x.shape[1] <= _MOST_DIMENSIONS
    )


def search_survivors(
    x: Array,
    alphabets: tuple[Alphabet, ...],
    lags: int,
    noise: float,
    budget: Budget,
    rng: np.random.Generator,
    *,
    survivors: int,
    beam: float = 30.0,
    drift: float = 0.0,
    start: Array | None = None,
) -> Array:
    """The likeliest symbols in rows x (periods, dimensions) of unit power, for Gaussian taps.

    They are (lags - 1 + periods, sources), from the first symbol that reaches x.
    `noise` is the variance in a sample. With a `drift`, as `model.drift_of` defines it, each
    tap has a slope. `start` gives the first symbols, at least `lags - 1`, and may be zeros for
    silence. Without it each survivor guesses those that came before x.
    """
    joint, sources = _joint_symbols(alphabets), len(alphabets)
    taps, sent = lags * sources, np.zeros((len(x) + lags - 1, sources), complex)
    if start is None:
        chances = np.exp(-joint.costs)
        past = joint.points[rng.choice(len(chances), (survivors, lags - 1), p=chances)]
        past = np.unique(past, axis=0) if lags > 1 else past[:1]
        forced = np.zeros(0, np.int64)
    else:
        past = start[None, : lags - 1][:, ::-1]
        gaps = np.abs(start[lags - 1 :, None] - joint.points).sum(axis=2)
        forced = gaps.argmin(axis=1)
    scale = 1 / (taps * noise)
    prior = np.repeat([scale, scale * slope_variance(drift)][: 2 if drift else 1], taps)
    bits = (len(max((a.points for a in alphabets), key=len)) - 1).bit_length()
    mask = (1 << bits * min(lags - 1 + _FURTHER_SYMBOLS, 60 // bits)) - 1
    labels, first, steps = _search(
        np.array(x, complex, order="C") / math.sqrt(noise),
        joint,
        np.array(past, complex, order="C").reshape(len(past), taps - sources),
        forced,
        prior,
        drift * scale if drift else _FORGETTING,
        0.5 if np.isrealobj(x) else 1.0,
        survivors,
        float(beam),
        bits,
        mask,
    )
    sent[: lags - 1], sent[lags - 1 :] = past[first, ::-1], joint.points[labels]
    each = 3 * len(prior) * (len(prior) + 2 * x.shape[1]) + 100
    budget.charge(2.5 * steps * (each + len(joint.costs) * (7 + sources * (3 + x.shape[1]))))
    return sent


@lru_cache(maxsize=16)
def _joint_symbols(alphabets: tuple[Alphabet, ...]) -> _Joint:
    digits = np.indices([len(a.points) for a in alphabets]).reshape(len(alphabets), -1)
    points, costs, roots, turns = [], [], [], []
    for alphabet, labels in zip(alphabets, digits, strict=True):
        rotations = np.exp(-2j * np.pi * np.arange(alphabet.symmetry) / alphabet.symmetry)
        orbits = alphabet.labels(alphabet.points[:, None] * rotations).astype(np.int64)
        points.append(alphabet.points[labels])
        costs.append(-np.log(np.maximum(alphabet.probabilities, 1e-30))[labels])
        roots.append(np.unique(orbits.min(axis=1), return_inverse=True)[1][labels])
        turns.append(orbits.argmin(axis=1)[labels])
    names = [a.points.tobytes() + a.probabilities.tobytes() for a in alphabets]
    return _Joint(
        np.column_stack(points),
        np.sum(costs, axis=0),
        np.column_stack(roots),
        np.column_stack(turns),
        np.array([a.symmetry for a in alphabets]),
        np.array([names.index(name) for name in names]),
    )


@kernel
def _search(
    x: Array,
    joint: _Joint,
    start: Array,
    forced: Array,
    prior: Array,
    drift: float,
    weight: float,
    room: int,
    beam: float,
    bits: int,
    mask: int,
) -> tuple[Array, int, int]:
    """The best survivor's joint symbols, which start it had, and the survivors of all steps.

    The noise in x has unit variance.
    """
    (periods, dimensions), (size, sources), state = x.shape, joint.points.shape, len(prior)
    alive, taps = len(start), start.shape[1] + sources
    covariances = np.zeros((2, room, state, state), np.complex128)
    means = np.zeros((2, room, state, dimensions), np.complex128)
    regressors = np.zeros((2, room, taps), np.complex128)
    gains = np.zeros((room, state), np.complex128)
    errors = np.zeros((room, dimensions), np.complex128)
    gain, costs = np.zeros(state, np.complex128), np.zeros((2, room))
    codes = np.zeros((2, room, sources), np.int64)
    parents, labels = np.zeros((periods, room), np.int32), np.zeros((periods + 1, room), np.int32)
    tried = np.zeros(room * size)
    links = np.zeros(room * size, np.int64)
    heads = np.zeros(_BINS, np.int64)
    slots = 4 << int(math.log2(room) + 1)
    keys, stamps = np.zeros(slots, np.int64), np.zeros(slots, np.int64)
    for i in range(alive):
        for k in range(state):
            covariances[0, i, k, k] = prior[k]
        for k in range(taps - sources):
            regressors[0, i, sources + k] = start[i, k]
        codes[0, i, 0] = i  # tells the guesses apart until it has been shifted out
    steps = 0
    for t in range(periods):
        now, then, best = t & 1, 1 - (t & 1), math.inf
        low, high = (forced[t], forced[t] + 1) if t < len(forced) else (0, size)
        for i in range(alive):
            best = score_successors(
                x[t],
                joint.points,
                joint.costs,
                covariances[now, i],
                means[now, i],
                regressors[now, i],
                gains[i],
                errors[i],
                tried[i * size :],
                low,
                high,
                costs[now, i],
                weight,
                best,
                beam,
            )
        heads[:] = -1
        for i in range(alive - 1, -1, -1):
            for slot in range(i * size + low, i * size + high):
                if tried[slot] - best < beam:
                    place = min(int((tried[slot] - best) * (_BINS / beam)), _BINS - 1)
                    links[slot], heads[place] = heads[place], slot
        steps, alive = steps + alive, 0
        for place in range(_BINS):
            slot = heads[place]
            while slot >= 0 and alive < room:
                i, label, key = slot // size, slot % size, 0
                for s in range(sources):
                    turn = joint.turns[label, s] - joint.turns[labels[t, i], s]
                    turn += joint.symmetries[s] if turn < 0 else 0
                    token = joint.roots[label, s] * joint.symmetries[s] + (turn if t else 0)
                    code = (codes[now, i, s] << bits | token) & mask
                    codes[then, alive, s] = code
                    code = (code + 1) * (0x2545F4914F6CDD1D + 2 * joint.kinds[s])
                    key += (code ^ code >> 29) * 0x1CE4E5B9BF58476D
                entry = key >> 32 & slots - 1
                while stamps[entry] == t + 1 and keys[entry] != key:
                    entry = entry + 1 & slots - 1
                if stamps[entry] != t + 1:
                    keys[entry], stamps[entry] = key, t + 1
                    parents[t, alive], labels[t + 1, alive] = i, label
                    costs[then, alive] = tried[slot] - best
                    correct_and_predict(
                        joint.points[label],
                        covariances[now, i],
                        means[now, i],
                        regressors[now, i],
                        gains[i],
                        errors[i],
                        gain,
                        drift,
                        covariances[then, alive],
                        means[then, alive],
                        regressors[then, alive],
                    )
                    alive += 1
                slot = links[slot]
    path, i = np.zeros(periods, np.int64), 0
    for t in range(periods - 1, -1, -1):
        path[t], i = labels[t + 1, i], int(parents[t, i])
    return path, i, steps


@bare_kernel
def score_successors(
    row: Array,
    points: Array,
    priors: Array,
    covariance: Array,
    mean: Array,
    regressor: Array,
    gain: Array,
    error: Array,
    tried: Array,
    low: int,
    high: int,
    cost: float,
    weight: float,
    best: float,
    beam: float,
) -> float:
    """Write each successor's cost to `tried`, and return the least so far.

    `gain` and `error` are left as they would be if the new symbols were zero.
    """
    sources, dimensions, variance = points.shape[1], len(row), 1.0
    for k in range(len(gain)):
        total = 0j
        for j in range(sources, len(regressor)):
            total += covariance[k, j] * regressor[j].conjugate()
        gain[k] = total
    for j in range(sources, len(regressor)):
        variance += (regressor[j] * gain[j]).real
    for d in range(dimensions):
        total = row[d]
        for j in range(sources, len(regressor)):
            total -= regressor[j] * mean[j, d]
        error[d] = total
    for label in range(low, high):
        spread, miss = variance, 0.0
        for s in range(sources):
            total = 2 * gain[s]
            for r in range(sources):
                total += covariance[s, r] * points[label, r].conjugate()
            spread += (points[label, s] * total).real
        for d in range(dimensions):
            total = error[d]
            for s in range(sources):
                total -= points[label, s] * mean[s, d]
            miss += squared(total)
        spread = max(spread, 1.0)
        value = cost + priors[label] + weight * miss / spread
        if value < best + beam:
            value += weight * dimensions * math.log(spread)
            best = min(best, value)
        tried[label] = value
    return best


@bare_kernel
def correct_and_predict(
    point: Array,
    covariance: Array,
    mean: Array,
    regressor: Array,
    partial_gain: Array,
    error: Array,
    gain: Array,
    drift: float,
    new_covariance: Array,
    new_mean: Array,
    new_regressor: Array,
) -> None:
    """The Kalman filter's correction with one more vector of symbols, and its prediction."""
    sources, taps, state, spread = len(point), len(regressor), len(gain), 1.0
    for k in range(state):
        total = partial_gain[k]
        for s in range(sources):
            total += covariance[k, s] * point[s].conjugate()
        gain[k] = total
    for k in range(taps):
        symbol = point[k] if k < sources else regressor[k]
        spread += (symbol * gain[k]).real
        if k + sources < taps:
            new_regressor[k + sources] = symbol
    inverse = 1 / max(spread, 1.0)
    for d in range(len(error)):
        total = error[d]
        for s in range(sources):
            total -= point[s] * mean[s, d]
        total = complex(total.real * inverse, total.imag * inverse)
        for k in range(state):
            new_mean[k, d] = mean[k, d] + gain[k] * total
        for k in range(state - taps):
            new_mean[k, d] += new_mean[taps + k, d]
    for k in range(state):
        scaled = complex(gain[k].real * inverse, gain[k].imag * inverse)
        for j in range(k + 1):
            value = covariance[k, j] - scaled * gain[j].conjugate()
            new_covariance[k, j], new_covariance[j, k] = value, value.conjugate()
    for k in range(state - taps):
        for j in range(state):
            new_covariance[k, j] += new_covariance[taps + k, j]
    for k in range(state):
        for j in range(state - taps):
            new_covariance[k, j] += new_covariance[k, taps + j]
        new_covariance[k, k] = new_covariance[k, k].real + (drift if k >= state - taps else 0.0)
