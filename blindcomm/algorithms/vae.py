"""The linear variational autoencoder of Caciularu and Burshtein, and of Lauinger and others.

The encoder is a filter g and a soft demapper: y = g u, q(a) ~ P(a) exp(-|y - a|^2 / s). The decoder
is a channel h with Gaussian noise of variance v at each sensor. For T complex samples at a sensor,
the negative evidence lower bound is

    L = sum over symbols of KL(q || P) + sum over sensors of (C / v + T log v),
    C = |x - h * E_q[a]|^2 + |h|^2 sum over symbols of Var_q[a].

For real samples the second sum is halved. In each mini-batch v takes its best value C / T, and Adam
makes one step in g and h. It may do so in log s too, which the published method holds fixed.

Once the eye is open q is all but certain, and L no longer tells a good filter from the best. So the
filter's gradient can be given that of |y - E_q[a]|^2 / s too, with E_q[a] held still. That is the
soft decision-directed error, and is no part of the published method.
"""

import math

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, squared
from blindcomm.numerics.convolution import output_length

_NEGLIGIBLE = 20.0  # nats below the likeliest point, from where a point is left out of q
_LEAST_VARIANCE = 1e-7  # of the demapper and of the noise, against unit power
_DEMAPPER_STEP = 0.05  # Adam's step for log s, which may have to cross several decades
_ADAM = 0.9, 0.999, 1e-8  # the two rates of forgetting and the floor, as Kingma and Ba give them


class Autoencoder:
    """Filters, channel and demappers for samples x (sensors, count) of about unit power.

    `filters` is (outputs, taps, sensors), with an output for each alphabet. The channel has as many
    lags, and by default starts as the filters' matched filter. `variances` (outputs,) is s.
    """

    def __init__(
        self,
        x: Array,
        sps: int,
        alphabets: tuple[Alphabet, ...],
        filters: Array,
        variances: Array,
        channel: Array | None = None,
        learns_variance: bool = True,
    ) -> None:
        self._learns_variance = learns_variance
        outputs, self._taps, self._sensors = filters.shape
        self._sps, self._field = sps, 0.5 if np.isrealobj(x) else 1.0
        self.y = np.zeros((outputs, output_length(x.shape[1], self._taps, sps)), complex)
        """The latest output at each instant."""
        # Sensors lie side by side and taps oldest first, so that a regressor is a run of values.
        padded = np.zeros((x.shape[1] + 2 * self._taps + sps, self._sensors), complex)
        padded[self._taps - 1 :][: x.shape[1]] = x.T
        self._x = padded.ravel()
        # A row for each output: its filter, its channel, and log s in a real part.
        size = self._taps * self._sensors
        self.parameters = np.zeros((outputs, 2 * size + 1), complex)
        self.parameters[:, :size] = filters[:, ::-1].reshape(outputs, size)
        responses = filters[:, ::-1].conj() if channel is None else channel.transpose(2, 0, 1)
        self.parameters[:, size:-1] = responses.reshape(outputs, size)
        self.parameters[:, -1] = np.log(np.maximum(variances, _LEAST_VARIANCE))
        self._gradient = np.zeros_like(self.parameters)
        self._moments, self._updates = np.zeros((2, outputs, 4 * size + 2)), 0
        self._sensor_of_tap = np.arange(size) % self._sensors
        # For each output, its points' real parts, imaginary parts and -log P, padded with infinity.
        self._prior = np.zeros((outputs, 3, max(len(one.points) for one in alphabets)))
        self._prior[:, 2] = np.inf
        for table, one in zip(self._prior, alphabets, strict=True):
            with np.errstate(divide="ignore"):
                costs = -np.log(one.probabilities)
            table[:, : len(costs)] = one.points.real, one.points.imag, costs
        self._real = all(alphabet.real for alphabet in alphabets)
        self.noise = np.ones(self._sensors)
        """v at each sensor, in the latest mini-batch."""

    @property
    def filters(self) -> Array:
        """(outputs, taps, sensors)."""
        return self._part(0)[:, ::-1].copy()

    @property
    def channel(self) -> Array:
        """(lags, sensors, outputs). Output n is the symbol sent at sample n * sps - lags + 1."""
        return self._part(1).transpose(1, 2, 0).copy()

    @property
    def variances(self) -> Array:
        """(outputs,): s."""
        return np.asarray(np.exp(self.parameters[:, -1].real))

    def _part(self, index: int) -> Array:
        return self.parameters[:, :-1].reshape(-1, 2, self._taps, self._sensors)[:, index]

    @property
    def overlap(self) -> int:
        """The symbols to each side whose samples overlap with a symbol's."""
        return int(self._taps - 1) // self._sps

    def take_outputs(self, first: int, stop: int) -> None:
        """Put the present filters' outputs into `y`."""
        hop = self._sps * self._sensors
        _filter(self.parameters, self._x[first * hop :], hop, self._real, self.y[:, first:stop])

    def gradient(self, first: int, stop: int, directed: bool = False) -> Array:
        """The share of these symbols in dL / d conj(parameters), which also sets `noise`.

        It reads the samples of `overlap` more symbols to each side. Outside x they are zero.
        `directed` adds the decision-directed error.
        """
        hop, length = self._sps * self._sensors, self.y.shape[1]
        low, high = max(first - self.overlap, 0), min(stop + self.overlap, length)
        x = self._x[low * hop :][: (high - low - 1) * hop + self._taps * self._sensors]
        y = np.empty((len(self.y), high - low), complex)
        _filter(self.parameters, x, hop, self._real, y)
        moments = np.empty((*y.shape, 4), complex)
        _demap(y, self.parameters, self._prior, np.empty(self._prior.shape[2]), moments)
        core, residual = (first - low, stop - low), x.copy()
        _decode(self.parameters, y, moments, hop, core, residual, self.noise)
        weights = (self._field / self.noise)[self._sensor_of_tap]
        signals = (x, residual, y, moments)
        _backward(self.parameters, signals, weights, hop, core, directed, self._gradient)
        return self._gradient

    def update(self, first: int, stop: int, step: float, directed: bool = False) -> None:
        """One step of Adam on the mini-batch of these symbols."""
        gradient = self.gradient(first, stop, directed).view(float)
        gradient[:, -2] *= self._learns_variance
        self._updates += 1
        _adam(self.parameters.view(float), gradient, self._moments, self._updates, step)


