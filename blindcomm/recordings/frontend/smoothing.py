"""The phase of a weak spectral line, smoothed as far as the data allow."""

import numpy as np
from numpy.polynomial import Legendre
from scipy.linalg import cho_solve_banded, cholesky_banded

from blindcomm.numerics.arrays import Array, energy
from blindcomm.recordings.frontend.spectra import TINY, local_mean

_BLOCKS_PER_WINDOW = 8
_STIFFNESSES = 10.0 ** np.arange(11, -1, -0.5)
_EVIDENCE = 6.0  # twice the nats by which a more agile phase must explain the line better
_CURVED = 25.0  # the same for a steady drift of the frequency


def follow_phase(z: Array, rough: Array, window: int) -> Array:
    """The unwrapped phase (count,) of the line in z (count,).

    The line stands out of the noise in `window` values, and `rough` is its phase but for an error
    that moves little in that time. The result is a smoothing spline whose stiffness has the largest
    marginal likelihood: a straight line for a steady oscillator, and agile for a restless one.
    """
    size = max(1, min(window, len(z)) // _BLOCKS_PER_WINDOW)
    times = (np.arange(len(z) // size) + 0.5) * size - 0.5

    def sums(phase: Array) -> Array:
        return np.asarray((z * np.exp(-1j * phase))[: len(times) * size].reshape(-1, size).sum(1))

    if len(times) < 4:
        return np.asarray(rough + np.angle(sums(rough).sum()))
    error = np.unwrap(np.angle(local_mean(sums(rough), _BLOCKS_PER_WINDOW)))
    knots = np.interp(times, np.arange(len(z)), rough) + error
    for _ in range(3):
        blocks = sums(_through(times, knots, len(z)))
        level = local_mean(blocks.real, 4 * _BLOCKS_PER_WINDOW)
        level = np.maximum(level, 0.1 * np.abs(blocks).mean() + TINY)
        changes = energy(np.diff(blocks.imag)) / 2
        noise = local_mean(np.append(changes, changes[-1]), 8 * _BLOCKS_PER_WINDOW)
        knots = _smoothed(knots + blocks.imag / level, 1 / (np.abs(noise) / level**2 + 1e-8))
    return _through(times, knots, len(z))


def _through(times: Array, knots: Array, count: int) -> Array:
    """Straight lines between the knots, and on beyond the first and the last."""
    reach = 2 * (times[1] - times[0])
    ends = 3 * knots[[0, -1]] - 2 * knots[[1, -2]]
    return np.asarray(
        np.interp(
            np.arange(count),
            np.r_[times[0] - reach, times, times[-1] + reach],
            np.r_[ends[0], knots, ends[1]],
        )
    )


def _smoothed(values: Array, weights: Array) -> Array:
    """Whittaker's smoother of values whose variances are 1 / weights, about their trend."""
    count = len(values)
    places = np.arange(count)
    line, curve = (Legendre.fit(places, values, n, w=np.sqrt(weights))(places) for n in (1, 2))
    trend = curve if weights @ (curve - line) ** 2 > _CURVED else line
    rest = values - trend
    ones = np.ones(count - 2)
    penalty = np.array([np.convolve(ones, row) for row in ([1, 4, 1], [-2, -2, 0], [1, 0, 0])])
    best, least = np.zeros(count), np.inf
    for stiffness in _STIFFNESSES[min(count**4, 1e11) >= _STIFFNESSES] * weights.mean():
        bands = stiffness * penalty
        bands[0] += weights
        factor = cholesky_banded(bands, lower=True, check_finite=False)
        fitted = cho_solve_banded((factor, True), weights * rest, check_finite=False)
        cost = weights @ (rest * (rest - fitted)) + 2 * np.log(factor[0]).sum()
        cost -= (count - 2) * np.log(stiffness)
        if cost < least - (_EVIDENCE if not best.any() else 0):
            best, least = fitted if np.isfinite(least) else best, cost
    return np.asarray(trend + best)
