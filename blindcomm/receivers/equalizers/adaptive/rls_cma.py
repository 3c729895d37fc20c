"""The constant modulus cost, solved by recursive least squares."""

import math

from pydantic import Field

from blindcomm.algorithms.cma import CmaError
from blindcomm.algorithms.rls import Memory, check_weights, rls
from blindcomm.receivers.common.filter_length import choose_taps
from blindcomm.receivers.common.passes import snapshot_marks
from blindcomm.receivers.contract import Estimate, Layout, Trajectory
from blindcomm.receivers.equalizers.adaptive.base import (
    MOST_PASSES,
    PREPARATION,
    AdaptiveEqualizer,
    Task,
    starts,
)
from blindcomm.receivers.stacks import Estimates

# For each weight: the first and last rate of forgetting, the symbols needed, and the prior's worth.
_CONSTANT_MODULUS = (0.2, 0.02, 150, 1.0)
_DENSE = (0.03, 0.001, 1000, 3.0)


class RlsCma(AdaptiveEqualizer):
    """The RLS-CMA of Chen, Le-Ngoc, Champagne and Xu (2004).

    |y|^2 is written as g z with z = conj(y) u, taking y from the filter before, and RLS fits g z
    to R = E|a|^4 / E|a|^2. Its speed of convergence does not depend on the samples' spectrum, and
    a symbol costs the square of the number of weights. With `textbook`, the inverse of the
    covariance of z starts as the identity over the number of weights.

    >>> import blindcomm, numpy as np
    >>> sent = np.random.default_rng(0).choice([1, 1j, -1, -1j], 1000)
    >>> estimate = blindcomm.equalize(np.convolve(sent, [1, 0.5j]), "rls-cma", modulation="qpsk")
    >>> estimate.status, bool(estimate.sinr_db[0] > 20)
    ('converged', True)
    """

    name = "rls-cma"
    algorithm = (rls,)
    default_adds = (
        f"{PREPARATION}; many passes, forward and backward; a memory that grows with time; and no "
        "updates during silence"
    )

    step: float | None = Field(None, gt=0)
    """One less the forgetting factor; from 1 on it diverges. By default it falls with time, and
    with `textbook` it is a small constant."""

    def check(self, layout: Layout) -> None:
        super().check(layout)
        check_weights(self.name, choose_taps(self.taps, layout) * layout.sensors)

    def learn(self, task: Task) -> Estimates:
        return Estimates.of([self._learn_burst(one) for one in task.each_burst()])

    def _learn_burst(self, task: Task) -> Estimate:
        length, size = task.length, max(task.weights, 4) * (2 if task.real else 1)
        first, last, symbols, prior = (
            _CONSTANT_MODULUS if task.alphabet.constant_modulus else _DENSE
        )
        if self.textbook:
            passes, rate = self.passes or 1, self.step or math.sqrt(first * last) / size
            memory = Memory(rate, rate, 1.0, float(task.weights), False)
            route = [range(length)] * passes
        else:
            passes = self.passes or min(max(2, math.ceil(symbols * size / length)), MOST_PASSES)
            rates = self.step or first / size, self.step or last / size
            memory = Memory(*rates, symbols * size / 3, prior * size)
            route = [range(length)[:: -1 if left % 2 else 1] for left in range(passes - 1, -1, -1)]
        marks, rule = snapshot_marks(passes * length), CmaError(task.alphabet.dispersion)
        start, sps = starts(task, passes == 1)[0], task.layout.sps
        x, scale = task.x[0], task.scales[0]
        y, *path = rls(x, scale, sps, start, rule, memory, route, marks, task.real, modulus=True)
        trajectory = Trajectory(marks, *path)
        return Estimate(y[None], diagnostics={"passes": passes}, trajectory=trajectory)
