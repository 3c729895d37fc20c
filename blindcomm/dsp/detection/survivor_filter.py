"""The Kalman filter of the channel that one survivor carries, for noise of unit variance.

Its state holds the taps, newest symbol first, and after them their slopes where they move. All
dimensions have the same regressor, and so share one covariance.
"""

import math

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, squared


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
