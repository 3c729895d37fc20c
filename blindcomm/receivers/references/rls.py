"""The trained recursive least-squares equalizer."""

from pydantic import Field

from blindcomm.algorithms.rls import Memory, check_weights, rls
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.common.filter_length import choose_taps
from blindcomm.receivers.contract import Layout, Trajectory
from blindcomm.receivers.references.trained import TrainedReference, Training

_MEMORY_PER_WEIGHT = 25  # symbols; the excess error is 2% of the least
_PRIOR = 0.01


class Rls(TrainedReference):
    """The RLS equalizer, told the burst's first symbols.

    At each symbol n, g minimizes the sum over k of (1 - step)^(n - k) |a(k) - g u(k)|^2, where u is
    the regressor. The symbol a is the one sent during the training, and the decision after it.
    The inverse of the covariance starts as 100 times the identity.

    It is told nothing of channel, noise, interference or shaping, and takes the nearest point.
    """

    name = "rls"
    algorithm = (rls,)
    default_adds = (
        "samples scaled to unit power, and no forgetting in silence or where the samples lack a "
        "direction"
    )

    step: float | None = Field(None, gt=0)
    """One less the forgetting factor; from 1 on it diverges. By default 0.04 over the weights."""

    def check(self, layout: Layout) -> None:
        super().check(layout)
        check_weights(self.name, choose_taps(self.taps, layout) * layout.sensors)

    def default_passes(self, weights: int, training: int) -> int:
        return 1

    def learn(self, setup: Training) -> tuple[Array, Trajectory]:
        rate = self.step or 1 / (_MEMORY_PER_WEIGHT * max(setup.start.size, 4))
        memory = Memory(rate, rate, 1.0, _PRIOR, not self.textbook)
        given = setup.x, setup.scale, setup.sps, setup.start, setup.rule, memory, setup.passes
        y, *path = rls(*given, setup.marks, setup.real)
        return y, Trajectory(setup.marks, *path)
