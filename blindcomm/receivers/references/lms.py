"""The trained least-mean-squares equalizer."""

import numpy as np

from blindcomm.algorithms.gradient_loop import GradientLoop, PassPlan
from blindcomm.algorithms.lms import lms, lms_error
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.common.passes import run_in_pieces
from blindcomm.receivers.contract import Trajectory
from blindcomm.receivers.equalizers.adaptive.base import StepOptions, StepSizes
from blindcomm.receivers.references.trained import TrainedReference, Training

_STEPS = StepSizes(0.5, 0.02, 1000, np.inf)


class Lms(StepOptions, TrainedReference):
    """The LMS equalizer of Widrow and Hoff (1960), told the burst's first symbols.

    g(n + 1) = g(n) + step * (a - y) conj(u), from g = 0, where u is the regressor and y = g u. The
    symbol a is the one sent during the training, and the decision on y after it.

    It is told nothing of channel, noise, interference or shaping, and takes the nearest point.
    """

    name = "lms"
    weakest_mode = 1e-2  # its default steps add up to about 100 over the samples' power
    algorithm = (lms, lms_error)
    default_adds = (
        "samples scaled to unit power; repeated passes over the training symbols; and a step that "
        "falls as the filter settles and rises while the channel moves"
    )

    def default_passes(self, weights: int, training: int) -> int:
        return _STEPS.passes(weights, training)

    def learn(self, setup: Training) -> tuple[Array, Trajectory]:
        rule, start, real = setup.rule, setup.start, setup.real
        *training_passes, last = setup.passes
        trained = len(setup.passes) * setup.known
        schedule = self.schedule(_STEPS, start.size, real, trained, self.textbook)
        if self.textbook:
            U, mu = self.published_inputs(setup.x, len(start), setup.sps, schedule.first)
            y, path, _ = run_in_pieces(
                lambda n, g: lms(U[n], g, mu[n], rule.a[n], rule.grid, real, self.leakage),
                start.ravel(),
                setup.passes,
                setup.marks,
                len(start),
            )
            return y[0], path
        scales = np.array([setup.scale])
        loop = GradientLoop(setup.x[None], scales, setup.sps, start[None], setup.marks, real)
        if training_passes:
            first, stop = training_passes[0].start, training_passes[0].stop
            loop.run(rule, schedule, PassPlan(first, stop, len(training_passes), True))
        loop.run(rule, schedule, PassPlan(last.start, last.stop))
        return loop.y[0], Trajectory(loop.marks, loop.filters[0, :, None], loop.instants[0])
