"""Exact bit error rates in white Gaussian noise, for any alphabet."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy

MOST_POINTS = 256

_RAYS = 256
_TABLE_DB = np.arange(-50, 70, 0.1)


def awgn_ber(alphabet: Alphabet, snr_db: ArrayLike) -> Array:
    """The BER of nearest-point decisions at Es/N0 in dB; NaN for more than 256 points.

    >>> from blindcomm.link.modulations import make_alphabet
    >>> round(float(awgn_ber(make_alphabet("bpsk"), 0)), 4)
    0.0786
    """
    if not 0 < len(alphabet.points) <= MOST_POINTS:
        return np.full(np.shape(snr_db), np.nan)
    log = np.interp(np.asarray(snr_db, float), _TABLE_DB, np.log(-np.log(_table(alphabet))))
    ber = np.exp(-np.exp(log))
    return np.asarray(np.where(ber > 1e-250, ber, 0))


@lru_cache(16)
def _table(alphabet: Alphabet) -> Array:
    """Craig's method: noise passes a distance d along any ray with probability exp(-d^2 / N0)."""
    distances, changes = _crossings(alphabet.points)
    squares, bins = np.unique(np.round(np.log(distances) * 2, 3), return_inverse=True)
    # Crossings at nearly the same distance are merged, at their mean distance.
    squares = np.bincount(bins, distances**2) / np.bincount(bins)
    weights = np.bincount(bins, changes) / (_RAYS * len(alphabet.points) * alphabet.bits)
    ber = [weights @ np.exp(-np.minimum(squares * 10 ** (db / 10), 690)) for db in _TABLE_DB]
    return np.maximum(ber, 1e-300)


def _crossings(points: Array) -> tuple[Array, Array]:
    """Where rays from each point enter another's region, and by how many the wrong bits change."""
    directions = np.exp(2j * np.pi * (np.arange(_RAYS) + 0.5) / _RAYS)
    distances, changes = [], []
    for label, point in enumerate(points):
        # The squared distance to each point, less r^2, is offset - slope * r at r along a ray.
        offset = energy(points - point)
        slope = 2 * (directions.conj()[:, None] * (points - point)).real
        wrong = np.bitwise_count(np.arange(len(points)) ^ label).astype(int)
        region = np.full(_RAYS, label)
        while len(region):
            gain = slope - slope[np.arange(len(region)), region][:, None]
            reach = (offset - offset[region][:, None]) / np.maximum(gain, 1e-12)
            reach[gain <= 1e-12] = np.inf
            entered, distance = reach.argmin(axis=1), reach.min(axis=1)
            going = np.isfinite(distance)
            distances.append(distance[going])
            changes.append((wrong[entered] - wrong[region])[going])
            region, slope = entered[going], slope[going]
    return np.concatenate(distances), np.concatenate(changes)