@bare_kernel
def _filter(parameters: Array, x: Array, hop: int, real: bool, y: Array) -> None:
    size = parameters.shape[1] // 2
    for i in range(len(y)):
        g = parameters[i]
        for n in range(y.shape[1]):
            u, total = x[n * hop :], 0j
            for k in range(size):
                total += g[k] * u[k]
            y[i, n] = total.real if real else total


@bare_kernel
def _demap(y: Array, parameters: Array, prior: Array, costs: Array, moments: Array) -> None:
    """With b = a - y under q: E b, E (b - E b)^2, Cov(|b|^2, b), and Var b + j Var |b|^2."""
    for i in range(len(y)):
        sharpness = math.exp(-parameters[i, -1].real)
        re, im, surprise = prior[i, 0], prior[i, 1], prior[i, 2]
        for n in range(y.shape[1]):
            y_re, y_im, least = y[i, n].real, y[i, n].imag, math.inf
            for k in range(len(costs)):
                costs[k] = ((re[k] - y_re) ** 2 + (im[k] - y_im) ** 2) * sharpness + surprise[k]
            for k in range(len(costs)):
                least = min(least, costs[k])
            mass = power = fourth = 0.0
            mean = square = third = 0j
            for k in range(len(costs)):
                if costs[k] < least + _NEGLIGIBLE:
                    q, b = math.exp(least - costs[k]), complex(re[k] - y_re, im[k] - y_im)
                    size = b.real * b.real + b.imag * b.imag
                    mass, power, fourth = mass + q, power + q * size, fourth + q * size * size
                    mean, square, third = mean + q * b, square + q * b * b, third + q * size * b
            share = 1 / mass
            mean, power = mean * share, power * share
            variance = power - mean.real * mean.real - mean.imag * mean.imag
            moments[i, n, 0] = mean
            moments[i, n, 1] = square * share - mean * mean
            moments[i, n, 2] = third * share - power * mean
            moments[i, n, 3] = complex(variance, fourth * share - power * power)


