"""Separation by a two-layer perceptron."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from pydantic import Field

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy, gaussian
from blindcomm.numerics.cumulants import kurtoses
from blindcomm.numerics.slicing import soft_decisions
from blindcomm.numerics.whitening import nearest_unitary
from blindcomm.receivers.separators.base import unfinished
from blindcomm.receivers.separators.nonlinear.base import NonlinearSeparator, linear_start
from blindcomm.receivers.separators.nonlinear.information import Descent, descend

_ROUGH_ROWS = 2000
_PATIENCE = 10
# The density exp(-|y|^p) is smooth for the first p, and nearly uniform for the last.
_POWERS = (4, 8, 16)
_OPEN_EYE = 0.04  # of `_noise`, below which a descent is not caught among an alphabet's points
_FIRST_LOG_WEIGHTS = np.array([-3.0, -2.0, -3.0])
_SHAPES = len(_FIRST_LOG_WEIGHTS)
_EDGE = 2.0  # standard deviations, at which the steepest shape has a slope of 1

Surprise = Callable[[Array], tuple[float, Array]]
"""The sum of -log p(y) over outputs y, and its gradient."""


class Mlp(NonlinearSeparator):
    """A two-layer perceptron as the separator, trained by maximum entropy.

    y = W2 f(W1 z + b), after Yang, Amari and Cichocki (1998), where z is the whitened samples. It
    maximizes the entropy of the outputs once each has passed its source's distribution function,
    E sum of log p(y_i) + log |det W2| + log |det W1| + E sum of log f'. There is a hidden unit for
    each source, or for its I and its Q. Its activation f(v) is v plus learnt, positive weights of
    tanh 2v, v^3 and v^9, so it is rising and the network can be inverted. Kofidis, section 10.

    It assumes a mixture, a smooth and odd distortion, and a second mixture. Independence alone does
    not determine those: units that make the sources Gaussian leave them independent in any mixture.
    So it also assumes the density p: the alphabet's, or else a nearly uniform one for sub-Gaussian
    sources and 1 / cosh for others. A source of another law comes out bent, and strong saturation
    can leave it in a local maximum. It needs some thousand samples and little noise.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([-3, -1, 1, 3], (2, 2000))
    >>> x = [[1, 0.5], [-0.4, 1]] @ np.tanh([[0.25, 0.1], [-0.1, 0.3]] @ sent)
    >>> estimate = blindcomm.equalize(x, "mlp", modulation="4pam", sources=2)
    >>> estimate.status, bool(estimate.sinr_db.min() > 20)
    ('converged', True)
    """

    name = "mlp"
    most_sources = 6

    starts: int | None = Field(None, ge=1, le=100)
    """First layers to try: JADE's, then random ones. By default 4, or 1 for an alphabet."""
    max_iterations: int = Field(500, ge=1, le=100_000)
    """The status is `not converged` if the weights still move after this many."""

    def learn(
        self, white: Array, whole: Array, alphabets: tuple[Alphabet, ...], rng: np.random.Generator
    ) -> tuple[Array, str | None]:
        size, real, rough = len(white), np.isrealobj(white), white[:, :_ROUGH_ROWS]
        first, tried = linear_start(white), []
        surprise = _surprise(alphabets, first @ rough, 0)
        # A random start may lay an alphabet's clusters onto its points in the wrong order.
        for _ in range(self.starts or (1 if alphabets[0].discrete else 4)):
            tried.append(self._train(rough, Network.starting(first, rough).point(), surprise))
            first = nearest_unitary(gaussian(rng, (size, size), real))
        found = min(tried, key=lambda descent: descent.information)
        for stage in (1, 2):
            y = Network.at(found.parameters, white).outputs(rough)
            found = self._train(white, found.parameters, _surprise(alphabets, y, stage))
        y = Network.at(found.parameters, white).outputs(whole)
        return y, unfinished(found.converged, self.max_iterations)

    def _train(self, z: Array, point: Array, surprise: Surprise) -> Descent:
        def cost(point: Array) -> tuple[float, Array]:
            return Network.at(point, z).cost(z, surprise)

        return descend(cost, point, self.max_iterations, _PATIENCE)


def _noise(y: Array, alphabet: Alphabet) -> float:
    """The mean squared distance to the nearest point, in squared spacings."""
    if not alphabet.discrete:
        return math.inf
    return float(energy(y - alphabet.decide(y)).mean()) / alphabet.spacing**2


def _surprise(alphabets: tuple[Alphabet, ...], y: Array, stage: int) -> Surprise:
    """The density for the next stage of training, given the outputs y so far."""
    alphabet, law = alphabets[0], sum(other.kurtosis for other in alphabets)
    if alphabet.discrete and all(other.name == alphabet.name for other in alphabets):
        noise = _noise(y, alphabet)
        # A density that is wider than the clusters would pay the network for blowing them up, but
        # one that is narrower catches it among the points while the eye is closed.
        share = 0.5 if noise < _OPEN_EYE else 2 - stage / 2
        variance = share * max(noise, 2e-3) * alphabet.spacing**2
        return partial(_on_alphabet, alphabet, variance * (2 if alphabet.real else 1))
    flat = (kurtoses(y.T).sum() if math.isnan(law) else law) < 0
    return partial(_flat, _POWERS[stage]) if flat else _peaked


