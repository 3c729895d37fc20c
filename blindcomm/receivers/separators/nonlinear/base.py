"""The steps around a separator that bends the whitened samples in any direction."""

from abc import abstractmethod

import numpy as np

from blindcomm.algorithms.jade import jade
from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.cumulants import cumulant_tensor, kurtoses
from blindcomm.numerics.whitening import whiten
from blindcomm.receivers.common.filter_length import check_rows
from blindcomm.receivers.contract import Estimate, Layout, Observation
from blindcomm.receivers.separators.base import Separator
from blindcomm.receivers.separators.snapshots import Snapshots

_MOST_ROWS = 10_000
_ROWS_PER_SOURCE = 100
_BINS = 6
# In nats. Two uniform sources that leak into each other at -16 dB share about this much.
_MOST_INFORMATION = 0.03
_KURTOSIS_TOLERANCE = 0.2  # as a share of the law's; a leak of -10 dB takes about as much


class NonlinearSeparator(Separator):
    """Its outputs must be independent and have their sources' laws, which is not enough alone."""

    @abstractmethod
    def learn(
        self, white: Array, whole: Array, alphabets: tuple[Alphabet, ...], rng: np.random.Generator
    ) -> tuple[Array, str | None]:
        """Learn from `white`, and give the outputs for `whole` and any reason about them.

        All three arrays are (sources, count). `white` is a shuffled part of the whitened samples.
        """

    def check(self, layout: Layout) -> None:
        super().check(layout)
        check_rows(layout, 1, _ROWS_PER_SOURCE * layout.sources)
        if sum(alphabet.kurtosis == 0 for alphabet in layout.alphabets) > 1:
            raise InputError(f"{self.name} cannot separate two Gaussian sources")

    def unmix(
        self, snapshots: Snapshots, observation: Observation, rng: np.random.Generator
    ) -> tuple[Estimate, str | None]:
        mixture = self.mixture(snapshots, observation)
        chosen = rng.permutation(len(mixture.white))[:_MOST_ROWS]
        white = np.ascontiguousarray(mixture.white[chosen].T)
        whole = mixture.whitening.matrix.T @ (snapshots.rows - snapshots.mean).T
        alphabets = observation.alphabets * (len(white) // len(observation.alphabets))
        y, reason = self.learn(white, whole, alphabets, rng)
        active = y[:, snapshots.active]
        centre = 0 if alphabets[0].discrete else active.mean(axis=1, keepdims=True)
        y = (y - centre) / (active.std(axis=1, keepdims=True) + 1e-300)
        start = linear_start(white)
        reason = mixture.gaussian_sources(start.T) or _round(start @ white) or reason
        active = y[:, snapshots.active]
        reason = reason or _far_from_linear(active, mixture.white, alphabets[0])
        return Estimate(y), reason or _unlike_sources(active, alphabets)


def linear_start(signals: Array) -> Array:
    """JADE's unmixing matrix for signals (sources, count), with squares turned onto the axes."""
    rows = (signals - signals.mean(axis=1, keepdims=True)).T
    white = whiten(rows).matrix
    matrix = (white @ jade(cumulant_tensor(rows @ white)).basis).T
    if np.iscomplexobj(matrix):
        matrix *= np.exp(-0.25j * np.angle(-np.mean((matrix @ rows.T) ** 4, axis=1)))[:, None]
    return np.asarray(matrix)


def _round(y: Array) -> str | None:
    """Samples that look alike from every side can be bent into independent outputs in any way."""
    rows = y.real if np.iscomplexobj(y) else y
    for one in range(len(rows)):
        for other in range(one):
            pair = rows[one] + 1j * rows[other]
            turns = (pair / (abs(pair) + 1e-300)) ** 4 * abs(pair) ** 2
            if abs(turns.mean()) < 4 * turns.std() / np.sqrt(len(turns)):
                return f"not separable: the samples have no corners along outputs {other} and {one}"
    return None


def _far_from_linear(y: Array, white: Array, alphabet: Alphabet) -> str | None:
    """Bending by half a spacing can lay clusters onto an alphabet's points in the wrong order."""
    bent = 1 - energy(y.conj() @ white / len(white)).sum(axis=1)
    if alphabet.discrete and bent.max() > alphabet.spacing**2 / (12 if alphabet.real else 6):
        return f"output {bent.argmax()} is bent so far that other outputs would fit as well"
    return None


def _unlike_sources(y: Array, alphabets: tuple[Alphabet, ...]) -> str | None:
    """For sources with no alphabet, which the test of convergence cannot judge."""
    if all(alphabet.discrete for alphabet in alphabets):
        return None
    y = y[:, :_MOST_ROWS]
    laws = np.sort([alphabet.kurtosis for alphabet in alphabets])
    tolerance = _KURTOSIS_TOLERANCE * np.maximum(abs(laws), laws**2)
    if np.any(abs(np.sort(kurtoses(y.T)) - laws) > tolerance):
        return "the outputs do not have the laws of the sources"
    for one in range(len(y)):
        for other in range(one):
            if _information(y[one].real, y[other].real) > _MOST_INFORMATION:
                return f"outputs {other} and {one} still depend on each other"
    return None


def _information(a: Array, b: Array) -> float:
    """The mutual information of the two signals' quantiles, less its bias."""
    rows, columns = (np.argsort(np.argsort(values)) * _BINS // len(values) for values in (a, b))
    shares = np.bincount(rows * _BINS + columns) / len(a)
    shares = shares[shares > 0]
    return float(shares @ np.log(shares * _BINS**2)) - (_BINS - 1) ** 2 / len(a)
