"""A channel from the noise subspace of its outputs' covariance (Moulines et al., 1995).

A regressor is `window` blocks of values, one for each symbol period, newest first. A channel here
is (lags, values in a block, sources), at the symbol rate.
"""

import math
from typing import NamedTuple

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.convolution import block_toeplitz
from blindcomm.numerics.whitening import covariance

_LEAST_NOISE = 1e-9  # of the largest eigenvalue
_MOST_MISFIT = 2.0
_PRICE = 3.0  # in nats, of each tap that a longer channel adds, for each place it has in H
_ROUNDS = 40
_MOST_TAPS = 256
_TOLERANCE = 1e-3


class Model(NamedTuple):
    """The covariance is about H H^H + noise I, for the channel's block-Toeplitz H."""

    channel: Array
    noise: float
    misfit: float
    """The divergence of the measured covariance from that, over what chance alone gives."""

    @property
    def fits(self) -> bool:
        return self.misfit < _MOST_MISFIT


def longest_order(window: int, block: int, sources: int) -> int:
    """The most lags beyond the first that this window can identify; below 0 where it has none."""
    return min(window * (block - sources) // sources - 1, window - 1)


def best_model(rows: Array, window: int, sources: int, length: int | None, textbook: bool) -> Model:
    """The model of regressors (count, dimensions), by default of the length that suits best."""
    values, vectors = np.linalg.eigh(covariance(rows).conj())
    values = np.maximum(values, _LEAST_NOISE * values[-1])
    matrix = (vectors * values) @ vectors.conj().T
    longest = longest_order(window, len(values) // window, sources)
    orders = range(longest + 1) if length is None else [min(length - 1, longest)]
    if longest < 0 and textbook:
        raise InputError("the samples have no noise subspace; a sensor may be dead or a copy")
    if longest < 0:
        factor, noise = _minimum_phase(matrix, window, sources)
        found = [(factor[:lags], noise) for lags in ([length] if length else range(1, window + 1))]
    else:
        found = [_identify(matrix, values, vectors, window, sources, order) for order in orders]
    chance = len(values) ** 2 / (1 if np.isrealobj(rows) else 2)

    def with_misfit(channel: Array, noise: float) -> Model:
        return Model(
            channel, noise, len(rows) * divergence(matrix, channel, noise, window) / chance
        )

    def cost(model: Model) -> float:
        return model.misfit * chance + _PRICE * window * model.channel.size

    best = min((with_misfit(*pair) for pair in found), key=cost)
    if best.fits or longest < 0 or textbook:
        return best
    return with_misfit(match(matrix, best.channel, best.noise, window), best.noise)


def _minimum_phase(measured: Array, window: int, sources: int) -> tuple[Array, float]:
    """The spectral factor, for samples that have no noise subspace."""
    block = len(measured) // window
    upper = np.linalg.cholesky(measured[::-1, ::-1])[::-1, ::-1]
    channel = upper[:block].reshape(block, window, block).transpose(1, 0, 2)[..., -sources:]
    return channel, _LEAST_NOISE * float(measured.trace().real)


def orthogonal_channels(noise_space: Array, window: int, order: int) -> Array:
    """The published step: unit channels (order + 1, values in a block, all of them).

    They come in rising order of |G^H H|^2, for the noise subspace G and a channel's block-Toeplitz
    matrix H. That is a quadratic form in the taps, and zero for the true ones.
    """
    block, lags = len(noise_space) // window, np.arange(order + 1)
    projector = (noise_space @ noise_space.conj().T).reshape(window, block, window, block)
    sums = np.array([projector.trace(k, 0, 2) for k in range(-order, order + 1)])
    form = sums[order + lags[:, None] - lags].transpose(0, 2, 1, 3).reshape(len(lags) * block, -1)
    return np.asarray(np.linalg.eigh(form)[1].reshape(len(lags), block, -1))


def _identify(
    measured: Array, values: Array, vectors: Array, window: int, sources: int, order: int
) -> tuple[Array, float]:
    """The channel of this order, up to a unitary mixture of its sources, and the noise.

    `values` and `vectors` are those of the measured covariance E[u u^H], with the values rising.
    """
    spare = len(values) - sources * (window + order)
    noise = float(values[:spare].mean())
    basis = orthogonal_channels(vectors[:, :spare], window, order)[..., :sources]
    # The sources are white and of unit power, which leaves only a unitary factor open.
    matrix = block_toeplitz(basis, window)
    inverse = np.linalg.solve(
        matrix.conj().T @ matrix + noise / values[-1] * np.eye(matrix.shape[1]), matrix.conj().T
    )
    seen = inverse @ (measured - noise * np.eye(len(values))) @ inverse.conj().T
    weight = energy(inverse @ matrix).sum() / sources
    powers, axes = np.linalg.eigh(seen.reshape(window + order, sources, -1, sources).trace(0, 0, 2))
    return basis @ (axes * np.sqrt(np.maximum(powers / weight, 1e-3 * noise))), noise


def divergence(measured: Array, channel: Array, noise: float, window: int) -> float:
    """Kullback and Leibler's, of the measured covariance from H H^H + noise I."""
    matrix = block_toeplitz(channel, window)
    ratio = np.linalg.solve(matrix @ matrix.conj().T + noise * np.eye(len(matrix)), measured)
    value = ratio.trace().real - np.linalg.slogdet(ratio)[1] - len(matrix)
    return float(value) if math.isfinite(value) else math.inf


def match(measured: Array, channel: Array, noise: float, window: int) -> Array:
    """The channel (lags, values in a block, sources) of least divergence near to this one."""
    least, damping, size = divergence(measured, channel, noise, window), 1e-4, channel.size
    for _ in range(_ROUNDS if size <= _MOST_TAPS else 0):
        slope, fisher = _derivatives(measured, channel, noise, window)
        while True:
            ridge = damping * fisher.diagonal().mean() * np.eye(len(slope))
            move = np.linalg.solve(fisher + ridge, -slope)
            move = move[:size] + 1j * move[size:] if np.iscomplexobj(channel) else move
            trial = channel + move.reshape(channel.shape)
            gained = least - divergence(measured, trial, noise, window)
            if gained > 0:
                break
            if damping > 1:
                return channel
            damping *= 10
        channel, least, damping = trial, least - gained, max(damping / 10, 1e-12)
        if gained < _TOLERANCE * least:
            break
    return channel


def _derivatives(measured: Array, channel: Array, noise: float, window: int) -> tuple[Array, Array]:
    """Half the divergence's gradient and expected Hessian, by real and then imaginary parts."""
    (lags, block, sources), size = channel.shape, channel.size
    matrix = block_toeplitz(channel, window)
    inverse = np.linalg.inv(matrix @ matrix.conj().T + noise * np.eye(len(matrix)))
    seen = inverse @ matrix
    # Tap l of the channel stands in block row k of H, and block column k + l.
    rows, columns = np.arange(window)[:, None], np.arange(window)[:, None] + np.arange(lags)
    gradient = (seen - inverse @ measured @ seen).reshape(window, block, -1, sources)
    slope = gradient[rows, :, columns].sum(axis=0).ravel()
    gram = (matrix.conj().T @ seen).reshape(-1, sources, window + lags - 1, sources)
    gram = gram[columns][:, :, :, columns]
    inverse = inverse.reshape(window, block, window, block)
    direct = np.einsum("kmjn,jitkls->lmsint", inverse, gram, optimize=True).reshape(size, size)
    seen = seen.reshape(window, block, -1, sources)[:, :, columns]
    mirror = np.einsum("jnkls,kmjit->lmsint", seen, seen, optimize=True).reshape(size, size)
    plus, minus = direct + mirror, direct - mirror
    if np.isrealobj(channel):
        return slope, plus
    fisher = np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])
    return np.concatenate([slope.real, slope.imag]), fisher