@bare_kernel
def _decode(
    parameters: Array,
    y: Array,
    moments: Array,
    hop: int,
    core: tuple[int, int],
    residual: Array,
    noise: Array,
) -> None:
    """Take h * E[a] from the residual, and set `noise` to C / T of the core's symbol periods."""
    size, sensors = parameters.shape[1] // 2, len(noise)
    for m in range(sensors):
        noise[m] = 0.0
    for i in range(len(y)):
        h, variance = parameters[i, size:], 0.0
        for n in range(y.shape[1]):
            mean, part = y[i, n] + moments[i, n, 0], residual[n * hop :]
            for k in range(size):
                part[k] -= h[k] * mean
        for n in range(core[0], core[1]):
            variance += moments[i, n, 3].real
        for k in range(size):
            noise[k % sensors] += variance * squared(h[k])
    samples = 0
    for at in range(core[0] * hop, min(core[1] * hop, len(residual)), sensors):
        samples += 1
        for m in range(sensors):
            noise[m] += squared(residual[at + m])
    for m in range(sensors):
        noise[m] = noise[m] / samples + _LEAST_VARIANCE


@bare_kernel
def _backward(
    parameters: Array,
    signals: tuple[Array, Array, Array, Array],
    weights: Array,
    hop: int,
    core: tuple[int, int],
    directed: bool,
    gradient: Array,
) -> None:
    """The chain rule. `weights` is 1 / v for each tap.

    As a function of one symbol's q, L has the slope c(a) = 2 Re(conj(pull) b) + bend |b|^2, up to
    a constant. So dL / d conj(y) = Cov(c, b) / s, and dL / d log s = Cov(c, |b|^2) / s.
    """
    x, residual, y, moments = signals
    size = len(weights)
    for i in range(len(y)):
        h, by_g, by_h = parameters[i, size:], gradient[i], gradient[i, size:]
        sharpness, strength = math.exp(-parameters[i, -1].real), 0.0
        for k in range(size):
            by_g[k] = by_h[k] = 0j
            strength += weights[k] * squared(h[k])
        bend, by_s, variances = strength - sharpness, 0.0, 0.0
        for n in range(core[0], core[1]):
            u, r, offset = x[n * hop :], residual[n * hop :], moments[i, n, 0]
            pull, mean = -strength * offset, (y[i, n] + offset).conjugate()
            for k in range(size):
                scaled = complex(weights[k] * r[k].real, weights[k] * r[k].imag)
                pull -= h[k].conjugate() * scaled
                by_h[k] -= scaled * mean
            skew, variance, spread = moments[i, n, 2], moments[i, n, 3].real, moments[i, n, 3].imag
            by_y = (pull * variance + pull.conjugate() * moments[i, n, 1] + bend * skew) * sharpness
            by_y -= directed * sharpness * offset
            for k in range(size):
                by_g[k] += by_y * u[k].conjugate()
            by_s += 2 * (pull.conjugate() * skew).real + bend * spread
            variances += variance
        for k in range(size):
            by_h[k] += variances * weights[k] * h[k]
        gradient[i, -1] = by_s * sharpness / 2


@bare_kernel
def _adam(values: Array, gradient: Array, moments: Array, count: int, step: float) -> None:
    """Adam on real values (outputs, size), of which the last two in a row are log s and a zero."""
    quick, slow, floor = _ADAM
    first_bias, second_bias = 1 - quick ** float(count), 1 - slow ** float(count)
    size = values.shape[1]
    for i in range(len(values)):
        first, second = moments[0, i], moments[1, i]
        for k in range(size):
            first[k] = quick * first[k] + (1 - quick) * gradient[i, k]
            second[k] = slow * second[k] + (1 - slow) * gradient[i, k] ** 2
            move = first[k] / first_bias / (math.sqrt(second[k] / second_bias) + floor)
            values[i, k] -= move * (step if k < size - 2 else _DEMAPPER_STEP)
        values[i, -2] = max(values[i, -2], math.log(_LEAST_VARIANCE))
