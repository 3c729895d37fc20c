"""The search for a stretch of a series whose level differs from that of the rest.

A series is a row of an array, and `times` holds the times of its values less their mean.
"""

from functools import lru_cache

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel

_WHITE = 1.25  # the most variance of a white series, over what its neighbours' differences show
_OUTLIER = 0.15  # of a white series' sum of squares, below which no single value stands out
_FITTED = 7  # degrees of freedom that the line and the stretches take
_WALKS = 0.03, 0.15, 0.7, 5.0  # the variance of a random walk's step, over that of the noise on it


def detrended(series: Array, times: Array) -> Array:
    """Each series less its best straight line."""
    slopes = np.vecdot(times, series) / np.vecdot(times, times)
    return np.asarray(series - series.mean(axis=-1, keepdims=True) - slopes[..., None] * times)


def white_variance(rest: Array) -> Array:
    """That of a white series with the same differences between neighbours."""
    steps = np.diff(rest)
    return np.asarray(np.vecdot(steps, steps) / (2 * steps.shape[-1]))


def is_white(rest: Array) -> Array:
    """Whether a `detrended` series plainly holds no change, which spares it the search."""
    total = np.vecdot(rest, rest)
    smooth = total > _WHITE * rest.shape[-1] * white_variance(rest)
    return np.asarray(~smooth & ((rest * rest).max(axis=-1) <= _OUTLIER * total))


def change_points(rest: Array, times: Array, widest: Array, walks: Array) -> tuple[Array, ...]:
    """In each `detrended` series, the stretch of at most `widest` values that stands out most.

    Returns the evidence, the stretch's height if the series `walks` or else its sum, and its start
    or end. The evidence is its log likelihood over that of white noise, or of a noisy random walk,
    less what the choice of a place gains. Where a series does not walk, a second stretch may add
    to it, since a phase may step back.
    """
    (outputs, count), total = rest.shape, np.vecdot(rest, rest)
    innovations = (rest @ _innovations(count)).reshape(outputs, len(_WALKS), count - 1)
    total = np.where(walks, np.minimum(total, np.vecdot(innovations, innovations).min(1)), total)
    rest, start, stop, height = _without_stretch(rest, times, widest)
    left, rows = np.vecdot(rest, rest), np.arange(outputs)
    for edge, sign in ((start, np.sign(height)), (stop, -np.sign(height))):
        # A value at an edge may lie between the two levels.
        between = np.maximum(rest[rows, edge - 1] * sign, -rest[rows, edge % count] * sign).clip(0)
        left -= between**2 * (walks & (edge > 0) & (edge < count))
    second = _without_stretch(rest, times, widest * ~walks)[0]
    noise = np.where(walks, left + 1e-300, np.vecdot(second, second) + 1e-300)
    half, price = (count - _FITTED) / 2, np.log(count)
    one, both = np.log1p((total - left).clip(0) / noise), np.log(total / noise + 1e-300)
    nats = np.maximum(half * one - price, half * both - 2 * price)
    return nats, height * np.where(walks, 1, stop - start), np.where(start, start, stop)


@lru_cache(16)
def _innovations(count: int) -> Array:
    """(count, walks * (count - 1)): from a series to the innovations of each walk's Kalman filter.

    They are scaled so that sums of their squares compare as likelihoods do.
    """
    values, step = np.eye(count), np.array(_WALKS)[:, None]
    level, variance, found, spread = values[0], 1 + step, [], 0 * step
    for value in values[1:]:
        found.append((value - level) / np.sqrt(1 + variance))
        spread += np.log1p(variance) / count
        level = level + (value - level) * variance / (1 + variance)
        variance = variance / (1 + variance) + step
    return np.asarray((np.array(found) * np.exp(spread / 2)).T).reshape(count, -1)


def _without_stretch(rest: Array, times: Array, widest: Array) -> tuple[Array, ...]:
    """Each series less the stretch that explains most of it, and its start, stop and height."""
    ends, heights = np.zeros((2, len(rest)), int), np.zeros(len(rest))
    _likeliest_stretches(
        rest, times / np.sqrt(np.vecdot(times, times))[:, None], widest, ends, heights
    )
    places = np.arange(rest.shape[1])
    inside = (ends[0, :, None] <= places) & (places < ends[1, :, None])
    return detrended(rest - heights[:, None] * inside, times), ends[0], ends[1], heights


@bare_kernel
def _likeliest_stretches(
    rest: Array, line: Array, widest: Array, ends: Array, heights: Array
) -> None:
    """`line` is the times at unit norm. A stretch counts by its part that no line explains."""
    count = rest.shape[1]
    for row in range(len(rest)):
        explained = 0.0
        for start in range(count):
            total = slope = size = 0.0
            for n in range(start, count if start + widest[row] > count else start + widest[row]):
                total, slope = total + rest[row, np.uint64(n)], slope + line[row, np.uint64(n)]
                size += 1
                norm = size - size * size * (1 / count) - slope * slope
                if total * total > explained * norm and norm > 0.5:
                    explained, heights[row] = total * total / norm, total / norm
                    ends[0, row], ends[1, row] = start, n + 1
