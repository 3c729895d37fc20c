"""The constant modulus algorithm."""

from typing import NamedTuple

import numpy as np

from blindcomm.algorithms.cma import CmaError, cma, cma_error
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import squared
from blindcomm.receivers.equalizers.adaptive.base import (
    DESCENT,
    GradientEqualizer,
    StepSizes,
    Task,
    modulus_steps,
)
from blindcomm.receivers.stacks import Estimates

_KURTOSIS_STEPS = StepSizes(0.02, 0.0003, 9000, 100.0)
_POWER_RATE, _KURTOSIS_RATE = 1 / 64, 1 / 512  # of two running means
_LARGEST_POWER = 8.0  # times the mean one


class Cma(GradientEqualizer):
    """The constant modulus algorithm of Godard (1980) and Treichler and Agee (1983).

    g(n + 1) = g(n) + step * y (R - |y|^2) conj(u), where u is the regressor, y = g u the output and
    R = E|a|^4 / E|a|^2. Kofidis, section 7.

    That finds only sub-Gaussian sources. The variant for super-Gaussian ones climbs Donoho's
    criterion E|y|^4 / (E|y|^2)^2 instead: the error changes sign, and R is the output's own
    running E|y|^4 / E|y|^2.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], 2000)
    >>> estimate = blindcomm.equalize(np.convolve(sent, [1, 0.5]), "cma", modulation="bpsk")
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols[0, 20:-20]), 1, atol=0.05))
    ('converged', True)
    """

    name = "cma"
    algorithm = (cma, cma_error)
    default_adds = f"the choice of the variant for super-Gaussian sources; {DESCENT}"

    super_gaussian: bool | None = None
    """Use the variant for super-Gaussian sources. If this is not given, it is used where no
    source is sub-Gaussian, unless `textbook` is set."""

    def learn(self, task: Task) -> Estimates:
        suits = task.alphabet.kurtosis > 0 and not self.textbook
        if suits if self.super_gaussian is None else self.super_gaussian:
            return Estimates.of([self._climb_kurtosis(one)[0] for one in task.each_burst()])
        rule, sizes = CmaError(task.alphabet.dispersion), modulus_steps(task.alphabet)
        if self.textbook:
            return self.textbook_descent(task, rule, sizes, cma)
        return self.descend(task, rule, sizes)

    def _climb_kurtosis(self, task: Task) -> Estimates:
        rule = Kurtosis(np.array([1.0, 3.0 if task.real else 2.0]))
        if self.textbook:
            return self.textbook_descent(task, rule, _KURTOSIS_STEPS, None)
        return self.descend(task, rule, _KURTOSIS_STEPS)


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
