"""The error of a channel estimate, and the Cramér-Rao bound on it."""

import math

import numpy as np

from blindcomm.link.burst import Burst
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.regressor_matrix import RegressorMatrix

_MOST_UNKNOWNS = 2048  # taps at one sensor; the bound inverts a matrix of this size


def channel_error(estimate: Array, channel: Array, sources: list[int]) -> float:
    """|estimate - channel|^2 / |channel|^2 over these sources, both (lags, sensors, sources).

    Each source gets the column of the estimate, the delay in samples and the complex gain that
    suit it best, and no column serves two. A source that is left without one is estimated as zero.

    >>> h = np.array([1, 0.5])[:, None, None]
    >>> round(channel_error(np.array([0, 3j])[:, None, None], h, [0]), 6)
    0.2
    """
    if estimate.ndim != 3 or estimate.shape[1] != channel.shape[1]:
        raise ValueError(
            f"a channel estimate is (lags, {channel.shape[1]} sensors, sources), and a mixing "
            f"matrix (sensors, sources); got the shape {estimate.shape}"
        )
    h = channel[:, :, sources]
    sizes = np.abs(estimate).max(axis=(0, 1), initial=0)
    usable = np.isfinite(sizes) & (sizes > 0)
    total = float(energy(h).sum())
    if not (usable.any() and total):
        return 1.0
    columns = estimate[:, :, usable].astype(complex) / sizes[usable]
    size = len(h) + len(columns) - 1
    spectra = np.fft.fft(columns, size, axis=0).conj().transpose(0, 2, 1)
    correlations = np.fft.ifft(spectra @ np.fft.fft(h, size, axis=0), axis=0)
    explained = energy(correlations).max(axis=0) / energy(columns).sum(axis=(0, 1))[:, None]
    if min(explained.shape) == 1:
        return max(1 - float(explained.max()) / total, 0.0)
    from scipy.optimize import linear_sum_assignment

    best = explained[linear_sum_assignment(explained, maximize=True)]
    return max(1 - float(best.sum()) / total, 0.0)


def unit_bounds(burst: Burst) -> Array:
    """Each source's least mean squared error (sources,) at N0 = 1, were all symbols known.

    With the matrix A of the symbols' regressors, the taps at a sensor have at least the covariance
    C = N0 (A^H A)^-1. The complex gain is forgiven, so the part of C along the channel itself is
    taken off. NaN where that is no bound: on a moving or nonlinear channel, or in noise that
    is not white and Gaussian.
    """
    spec, h = burst.link.spec, burst.response()
    lags, sensors, sources = h.shape
    span = -(-lags // spec.sps)
    usual = spec.noise.type == "white" and spec.channel.linear and not burst.link.moving
    if not usual or span * sources > _MOST_UNKNOWNS:
        return np.full(sources, math.nan)
    # A running burst lacks the first and last rows of the full convolution.
    rows = RegressorMatrix.of_samples(burst.stream, span, 1, padded=not burst.link.margin)
    gram = rows.covariance() * rows.length
    whole, along = np.zeros(sources), np.zeros(sources)
    for phase in range(min(spec.sps, lags)):
        taps = h[phase :: spec.sps]
        part = gram[: len(taps) * sources, : len(taps) * sources]
        values, vectors = np.linalg.eigh(part)
        if values[0] <= 1e-10 * values[-1]:  # too few symbols to tell the taps apart
            return np.full(sources, math.nan)
        root = (vectors / np.sqrt(values)).reshape(len(taps), sources, -1)  # C = root root^H
        whole += sensors * energy(root).sum(axis=(0, 2))
        along += energy(np.einsum("lms,lsk->smk", taps.conj(), root)).sum(axis=(1, 2))
    left = whole - along / np.maximum(energy(h).sum(axis=(0, 1)), 1e-300)
    return np.asarray(np.where(left > 1e-12 * whole, left, 0) * (0.5 if spec.real else 1))
