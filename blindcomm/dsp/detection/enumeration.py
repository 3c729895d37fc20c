"""The posterior of x = H a + noise from a list of all vectors a, where there are few of them.

Its loops run along the rows and vectorize, so it is faster than a tree search there.
"""

import math
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, decay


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
        self._parts = np.ascontiguousarray(rows, self._kind).view(float)
        self._columns = np.array(self._parts.T, order="C")
        self._weights = np.empty((len(self.vectors.symbols), len(rows)))
        self._work, self._shares = np.empty((2, len(rows))), np.empty(len(self._weights))
        self._conjugate = self.vectors.symbols.conj() / len(rows)

    def posteriors(self, mixing: Array, spread: float) -> tuple[Array, Array, float]:
        """Each vector's posterior (vectors, count), and `second` and `likelihood` of `Posterior`.

        The next call overwrites the posteriors.
        """
        symbols, surprises, _ = self.vectors
        centres = (symbols @ mixing.T).astype(self._kind, copy=False).view(float)
        weights, shares = self._weights, self._shares
        logs = _weigh(self._columns, centres, surprises, 1 / spread, weights, shares, self._work)
        return weights, (symbols.T * shares) @ self._conjugate, logs / weights.shape[1]

    def moments(self, mixing: Array, spread: float) -> tuple[Array, Array, float]:
        """The mean of E[x a^H] in place of the posteriors."""
        weights, second, likelihood = self.posteriors(mixing, spread)
        return (weights @ self._parts).view(self._kind).T @ self._conjugate, second, likelihood


@bare_kernel
def _weigh(
    columns: Array,
    centres: Array,
    surprises: Array,
    scale: float,
    weights: Array,
    shares: Array,
    work: Array,
) -> float:
    count, least, mass = columns.shape[1], work[0], work[1]
    for n in range(count):
        least[n], mass[n] = math.inf, 0.0
    for v in range(len(centres)):
        costs = weights[v]
        for n in range(count):
            costs[n] = surprises[v]
        for d in range(len(columns)):
            column, centre = columns[d], centres[v, d]
            for n in range(count):
                costs[n] += scale * (column[n] - centre) * (column[n] - centre)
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
        costs, total = weights[v], 0.0
        for n in range(count):
            costs[n] *= mass[n]
            total += costs[n]
        shares[v] = total
    return logs
