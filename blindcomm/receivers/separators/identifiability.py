"""Reasons why outputs may not be the sources. Each function gives one in words, or None."""

import math

import numpy as np

from blindcomm.algorithms.comon import best_rotations
from blindcomm.numerics.arrays import Array, column_dots, energy
from blindcomm.numerics.cumulants import PairCumulants, impropriety, kurtoses, kurtosis_deviations
from blindcomm.numerics.whitening import covariance, decorrelated

_MOST_ROWS = 16_384
_MOST_CORRELATION = 0.7
# Two equal sources that leak into each other at -12 dB have this much to gain from a rotation.
_MOST_GAIN = 0.25
# Colour makes a kurtosis less certain, but a sine wave is no Gaussian for being narrow.
_MOST_INFLATION = 10.0
_MOST_PARTS = 40


def gaussian_outputs(rows: Array, weights: Array, judged: Array | bool = True) -> str | None:
    """Of the outputs `rows @ weights`, or the `judged` ones, at most one may pass for Gaussian."""
    gaussian = np.flatnonzero(judged & ~_clearly_not_gaussian(_thinned(rows) @ weights))
    if len(gaussian) > 1:
        gaussian = np.flatnonzero(judged & ~_clearly_not_gaussian(rows @ weights))
    if len(gaussian) < 2:
        return None
    return (
        f"not separable: outputs {', '.join(map(str, gaussian))} cannot be told from Gaussian "
        "signals, and at most one source may be Gaussian"
    )


def _clearly_not_gaussian(y: Array) -> Array:
    kurtosis, gaussian = kurtoses(y), 2 + impropriety(y)
    # Dividing by the fourth moment evens out the estimate's skew.
    score = np.abs(kurtosis) * gaussian / (gaussian + kurtosis)
    # The outputs were chosen for their kurtosis, and more dimensions give more to choose from.
    return np.asarray(score > (2 + 1.2 * math.sqrt(y.shape[1])) * _deviations(y))


def _deviations(y: Array) -> Array:
    """Of the kurtoses of Gaussian signals that are as coloured as these."""
    colour = np.abs(column_dots(y[1:], y[:-1]) / column_dots(y, y)) ** 4
    inflation = np.minimum((1 + colour) / (1 - colour + 1e-12), _MOST_INFLATION)
    return np.asarray(kurtosis_deviations(y) * np.sqrt(inflation))


def mixed_outputs(rows: Array, weights: Array) -> str | None:
    """No two outputs may be much alike, or be clearly more independent after a rotation."""
    if weights.shape[1] == 1:
        return None
    y = _thinned(rows) @ weights
    y = y / np.sqrt(energy(y).mean(axis=0) + 1e-300)
    p, q = np.triu_indices(y.shape[1], 1)
    _, before, after = best_rotations(PairCumulants.of_rows(decorrelated(y)), p, q)
    chance = 30 * _deviations(y).max() ** 2
    mixed = after > before * (1 + _MOST_GAIN) + chance
    mixed |= np.abs(covariance(y)[p, q]) > _MOST_CORRELATION
    if not mixed.any():
        return None
    return f"outputs {p[mixed][0]} and {q[mixed][0]} are still mixtures of the same sources"


def parts(y: Array, least: int = 0) -> list[Array]:
    """Consecutive stretches of the outputs, from whose scatter `alike_outputs` learns the noise."""
    return np.array_split(y, np.clip(len(y) // max(8 * y.shape[1], least), 2, _MOST_PARTS))


def alike_outputs(estimates: Array, what: str) -> str | None:
    """Diagonalizing separates two sources only if their diagonals differ by more than chance.

    `estimates` is (parts, matrices, outputs, outputs): the diagonalized matrices, estimated
    anew on each of several parts of the burst. `what` names the diagonals in the message.
    """
    count, matrices, size, _ = estimates.shape
    diagonals = np.einsum("bkii->ibk", estimates)
    for p in range(size - 1):
        gaps = (diagonals[p] - diagonals[p + 1 :]) / 2
        gap = gaps.mean(axis=1, keepdims=True)
        signal = energy(gap).sum(axis=(1, 2))
        direction = gap.conj() / np.sqrt(signal + 1e-300)[:, None, None]
        across = (estimates[:, :, p, p + 1 :] + estimates[:, :, p + 1 :, p]) / 2
        across = across.transpose(2, 0, 1)
        # Chance alone opens a gap as large as the noise, on the diagonal or off it. Beyond that,
        # the angle is only as certain as the gap is large against the noise along it.
        total = np.maximum(*(noise.var(axis=1, ddof=1).sum(axis=1) for noise in (gaps, across)))
        total = np.maximum(total, count * energy(across.mean(axis=1)).sum(axis=1))
        along = np.maximum(
            *((noise * direction).sum(axis=2).var(axis=1, ddof=1) for noise in (gaps / 3, across))
        )
        chance = total * (1 + 6 / math.sqrt(matrices)) + along * (36 + size)
        alike = np.flatnonzero(signal <= chance / count + 1e-20)
        if len(alike):
            return f"not separable: outputs {p} and {p + 1 + alike[0]} have the same {what}"
    return None


def _thinned(y: Array) -> Array:
    """Evenly spread runs of rows, so that a long burst is judged quickly."""
    if len(y) <= 2 * _MOST_ROWS:
        return y
    starts = np.linspace(0, len(y) - 64, _MOST_ROWS // 64).astype(int)
    return np.asarray(y[(starts[:, None] + np.arange(64)).ravel()])
