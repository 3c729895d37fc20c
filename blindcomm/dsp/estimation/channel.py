"""Channel, carriers and noise from decisions: the M step of expectation-maximization."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from blindcomm.dsp.estimation.correlation import delayed, normal_equations, solve_normal
from blindcomm.dsp.estimation.model import ChannelModel, drift_of, slope_variance
from blindcomm.dsp.sync.phase_averaging import shows_motion
from blindcomm.dsp.sync.phase_noise import find_carrier
from blindcomm.dsp.sync.real_carrier import carrier_phasors
from blindcomm.dsp.sync.smoothing import smooth_phase, through_blocks
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.banded import turned

LEAST_NOISE = 1e-7  # of the samples' power
_WIDEST_SPREAD = 1e-4  # the noise in its weakest direction, over that in its strongest
_SPACING_STEP = 1.5  # the factor between two spacings of knots that are tried
_BLOCK = 8  # periods that share one measurement of the phase


def fit_channel(
    model: ChannelModel, x: Array, means: Array, covariance: Array | None = None
) -> ChannelModel:
    """The taps and noise that make x likeliest, for symbols with these means (periods, sources).

    `covariance` is the band of the covariance of their errors, or None for hard decisions.
    """
    if model.spacing:
        model, noise = _fit_moving(model, x, means, covariance)
    else:
        taps, uncertainty = _fit_still(model, x, means, covariance, model.inside)
        model = replace(model, taps=taps.reshape(model.taps.shape))
        # The residual is formed, since a difference of two sums in single precision is too coarse.
        left = model.residual(x, means)[model.inside]
        noise = left.conj().T @ left + taps.conj().T @ uncertainty @ taps
    noise /= max(model.count - model.taps[0, :, :, 0].size, 1)
    taps, noise = (model.taps, noise) if model.parts == 2 else (model.taps.real, noise.real)
    return replace(model, taps=taps, noise=regularized_noise(noise, model.count))


def fit_taps(model: ChannelModel, x: Array, means: Array, covariance: Array | None) -> Array:
    """The taps (lags, sources, dimensions) in the middle of x, which may have other dimensions.

    Still ones are fitted to all rows that no guard symbol reaches.
    """
    if model.spacing:
        return _fit_moving(model, x, means, covariance)[0].middle_taps
    rows = slice(max(model.lags[-1], 0), len(x) + min(model.first, 0))
    rows = rows if rows.stop - rows.start > model.count else model.inside
    return _fit_still(model, x, means, covariance, rows)[0].reshape(*model.taps.shape[1:3], -1)


def fit_movement(
    model: ChannelModel, x: Array, means: Array, covariance: Array | None
) -> tuple[ChannelModel, int]:
    """`fit_channel` with the likeliest spacing of knots near the model's, and how many it tried."""
    fits: dict[int, ChannelModel] = {}
    best, least = model.spacing or len(x), model.least_spacing
    while True:
        slower, faster = round(best * _SPACING_STEP), round(best / _SPACING_STEP)
        near = {best, max(faster, least), slower if best < len(x) else 0}
        for spacing in near - set(fits):
            fits[spacing] = fit_channel(model.resized(model.lags, spacing), x, means, covariance)
        before, best = best, max(fits, key=lambda spacing: noise_likelihood(fits[spacing]))
        if best in (before, 0):
            return fits[best], len(fits)


def _fit_still(
    model: ChannelModel, x: Array, means: Array, covariance: Array | None, rows: slice
) -> tuple[Array, Array]:
    """The least-squares taps (lags * sources, dimensions), and the decisions' `_uncertainty`."""
    gram, cross = normal_equations(x, means * model.phasors, model.lags, rows)
    weights = np.zeros((1, len(x), 1))
    weights[:, rows] = 1
    uncertainty = _uncertainty(model, covariance, weights)[0]
    return solve_normal(gram + uncertainty, cross), uncertainty


