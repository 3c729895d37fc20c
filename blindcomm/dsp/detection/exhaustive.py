"""Maximum-likelihood detection of x = H a + noise, and the posterior of a.

It searches a tree, or lists all vectors a where there are few of them. The loops over a list run
along the rows and vectorize, so they are faster than the search.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.compiled import bare_kernel, decay, kernel, squared

MAX_BITS = 32
MAX_UNSEEN_BITS = 12

# A vector this much less likely than the best one, in nats, adds nothing to a posterior.
_NEGLIGIBLE = 10.0
_MOST_LISTED = 64, 1 << 21  # vectors, and vectors times rows, up to which all are tried


class Posterior(NamedTuple):
    best: Array
    """(count, sources): the likeliest symbols."""
    means: Array
    """(count, sources)."""
    second: Array
    """The mean of E[a a^H], (sources, sources)."""
    likelihood: float
    """The mean of log sum exp(-|x - H a|^2 / spread) over all a, times P(a) over a uniform one."""
    marginals: Array
    """(count, sources, most points): each symbol's posterior; empty unless it was asked for."""


def check_search(name: str, alphabets: tuple[Alphabet, ...], dimensions: int) -> None:
    """Refuse sources with no alphabet, and searches that would not end in good time."""
    for alphabet in alphabets:
        if not alphabet.discrete:
            raise InputError(f"{name} needs a modulation with an alphabet, got {alphabet.name}")
    bits = sorted((alphabet.bits for alphabet in alphabets), reverse=True)
    unseen = sum(bits[: max(len(bits) - dimensions, 0)])
    if sum(bits) > MAX_BITS or unseen > MAX_UNSEEN_BITS:
        raise InputError(
            f"{name} searches at most {MAX_BITS} bits a symbol period, and {MAX_UNSEEN_BITS} in "
            f"the sources that outnumber the sensors; here there are {sum(bits)} and {unseen}"
        )


