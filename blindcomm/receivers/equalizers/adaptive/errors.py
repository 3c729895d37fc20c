"""The error functions of the gradient equalizers.

A rule is a tuple of constants and state with one method, `error(y, n)`. For the output y at
instant n it gives e = -dJ/dy* of a cost J, so that the update is g += step * e * conj(u). The loop
is compiled for a rule when that is first used, so no rule slows another.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.extending import overload

from blindcomm.dsp.sync.phase_loop import advance
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import UNCOUNTED
from blindcomm.numerics.slicing import Grid, nearest, squared

_CORRELATION_RATE = 1 / 24
_BEYOND_CHANCE = 3.0
_HIDDEN_SHARE = 0.25
_POWER_RATE = 1 / 64
_KURTOSIS_RATE = 1 / 512
_LARGEST_POWER = 8.0
_PREDICTOR_RATE = 1 / 256
_MEAN_RATE = 1 / 512


class Rule(Protocol):
    def error(self, y: complex, n: int) -> complex: ...


def error(self: Rule, y: complex, n: int) -> complex:
    """`self.error(y, n)`, in the form that compiled code can call."""
    return self.error(y, n)


def _method(self: Any, y: Any, n: Any) -> Callable[..., Any]:
    method: Callable[..., Any] = self.instance_class.error
    return method


overload(error, strict=False, jit_options={"forceinline": True, **UNCOUNTED})(_method)


class Modulus(NamedTuple):
    """J = (|y|^2 - R)^2 / 2 where `coupling` is 1, and the same on each axis where it is 0.

    So the error is CMA's y (R - |y|^2), or MMA's yr (R - yr^2) + j yi (R - yi^2).
    """

    real_target: np.float32
    imaginary_target: np.float32
    coupling: np.float32

    @classmethod
    def constant(cls, alphabet: Alphabet) -> "Modulus":
        """Godard's cost, with R = E|a|^4 / E|a|^2."""
        target = np.float32(alphabet.dispersion)
        return cls(target, target, np.float32(1))

    def error(self, y: complex, n: int) -> complex:
        re, im = y.real, y.imag
        return complex(
            re * ((self.real_target - re * re) - (self.coupling * im) * im),
            im * ((self.imaginary_target - im * im) - (self.coupling * re) * re),
        )


class Rings(NamedTuple):
    """J = (|y|^2 - r^2)^2 / 2, where r is the radius of the alphabet's nearest ring."""

    powers: Array
    """r^2 of each ring, rising."""
    borders: Array
    """The |y|^2 that is as near to one ring as to the next."""

    @classmethod
    def of(cls, alphabet: Alphabet, precision: type = np.float32) -> "Rings":
        radii: Array = np.unique(alphabet.radii.round(9)).astype(precision)
        return cls(radii**2, ((radii[1:] + radii[:-1]) / 2) ** 2)

    def error(self, y: complex, n: int) -> complex:
        power, ring = squared(y), 0
        for border in self.borders:
            ring += power > border
        gap = self.powers[ring] - power
        return complex(y.real * gap, y.imag * gap)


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


class Trained(NamedTuple):
    """J = |a - y|^2, where a is the symbol sent while that is known, and then the nearest point."""

    known: Array
    delay: int
    stop: int
    """Outputs from here on cause no update."""
    grid: Grid

    def error(self, y: complex, n: int) -> complex:
        if not self.delay <= n < self.stop:
            return 0j
        if n - self.delay < len(self.known):
            return complex(self.known[n - self.delay] - y)
        return complex(self.grid.points[nearest(y, self.grid)] - y)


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
