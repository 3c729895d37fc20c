"""Measures of a separation: the Amari index, and the contrasts that blind methods optimize.

Signals are (outputs, samples) as `Estimate.symbols` has them, or 1-D for one, real or complex. A
measure of single outputs gives an array (outputs,), or a float for a 1-D signal.
"""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from blindcomm.inputs.arrays import as_numbers, as_rows
from blindcomm.inputs.errors import InputError, shown
from blindcomm.numerics.arrays import Array, energy, stack_parts
from blindcomm.numerics.cumulants import cumulant_tensor, kurtoses
from blindcomm.numerics.whitening import whiten

__all__ = [
    "amari_index",
    "constant_modulus",
    "donoho",
    "mutual_information",
    "negentropy",
    "squared_kurtoses",
]

# A search for neighbours slows down quickly with the dimensions, and tells less and less.
_MOST_DIMENSIONS, _MOST_SAMPLES, _MOST_NEIGHBOURS = 16, 10_000, 100


def amari_index(response: ArrayLike) -> float:
    """How far a square response G A is from a scaled permutation: 0 if it is one, and at most 1.

    With P = |G A|, each row and each column adds sum(P) / max(P) - 1, and the total is divided by
    2 N (N - 1). For an estimate, G is `estimate.filters[:, 0]`.

    >>> amari_index([[0, 2j], [-3, 0]]), amari_index([[1, 1], [1, -1]])
    (0.0, 1.0)
    """
    size = np.abs(_numbers(response, "response"))
    if size.ndim != 2 or size.shape[0] != size.shape[1]:
        raise InputError(f"the response must be a square matrix, got the shape {size.shape}")
    if not (size.any(axis=0).all() and size.any(axis=1).all()):
        raise InputError("the response has a row or a column of zeros, so a source is lost")
    excess = sum((size / size.max(axis, keepdims=True)).sum() - len(size) for axis in (0, 1))
    return float(excess / (2 * len(size) * max(len(size) - 1, 1)))


def mutual_information(signals: ArrayLike, neighbours: int = 4) -> float:
    """The mutual information of the outputs in nats: 0 if they are independent.

    It is Kraskov, Stogbauer and Grassberger's estimate from each sample's nearest neighbours, on
    at most 10,000 samples. So it scatters by about 0.01, may be negative, and falls short where
    the outputs are many or strongly dependent. Kofidis, section 4.

    >>> a, b = np.random.default_rng(0).standard_normal((2, 5000))
    >>> round(mutual_information([a, a + b]), 1)  # log(2) / 2
    0.3
    """
    from scipy.spatial import KDTree
    from scipy.special import digamma

    y = _standardized(signals)
    count = min(y.shape[1], _MOST_SAMPLES)
    most = min(count - 1, _MOST_NEIGHBOURS)
    if not isinstance(neighbours, Integral) or not 1 <= neighbours <= most:
        raise InputError(f"neighbours must be from 1 to {most}, got {shown(neighbours)}")
    rng = np.random.default_rng(0)
    outputs = [_coordinates(output) for output in y[:, rng.permutation(y.shape[1])[:count]]]
    dimensions = sum(output.shape[1] for output in outputs)
    if dimensions > _MOST_DIMENSIONS:
        raise InputError(
            f"the limit is {_MOST_DIMENSIONS} real or {_MOST_DIMENSIONS // 2} complex outputs, "
            f"got {len(y)}; measure them in pairs"
        )
    if len(y) == 1:
        return 0.0
    # The estimate needs distances that all differ, which the points of an alphabet lack.
    outputs = [output + 1e-9 * rng.standard_normal(output.shape) for output in outputs]
    joint = np.hstack(outputs)
    radii = np.nextafter(KDTree(joint).query(joint, [neighbours + 1], p=np.inf)[0][:, 0], 0)
    inside = [KDTree(o).query_ball_point(o, radii, p=np.inf, return_length=True) for o in outputs]
    return float(
        digamma(neighbours) + (len(y) - 1) * digamma(count) - digamma(inside).mean(1).sum()
    )


def negentropy(signals: ArrayLike) -> Array | float:
    """Each output's distance from a Gaussian in nats, by Edgeworth's expansion.

    J = skewness^2 / 12 + kurtosis^2 / 48. For a complex output the squares are summed over all
    cumulants of its whitened real and imaginary parts. The expansion holds near a Gaussian, and
    elsewhere only ranks signals. Kofidis, section 5.3.1.

    >>> round(negentropy([1, -1, 1, -1]), 4)
    0.0833
    """
    values = []
    for output in _standardized(signals):
        rows = _coordinates(output)
        rows = rows @ whiten(rows).matrix
        third = np.einsum("ni,nj,nk->ijk", rows, rows, rows) / len(rows)
        values.append(energy(third).sum() / 12 + energy(cumulant_tensor(rows)).sum() / 48)
    return _each(np.array(values), signals)


def squared_kurtoses(signals: ArrayLike) -> float:
    """The sum of the outputs' squared kurtoses, which `comon` maximizes. Kofidis, section 5.3.1.

    >>> squared_kurtoses([[1, -1, 1, -1], [1, 1j, -1, -1j]])
    5.0
    """
    return float(np.sum(kurtoses(_standardized(signals).T) ** 2))


def donoho(signals: ArrayLike) -> Array | float:
    """Donoho's contrast |cum(y, y*, y, y*)| / variance^2, as `sea` climbs it. Kofidis, section 7.

    >>> donoho([3, -3, 3, -3])
    2.0
    """
    return _each(np.abs(kurtoses(_standardized(signals).T)), signals)


def constant_modulus(signals: ArrayLike, dispersion: float = 1.0) -> Array | float:
    """The cost E(|y|^2 - dispersion)^2, which `cma` minimizes. It alone depends on the scale.

    `dispersion` is E|a|^4 / E|a|^2 of the source: 1 for PSK, 1.32 for 16-QAM. Kofidis, section 7.

    >>> constant_modulus([[1, 1j, -1, 1], [2, 2, -2, 2]])
    array([0., 9.])
    """
    if not isinstance(dispersion, Real) or not 0 < dispersion < math.inf:
        raise InputError(f"the dispersion must be a positive number, got {shown(dispersion)}")
    return _each(np.mean((energy(_signals(signals)) - dispersion) ** 2, axis=1), signals)


def _numbers(given: ArrayLike, what: str) -> Array:
    values = as_numbers(given, what)
    if not values.size:
        raise InputError(f"the {what} must be an array of numbers, got {shown(given)}")
    if not np.isfinite(values).all():
        raise InputError(f"there are NaN or infinite values in the {what}")
    return values.astype(np.result_type(values, float))


def _signals(given: ArrayLike) -> Array:
    return _numbers(as_rows(given, "signals", ("outputs", "samples")), "signals")


def _standardized(given: ArrayLike) -> Array:
    """The signals with a mean of zero and a variance of one."""
    y = _signals(given)
    still = np.flatnonzero((y == y[:, :1]).all(axis=1))
    if len(still):
        raise InputError(f"signal {still[0]} is constant, so it has no variance to measure by")
    y = y / np.abs(y).max(axis=1, keepdims=True)
    return np.asarray((y - y.mean(axis=1, keepdims=True)) / y.std(axis=1, keepdims=True))


def _coordinates(output: Array) -> Array:
    """One output as real rows (count, 1 or 2)."""
    return stack_parts(output[:, None], 1) if output.imag.any() else output.real[:, None]


def _each(values: Array, signals: ArrayLike) -> Array | float:
    return float(values[0]) if np.ndim(signals) < 2 else values