def detect(
    rows: Array,
    mixing: Array,
    alphabets: tuple[Alphabet, ...],
    spread: float = 0.0,
    soft: bool = True,
    marginals: bool = False,
) -> Posterior:
    """For rows (count, sensors) and `mixing` (sensors, sources).

    `spread` is the variance of complex noise, and twice that of real noise. Without it the priors
    play no part. Without it, or without `soft`, only `best` is set. The `marginals` take time, and
    are given on request.
    """
    sources = mixing.shape[1]
    if spread and soft and _listed(alphabets, len(rows)):
        listed = Enumeration(rows if np.isrealobj(mixing) else rows + 0j, alphabets)
        _, second, likelihood = listed.moments(mixing, spread)
        weights, vectors, symbols = listed.weights, listed.vectors, listed.vectors.symbols
        each = (vectors.indicators.T[: None if marginals else 0] @ weights).T
        each = each.reshape(len(rows), sources, each.shape[1] // sources)
        best = symbols.take(weights.argmax(axis=0), axis=0)
        return Posterior(best, (symbols.T @ weights).T, second, likelihood, each)
    # The search starts at the last column, and prunes soonest if that is the strongest.
    order = np.argsort(energy(mixing).sum(axis=0), kind="stable")
    q, r = np.linalg.qr(mixing[:, order])
    triangle = np.zeros((sources, sources), complex)
    turned = np.zeros((len(rows), sources), complex)
    triangle[: len(r)], turned[:, : len(r)] = r, rows @ q.conj()
    points, priors, sizes, odds = _tables(alphabets)
    each = np.zeros((len(rows), sources, points.shape[1] * marginals), np.float32)
    best, means, second, logs = _search(
        each,
        turned,
        triangle,
        points[order],
        spread * priors[order],
        sizes[order],
        float(spread * soft),
    )
    if spread and len(r) < rows.shape[1]:
        logs -= energy(rows - turned @ q.T).sum() / spread
    back = np.argsort(order)
    found = best[:, back], means[:, back], second[back][:, back] / len(rows)
    real = all(alphabet.real for alphabet in alphabets)
    best, means, second = (values.real if real else values for values in found)
    return Posterior(best, means, second, logs / len(rows) + odds, each[:, back])


def expectation(
    rows: Array, alphabets: tuple[Alphabet, ...]
) -> Callable[[Array, float], tuple[Array, Array, float]]:
    """The E step: from `mixing` and `spread` to the means of E[x a^H] and E[a a^H], and the
    likelihood. The mixing is real where the rows are.
    """

    def by_search(mixing: Array, spread: float) -> tuple[Array, Array, float]:
        found = detect(rows, mixing, alphabets, spread)
        return rows.T @ found.means.conj() / len(rows), found.second, found.likelihood

    return Enumeration(rows, alphabets).moments if _listed(alphabets, len(rows)) else by_search


def _listed(alphabets: tuple[Alphabet, ...], count: int) -> bool:
    vectors = math.prod([len(alphabet.points) for alphabet in alphabets])
    return vectors <= _MOST_LISTED[0] and vectors * count <= _MOST_LISTED[1]


@lru_cache(maxsize=16)
def _tables(alphabets: tuple[Alphabet, ...]) -> tuple[Array, Array, Array, float]:
    """Points, their nats behind the likeliest, the sizes, and the likeliest vector's log odds."""
    sizes = np.array([len(alphabet.points) for alphabet in alphabets])
    points = np.array([np.resize(alphabet.points, sizes.max()) for alphabet in alphabets])
    priors = np.array([np.resize(alphabet.probabilities, sizes.max()) for alphabet in alphabets])
    tops = priors.max(axis=1)
    return (
        points,
        -np.log(np.maximum(priors / tops[:, None], 1e-300)),
        sizes,
        float(np.log(tops * sizes).sum()),
    )


@kernel
def _search(
    marginals: Array,
    rows: Array,
    triangle: Array,
    points: Array,
    priors: Array,
    sizes: Array,
    spread: float,
) -> tuple[Array, Array, Array, float]:
    """Depth first, the nearest child first, and no further than `_NEGLIGIBLE` from the best."""
    count, sources = rows.shape
    best, means = np.zeros_like(rows), np.zeros_like(rows)
    second, square = np.zeros_like(triangle), np.zeros_like(triangle)
    costs, path, logs = np.empty(points.shape), np.zeros(sources, np.complex128), 0.0
    labels = np.zeros(sources, np.int64)
    for n in range(count):
        least, mass, level, cost, fresh = math.inf, 0.0, sources - 1, 0.0, True
        while level < sources:
            if fresh:
                target = rows[n, level]
                for j in range(level + 1, sources):
                    target -= triangle[level, j] * path[j]
                for k in range(sizes[level]):
                    costs[level, k] = (
                        cost
                        + priors[level, k]
                        + squared(target - triangle[level, level] * points[level, k])
                    )
            child, cost, fresh = 0, math.inf, False
            for k in range(sizes[level]):
                if costs[level, k] < cost:
                    child, cost = k, costs[level, k]
            if not cost < least + _NEGLIGIBLE * spread:
                level += 1
                continue
            costs[level, child], path[level] = math.inf, points[level, child]
            labels[level] = child
            if level:
                level, fresh = level - 1, True
                continue
            fade = 1.0
            if cost < least:
                fade = math.exp((cost - least) / spread) if spread else 0.0
                least = cost
                for i in range(sources):
                    best[n, i] = path[i]
            if spread:
                weight = math.exp((least - cost) / spread)
                mass = fade * mass + weight
                for i in range(sources):
                    for k in range(marginals.shape[2] if fade < 1 else 0):
                        marginals[n, i, k] *= fade
                    if marginals.shape[2]:
                        marginals[n, i, labels[i]] += weight
                    share = weight * path[i]
                    means[n, i] = fade * means[n, i] + share
                    for j in range(i + 1):
                        square[i, j] = fade * square[i, j] + share * path[j].conjugate()
        if mass:
            logs += math.log(mass) - least / spread
            for i in range(sources):
                means[n, i] *= 1 / mass
                for k in range(marginals.shape[2]):
                    marginals[n, i, k] /= mass
                for j in range(i + 1):
                    second[i, j] += square[i, j] * (1 / mass)
                    second[j, i] = second[i, j].conjugate()
    return best, means, second, logs


class Vectors(NamedTuple):
    symbols: Array
    """(vectors, sources); real where all alphabets are."""
    surprises: Array
    """(vectors,): the log of a uniform probability over each one's."""
    indicators: Array
    """(vectors, sources * most points): 1 at each source's label."""


@lru_cache(maxsize=16)
def all_vectors(alphabets: tuple[Alphabet, ...]) -> Vectors:
    sizes = [len(alphabet.points) for alphabet in alphabets]
    labels = np.array(list(product(*map(range, sizes))))
    columns = list(zip(alphabets, labels.T, strict=True))
    odds = np.prod([a.probabilities[k] * len(a.points) for a, k in columns], axis=0)
    return Vectors(
        np.column_stack([alphabet.symbols(k) for alphabet, k in columns]),
        -np.log(np.maximum(odds, 1e-300)),
        np.eye(max(sizes))[labels].reshape(len(labels), -1),
    )


class Enumeration:
    """Rows (count, dimensions), laid out once for any number of mixing matrices."""

    def __init__(self, rows: Array, alphabets: tuple[Alphabet, ...]) -> None:
        self.vectors = all_vectors(alphabets)
        self._kind = np.result_type(rows, self.vectors.symbols)
        parts = np.ascontiguousarray(rows, self._kind).view(float)
        self._columns = np.ones((parts.shape[1] + 1, len(rows)))  # the last sums the weights alone
        self._columns[:-1] = parts.T
        self.weights = np.empty((len(self.vectors.symbols), len(rows)))
        """Each vector's posterior (vectors, count), under the latest matrix."""
        self._work = np.empty((2, len(rows)))
        self._sums = np.empty((len(self.weights), len(self._columns)))
        self._conjugate = self.vectors.symbols.conj() / len(rows)

    def moments(self, mixing: Array, spread: float) -> tuple[Array, Array, float]:
        """The means of E[x a^H] and of E[a a^H], and the `likelihood` of `Posterior`."""
        symbols, surprises, _ = self.vectors
        centres = (symbols @ mixing.T).astype(self._kind, copy=False).view(float)
        weights, sums = self.weights, self._sums
        logs = _weigh(self._columns, centres, surprises, 1 / spread, weights, sums, self._work)
        cross = sums[:, :-1].view(self._kind).T @ self._conjugate
        return cross, (symbols.T * sums[:, -1]) @ self._conjugate, logs / weights.shape[1]


@bare_kernel
def _weigh(
    columns: Array,
    centres: Array,
    surprises: Array,
    scale: float,
    weights: Array,
    sums: Array,
    work: Array,
) -> float:
    count, least, mass = columns.shape[1], work[0], work[1]
    for n in range(count):
        least[n], mass[n] = math.inf, 0.0
    for v in range(len(centres)):
        costs = weights[v]
        for d in range(centres.shape[1]):
            column, centre, start = columns[d], centres[v, d], surprises[v]
            for n in range(count):
                costs[n] = (costs[n] if d else start) + scale * (column[n] - centre) ** 2
        for n in range(count):
            least[n] = costs[n] if costs[n] < least[n] else least[n]
    for v in range(len(centres)):
        costs = weights[v]
        for n in range(count):
            weight = costs[n] = decay(np.float32(costs[n] - least[n]))
            mass[n] += weight
    logs, running = 0.0, 1.0
    for n in range(count):
        logs, running = logs - least[n], running * mass[n]
        if running > 1e200 or n == count - 1:
            logs, running = logs + math.log(running), 1.0
    for n in range(count):
        mass[n] = 1 / mass[n]
    for v in range(len(centres)):
        costs = weights[v]
        for n in range(count):
            costs[n] *= mass[n]
        for d in range(len(columns)):
            column, total = columns[d], 0.0
            for n in range(count):
                total += costs[n] * column[n]
            sums[v, d] = total
    return logs
