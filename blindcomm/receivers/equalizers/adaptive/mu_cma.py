"""The multiuser constant modulus algorithm."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from blindcomm.algorithms.cma import CmaError
from blindcomm.algorithms.mu_cma import Multiuser, mu_cma
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import squared
from blindcomm.receivers.contract import Estimate
from blindcomm.receivers.equalizers.adaptive.base import (
    DESCENT,
    GradientEqualizer,
    Task,
    modulus_steps,
    starts,
)
from blindcomm.receivers.stacks import Estimates

_CORRELATION_RATE, _MEAN_RATE = 1 / 24, 1 / 512  # of running means
_BEYOND_CHANCE, _HIDDEN_SHARE = 3.0, 0.25


class MuCma(GradientEqualizer):
    """The multiuser CMA of Papadias and Paulraj (1997): a filter for each source.

    Output i descends E(|y_i|^2 - R)^2 / 2 + penalty * sum of |E y_i(n) conj(y_j(n - d))|^2, over
    the other outputs j and the delays d. With `textbook` all filters adapt together, on the past
    outputs alone, and each correlation is a running mean that forgets at the rate 0.01.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([1, 1j, -1, -1j], (2, 2000))
    >>> x = np.array([[1, 0.6j], [0.3, 0.8]]) @ sent
    >>> estimate = blindcomm.equalize(x, "mu-cma", modulation="qpsk", sources=2, taps=1)
    >>> estimate.status, abs(estimate.symbols @ sent.conj().T / 2000).max(axis=0).round(1)
    ('converged', array([1., 1.]))
    """

    name = "mu-cma"
    algorithm = (mu_cma,)
    default_adds = (
        "filters that are adapted one after another, each against the outputs before it; no "
        f"penalty on correlations that chance explains; {DESCENT}"
    )
    single_output = False

    penalty: float = Field(1.5, gt=0, le=100)
    """Weight of the squared correlations. Above 1, a repeated source is no minimum."""
    reach: int | None = Field(None, ge=0, le=4096)
    """Delays to each side that are penalized, in symbols. By default the filter's span, plus 8."""

    def learn(self, task: Task) -> Estimates:
        reach = task.lead + 8 if self.reach is None else self.reach
        learn = self._learn_together if self.textbook else self._learn_in_turn
        return Estimates.of([learn(one, reach) for one in task.each_burst()])

    def _learn_together(self, task: Task, reach: int) -> Estimate:
        outputs, alphabet = task.layout.sources, task.alphabet
        g = np.array([starts(task, True, output).ravel() for output in range(outputs)])
        r = np.zeros((outputs, outputs, reach + 1), complex)
        given = mu_cma, Multiuser(g, r, r[0].copy()), alphabet.dispersion, self.penalty
        return self.as_published(task, modulus_steps(alphabet), *given)[0]

    def _learn_in_turn(self, task: Task, reach: int) -> Estimate:
        # The penalty's running means make the error a poor guide to when to stop.
        target = task.alphabet.dispersion
        sizes = modulus_steps(task.alphabet)._replace(tolerance=0.0)
        runs = list(self.descend(task, CmaError(target), sizes))
        for rank in range(1, task.layout.sources):
            found = np.array([[run.symbols[0].real, run.symbols[0].imag] for run in runs])
            others = np.pad(found, ((0, 0), (0, 0), (reach, reach)))
            correlations = np.zeros((rank, 3, 2 * reach + 1), np.float32)
            rule = Decorrelation(target, self.penalty, np.zeros(2), others, correlations)
            runs += self.descend(task, rule, sizes._replace(by_block=False), rank)
        paths = [run.trajectory for run in runs if run.trajectory]
        path = replace(paths[0], filters=np.concatenate([one.filters for one in paths], axis=1))
        return replace(
            runs[0], symbols=np.concatenate([run.symbols for run in runs]), trajectory=path
        )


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