def _fit_moving(
    model: ChannelModel, x: Array, means: Array, covariance: Array | None
) -> tuple[ChannelModel, Array]:
    """The Kalman smoother of the taps, from one banded system; and the noise's sum of squares."""
    from scipy.linalg.lapack import zpbtrf, zpbtrs

    knots, size, inside = len(model.taps), model.taps[0, :, :, 0].size, np.zeros((len(x), 1))
    inside[model.inside] = 1
    inside = model.in_intervals(inside)
    late = inside * (np.arange(inside.shape[1])[:, None] / model.spacing)
    rows = model.regressors(means) * inside
    conjugate = rows.conj().mT
    grams = conjugate @ rows
    if covariance is not None:
        grams = grams + _uncertainty(model, covariance, np.dstack([inside - late, late]))
    column, below = np.arange(2 * size)[:, None], np.arange(2 * size + 1)
    bands = grams[:, np.minimum(column + below, 2 * size - 1), column] * (column + below < 2 * size)
    band, cross = _onto_knots(bands), _onto_knots(conjugate @ model.in_intervals(x))
    # Each tap's prior has an equal share of the samples' power, which is 1.
    (prior, logdet), weight = _prior(knots, model.spacing), size * model.noise_power
    band[:, ::size] += weight * np.repeat(prior, size, axis=0)
    lower, failed = zpbtrf(band.T, lower=1)
    taps = np.zeros_like(cross) if failed else zpbtrs(lower, cross, lower=1)[0]
    squares = x[model.inside].conj().T @ x[model.inside] - cross.conj().T @ taps
    volume = 2 * np.log(lower[0].real.clip(1e-300)).sum() - size * knots * math.log(weight)
    volume -= size * (logdet + math.log1p(model.count / weight))
    flat = taps.reshape(knots, -1)
    products = [prior[: knots - k, k] @ np.vecdot(flat[k:], flat[: knots - k]) for k in (0, 1, 2)]
    roughness = weight * float(np.real(products) @ [1, 2, 2]) / max(squares.trace().real, 1e-30)
    numbers = model.parts / 2 * x.shape[1]
    taps = taps.reshape(*model.taps.shape[:3], -1)
    roughness *= numbers * model.count
    return replace(model, taps=taps, occam=numbers * volume, roughness=roughness), squares


def _onto_knots(sums: Array) -> Array:
    """Sums (intervals, 2 * taps, columns) for both ends of each, as (knots * taps, columns)."""
    size = sums.shape[1] // 2
    total = np.zeros((len(sums) + 1, size, sums.shape[2]), complex)
    total[:-1] += sums[:, :size]
    total[1:] += sums[:, size:]
    return total.reshape(-1, sums.shape[2])


def _prior(knots: int, spacing: int) -> tuple[Array, float]:
    """The band (knots, 3) of the precision of one tap's knots, and its log determinant."""
    drift = drift_of(spacing)
    slope, bend = 1 / (slope_variance(drift) * spacing**2), 1 / (drift * spacing**3)
    band = np.zeros((knots, 3))
    band[:2, 0], band[0, 1] = (1 + slope, slope), -slope
    for start, weights in enumerate(([1, -2, 1], [4, -2, 0], [1, 0, 0])):
        band[start : start + knots - 2] += bend * np.array(weights)
    return band, math.log(slope) + (knots - 2) * math.log(bend)


