"""The errors that the default gradient equalizers add to the published ones.

Each is a rule of the fast loop: a tuple of constants and state with one method, `error(y, n)`.
"""

from typing import NamedTuple

import numpy as np

from blindcomm.dsp.sync.phase_loop import advance
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import squared
from blindcomm.numerics.slicing import Grid, nearest

_CORRELATION_RATE = 1 / 24
_BEYOND_CHANCE = 3.0
_HIDDEN_SHARE = 0.25
_POWER_RATE = 1 / 64
_KURTOSIS_RATE = 1 / 512
_LARGEST_POWER = 8.0
_PREDICTOR_RATE = 1 / 256
_MEAN_RATE = 1 / 512


class Kurtosis(NamedTuple):
    """J = -m4 / (2 m2^2) + m2 - log m2, with running means m2 of |y|^2 and m4 of |y|^4.

    The first term is Donoho's criterion, which is blind to scale. The rest holds the scale. Rare
    large outputs would rule the mean, so beyond a cap on |y|^2 / m2 the cost grows only as |y|^2.
    """

    moments: Array
    """[m2, m4 / m2^2]. The first must follow the taps closely, or their scale runs away."""

    def error(self, y: complex, n: int) -> complex:
        second, ratio = self.moments[0], self.moments[1]
        power = squared(y) / second
        capped = min(power, _LARGEST_POWER)
        if power > 0:
            self.moments[0] += _POWER_RATE * second * (power - 1)
            self.moments[1] += _KURTOSIS_RATE * min(power, 100.0) * (capped - ratio)
        return complex(y * ((capped - ratio + 1) / second - 1))


class Decorrelation(NamedTuple):
    """J = (|y|^2 - R)^2 / 2 + weight * sum of |r|^2, over the correlations r that count.

    These are running means of y times the conjugates of other outputs, at each delay. They must be
    quick, or y would evade them by turning. One counts while a slower mean of |r|^2 is well above
    what chance gives, so that the penalty is gone once the outputs hold different sources. While
    their sum is too large, all above chance count: a source may hide in many small parts.
    """

    target: float
    weight: float
    means: Array
    """Of |y|^2, and of the sum of |r|^2."""
    others: Array
    """(outputs, 2, symbols + delays - 1): real and imaginary parts, padded at both ends."""
    correlations: Array
    """(outputs, 3, delays): real and imaginary parts, and the mean of |r|^2."""

    def error(self, y: complex, n: int) -> complex:
        chance, count = self.means[0] * _CORRELATION_RATE / 2, self.correlations.size / 3
        hidden = self.means[1] - count * chance > _HIDDEN_SHARE * self.means[0]
        floor = np.float32(chance if hidden else _BEYOND_CHANCE * chance)
        re = im = total = np.float32(0)
        quick, slow = np.float32(_CORRELATION_RATE), np.float32(_MEAN_RATE)
        for other in range(len(self.others)):
            v_re, v_im = self.others[other, 0, n:], self.others[other, 1, n:]
            r_re, r_im = self.correlations[other, 0], self.correlations[other, 1]
            size = self.correlations[other, 2]
            for k in range(len(r_re)):
                a, b, c, d = r_re[k], r_im[k], v_re[k], v_im[k]
                counts = np.float32(size[k] > floor)
                re += counts * (a * c - b * d)
                im += counts * (a * d + b * c)
                r_re[k] = a + quick * (y.real * c + y.imag * d - a)
                r_im[k] = b + quick * (y.imag * c - y.real * d - b)
                size[k] += slow * (a * a + b * b - size[k])
                total += size[k]
        self.means[0] += _MEAN_RATE * (squared(y) - self.means[0])
        self.means[1] = total
        return y * (self.target - squared(y)) - self.weight * complex(re, im)


class Decisions(NamedTuple):
    """J = |a - y|^2 for the decision a, taken inside a phase-locked loop.

    A predictor takes from y what past errors y - a predict of the present one, before the
    decision. That is decision feedback; with no taps, the equalizer stays linear.
    """

    grid: Grid
    first: int
    stop: int
    """Outputs before `first` and from here on may hold no symbol, and cause no update."""
    bandwidth: float
    carrier: Array
    """The state of the phase-locked loop."""
    errors: Array
    """Running means of the squared error at the decision, and of |a - y|^2."""
    predictor: Array
    past: Array
    outputs: Array
    """Takes what was decided on, with the carrier still on it."""

    def error(self, y: complex, n: int) -> complex:
        phasor, predicted = self.carrier[0], 0j
        for k in range(len(self.past)):
            predicted += self.predictor[k] * self.past[k]
        turned = y * phasor.conjugate()
        value = turned - predicted
        self.outputs[n] = value * phasor
        inside = self.first <= n < self.stop
        point = self.grid.points[nearest(value, self.grid)] if inside else turned
        advance(self.carrier, value, point, self.bandwidth)
        left = value - point
        if inside:
            self.errors[0] += _MEAN_RATE * (squared(left) - self.errors[0])
        if len(self.past):
            self.errors[1] += _MEAN_RATE * (squared(turned - point) - self.errors[1])
            left *= _PREDICTOR_RATE / (self.errors[1] + squared(left) + 1e-12)
            for k in range(len(self.past) - 1, -1, -1):
                self.predictor[k] += left * self.past[k].conjugate()
                self.past[k] = self.past[k - 1] if k else turned - point
        return complex((point - turned) * phasor)
