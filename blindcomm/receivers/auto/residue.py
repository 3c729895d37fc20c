"""What the model leaves unexplained: an image from IQ imbalance, and colour in the noise."""

import numpy as np

from blindcomm.numerics.arrays import Array, column_dots, energy, gaussian
from blindcomm.numerics.whitening import covariance
from blindcomm.receivers.auto.model import Model, lagged, regress

_WORTHWHILE, _COLOURED = 0.03, 0.12  # nats a period
_FLOOR = 0.05  # of the noise's power
_ORDERS = (1, 2, 4, 8, 16, 32)


def without_image(model: Model, x: Array, means: Array) -> Array | None:
    """x less the conjugates of the symbols, or None where they do not show.

    A receiver's imbalance conjugates the carrier too, and a transmitter's does not.
    """
    if model.parts == 1:
        return None
    left, cleaned = x - model.predict(means), None
    sent = means * model.phasors
    for images in (sent.conj(), means.conj() * model.phasors):
        # A real source's image is the source itself, unless its carrier tells them apart.
        distinct = np.abs(column_dots(images, sent)) < 0.5 * energy(sent).sum(axis=0)
        if not distinct.any():
            continue
        rows = lagged(images[:, distinct], model.lags)
        weights, gain = _explained(rows[model.inside], left[model.inside])
        if gain > _WORTHWHILE:
            left = left - rows @ weights
            cleaned = (x if cleaned is None else cleaned) - rows @ weights
    return cleaned


def without_colour(model: Model, x: Array, means: Array) -> tuple[Array, int] | None:
    """x through the filter that whitens its noise, and that filter's order; None if it is white."""
    left = _left(model, x, means)
    weights, order, gain = best_predictor(left + _floor(left), 8)
    if gain < _COLOURED:
        return None
    return x - lagged(x, range(1, order + 1)) @ weights, order


def leaves_white_noise(model: Model, x: Array, means: Array) -> bool:
    """Whether what is left is about as strong in each direction, and at each frequency."""
    levels = np.linalg.eigvalsh(model.noise)
    return bool(levels[-1] < 2.5 * levels[0]) and without_colour(model, x, means) is None


def coloured_baseline(model: Model, x: Array, means: Array) -> float:
    """`gaussian_likelihood` of x, less what it owes to colour in the noise."""
    left = _left(model, x, means)
    floor = _floor(left)
    colour = gaussian_likelihood(left + floor, 32) - gaussian_likelihood(left, 0)
    return gaussian_likelihood(x[model.inside] + floor, 32) - colour


def _floor(left: Array) -> Array:
    """Faint white noise to fill a filter's stop band, which would otherwise outweigh all else."""
    noise = gaussian(np.random.default_rng(0), left.shape, np.isrealobj(left))
    return np.asarray(noise * np.sqrt(_FLOOR * energy(left).mean()))


def _left(model: Model, x: Array, means: Array) -> Array:
    left = (x - model.predict(means))[model.inside]
    return np.asarray(left.real if model.parts == 1 else left)


def gaussian_likelihood(x: Array, longest: int) -> float:
    """The log density of a row if x were Gaussian, on the scale of `estimation.likelihood`."""
    parts = 1 if np.isrealobj(x) else 2
    return best_predictor(x, longest)[2] - _spread(x) * parts / 2


def best_predictor(x: Array, longest: int) -> tuple[Array, int, float]:
    """The linear predictor of a row from earlier ones: weights, order, and nats gained."""
    best = np.zeros((0, x.shape[1])), 0, 0.0
    for order in _ORDERS:
        if order > longest or order * x.shape[1] > min(len(x) // 8, 128):
            break
        weights, gain = _explained(lagged(x, range(1, order + 1))[order:], x[order:])
        if gain > best[2]:
            best = weights, order, gain
        elif order > 2:
            break
    return best


def _explained(rows: Array, target: Array) -> tuple[Array, float]:
    """Least squares, and the nats a row that it gains beyond what chance would."""
    weights, parts = regress(rows, target), 1 if np.isrealobj(target) else 2
    fall = _spread(target) - _spread(target - rows @ weights)
    return weights, (fall - 2 * weights.size / len(rows)) * parts / 2


def _spread(x: Array) -> float:
    return float(np.linalg.slogdet(covariance(x) + 1e-7 * np.eye(x.shape[1]))[1])