def _uncertainty(model: ChannelModel, covariance: Array | None, weights: Array) -> Array:
    """What the errors of soft decisions add to each interval's Gram matrix.

    `weights` (intervals, periods, knots) are those of an interval's one or two knots in each row.
    """
    (intervals, periods, knots), (lags, sources) = weights.shape, model.taps.shape[1:3]
    size = lags * sources
    sums = np.zeros((intervals, knots, knots, sources, size), complex)
    if covariance is not None:
        band = turned(covariance, model.phasors.ravel()).reshape(len(model.phasors), -1)
        band = model.in_intervals(delayed(band, model.lags[lags // 2], 0))
        pairs = (weights[..., None] * weights[:, :, None]).reshape(intervals, periods, -1)
        found = (pairs.mT @ band.view(float)).view(complex).reshape(*sums.shape[:4], -1)
        sums[..., : found.shape[4]] = found[..., :size]
    source, distance, earlier = _pairs(lags, sources)
    blocks = sums[..., source, distance]
    blocks = np.where(earlier, blocks.conj(), blocks)
    return blocks.transpose(0, 1, 3, 2, 4).reshape(intervals, knots * size, -1)


@lru_cache(64)
def _pairs(lags: int, sources: int) -> tuple[Array, Array, Array]:
    """For two regressors' symbols: the earlier one's source, their distance, and their order."""
    places = (np.arange(sources) - sources * np.arange(lags)[:, None]).ravel()
    later = places - places[:, None]
    return np.minimum(places, places[:, None]) % sources, np.abs(later), later < 0


def regularized_noise(noise: Array, count: int) -> Array:
    """A covariance from `count` rows: white unless they show otherwise, and never singular.

    For white noise, the statistic of this sphericity test has a mean of half the number of entries.
    """
    mean = noise.trace().real / len(noise) + 1e-30
    # To second order, the statistic needs no eigenvalues.
    excess = np.vdot(noise, noise).real / mean**2 - len(noise)
    if excess < min(2 * noise.size / count, 0.25):
        return np.asarray(np.eye(len(noise), dtype=noise.dtype) * max(mean, LEAST_NOISE))
    values, vectors = np.linalg.eigh(noise)
    values = np.maximum(values, max(LEAST_NOISE, _WIDEST_SPREAD * values[-1]))
    mean = values.sum() / len(values)
    if count * np.log(mean / values).sum() < 2 * noise.size:
        return np.asarray(np.eye(len(values), dtype=noise.dtype) * mean)
    return np.asarray((vectors * values) @ vectors.conj().T)


def noise_likelihood(model: ChannelModel, residual: Array | None = None) -> float:
    """The log density of a period's noise, less a constant and Akaike's charge for the taps.

    Without the residual, the model must just have been fitted.
    """
    share, cost = model.taps[0].size / model.count, model.occam
    spread = share - np.log(model.whitener.diagonal().real ** 2 * (2 / model.parts)).sum()
    if residual is not None:
        left, cost = residual[model.inside] @ model.whitener, cost + model.roughness
        spread += np.vdot(left, left).real / len(left) * 2 / model.parts - left.shape[1] + share
    return float(-spread * model.parts / 2 - cost / model.count)


def carriers_afresh(model: ChannelModel, values: Array, noise: Array) -> Array:
    """By what each source's phasors should turn, judged by its values alone: (periods, sources)."""
    columns = zip(values.T, model.alphabets, noise, strict=True)
    return np.array([find_carrier(y, alphabet, level) for y, alphabet, level in columns]).T


def real_carrier(x: Array) -> Array | None:
    """The carrier (periods, 1) of real symbols in rows x, if it moves. It needs no filter."""
    undoing = None if np.isrealobj(x) else carrier_phasors(np.ascontiguousarray(x.T), 1)
    return None if undoing is None else undoing.conj()[:, None]


def smooth_carriers(model: ChannelModel, residual: Array, means: Array, spread: Array) -> Array:
    """The phasors after a Newton step on the likelihood, under the prior that suits them best.

    `spread` (periods, sources) is the variance of each symbol's value about its mean. The phasors
    also take over a steady turning of the taps, so these must be fitted again.
    """
    (periods, sources), inside = means.shape, model.inside
    if model.parts == 1 or periods < 8 * _BLOCK or (model.tracked and not model.carrier_moves):
        return model.phasors
    slopes, whole = np.zeros((periods, sources)), periods - periods % _BLOCK
    matched = model.normal_equations(residual, with_gram=False)[1][model.own]
    slopes[inside] = 2 * (means.conj() * matched).imag[inside]
    turns = _turning(model)
    if not (turns.any() or model.carrier_moves or shows_motion(slopes[inside])):
        return model.phasors
    # Each of two estimates of the curvature is too low at times, and a step must not overshoot.
    curvatures = np.maximum((slopes[inside] ** 2).mean(axis=0), (2 / spread[inside]).mean(axis=0))
    angles = np.unwrap(np.angle(model.phasors), axis=0)
    angles += np.outer(np.arange(periods) - periods / 2, turns)
    seen = (angles + slopes / curvatures)[:whole].reshape(-1, _BLOCK, sources).mean(axis=1)
    for s, curvature in enumerate(curvatures):
        smooth = smooth_phase(seen[:, s], 1 / (curvature * _BLOCK))
        angles[:, s] = (
            through_blocks(smooth, _BLOCK, periods) if np.ptp(smooth) > 1e-9 else smooth[0]
        )
    return np.asarray(np.exp(1j * angles))


def _turning(model: ChannelModel) -> Array:
    """(sources,): the radians a period by which the taps turn, if that is their main movement."""
    early, late = model.taps[:-1], model.taps[1:]
    angles = np.angle((late * early.conj()).sum(axis=(0, 1, 3)))
    left = energy(late - early * np.exp(1j * angles)[:, None]).sum(axis=(0, 1, 3))
    turns = 2 * left < energy(late - early).sum(axis=(0, 1, 3))
    return np.where(turns, angles / (model.spacing or 1), 0)