def _flat(power: int, y: Array) -> tuple[float, Array]:
    """Of exp(-|v / 2|^power) for each real part v. Far out it goes on straight, to stay finite."""
    v = y.view(float) / 2
    inner = np.clip(v, -1.5, 1.5)
    slope = inner
    for _ in range(power.bit_length() - 2):
        slope = slope * slope * inner
    return float(np.vdot(slope, inner + power * (v - inner))), (slope * (power / 2)).view(y.dtype)


def _peaked(y: Array) -> tuple[float, Array]:
    v = y.view(float)
    return float(np.logaddexp(v, -v).sum()), np.tanh(v).view(y.dtype)


def _on_alphabet(alphabet: Alphabet, noise: float, y: Array) -> tuple[float, Array]:
    means, _, logs = soft_decisions(y.astype(complex).ravel(), noise, alphabet.grid)
    slope = 2 / noise * (y - means.reshape(y.shape))
    return -float(logs.sum()), slope if np.iscomplexobj(y) else slope.real


@dataclass(frozen=True, eq=False)
class Network:
    first: Array
    """W1 with b as its last column, (units, units + 1)."""
    second: Array
    log_weights: Array
    """(units, shapes) of the activations. I and Q share theirs."""

    @classmethod
    def starting(cls, first: Array, z: Array) -> "Network":
        """With this first layer, nearly linear units, and JADE as the second layer."""
        logs = np.tile(_FIRST_LOG_WEIGHTS, (len(z), 1))
        hidden = cls(np.pad(first, ((0, 0), (0, 1))), np.eye(len(z), dtype=z.dtype), logs)
        return cls(hidden.first, linear_start(hidden.outputs(z)), logs)

    @classmethod
    def at(cls, point: Array, z: Array) -> "Network":
        units = len(z)
        logs = point[-units * _SHAPES :].reshape(units, -1)
        layers = point[: -units * _SHAPES].view(z.dtype).reshape(units, -1)
        return cls(layers[:, : units + 1], layers[:, units + 1 :], logs)

    def point(self) -> Array:
        layers = np.ascontiguousarray(np.hstack([self.first, self.second]))
        return np.append(layers.view(float), self.log_weights)

    def outputs(self, z: Array) -> Array:
        v = self._net_input(z)
        return np.asarray(self.second @ (v + self._weighted(_shapes(v)[0])).view(z.dtype))

    def _net_input(self, z: Array) -> Array:
        """Real (units, count), or (units, 2 * count) with I and Q in turn."""
        v = self.first[:, :-1] @ z + self.first[:, -1:]
        return np.asarray(np.ascontiguousarray(v).view(float))

    def _weighted(self, shapes: Array) -> Array:
        return np.asarray(np.einsum("ik,kin->in", self._weights(), shapes))

    def _weights(self) -> Array:
        return np.asarray(np.exp(np.clip(self.log_weights, -30, 30)))

    def cost(self, z: Array, surprise: Surprise) -> tuple[float, Array]:
        """The entropy with its sign turned, up to a constant, and its gradient by `point()`."""
        parts, count = 1 + np.iscomplexobj(z), z.shape[1]
        v = self._net_input(z)
        values, slopes, bends = _shapes(v)
        hidden, slope = (v + self._weighted(values)).view(z.dtype), 1 + self._weighted(slopes)
        total, by_y = surprise(self.second @ hidden)
        total, by_y = (total - float(np.log(slope).sum())) / count, by_y / count
        by_hidden, by_slope = (self.second.conj().T @ by_y).view(float), -1 / (count * slope)
        by_v = (by_hidden * slope + by_slope * self._weighted(bends)).view(z.dtype)
        by_layers = [by_v @ z.conj().T, by_y @ hidden.conj().T]
        for layer, gradient in zip((self.first[:, :-1], self.second), by_layers, strict=True):
            total -= parts * float(np.linalg.slogdet(layer)[1])
            gradient -= parts * np.linalg.pinv(layer).conj().T
        by_logs = (np.vecdot(values, by_hidden) + np.vecdot(slopes, by_slope)).T * self._weights()
        by_first = np.column_stack([by_layers[0], by_v.sum(axis=1)])
        return total, Network(by_first, by_layers[1], by_logs).point()


def _shapes(v: Array) -> Array:
    """(3, shapes, *v.shape): each shape of the activation, its slope, and the slope of that."""
    bent, u = np.tanh(2 * v), v / _EDGE
    flat, square = 1 - bent * bent, u * u
    seventh = square * square * square * u
    return np.array(
        [
            [bent / 2, v * square / 3, v * seventh * u / 9],
            [flat, square, seventh * u],
            [-4 * bent * flat, u * (2 / _EDGE), seventh * (8 / _EDGE)],
        ]
    )
