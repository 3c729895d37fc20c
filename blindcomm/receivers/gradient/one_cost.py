"""Gradient equalizers that follow one cost throughout, and can take several bursts at once."""

from abc import abstractmethod

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.receivers.carrier.derotation import derotate, rotated_back
from blindcomm.receivers.contract import Estimate, Layout, Observation
from blindcomm.receivers.gradient.abreast import descend_abreast
from blindcomm.receivers.gradient.base import Learned, Task, aimed_at
from blindcomm.receivers.gradient.descent import GradientEqualizer
from blindcomm.receivers.gradient.errors import Modulus, Rule
from blindcomm.receivers.gradient.plan import Pace
from blindcomm.receivers.sizing import choose_taps

# A longer filter fills the lanes by itself.
_MOST_WEIGHTS = 64


class OneCostEqualizer(GradientEqualizer):
    @abstractmethod
    def cost(self, alphabet: Alphabet, real: bool) -> tuple[Rule, Pace]:
        """The error function, and the pace that suits it."""

    def reconsider(self, estimate: Estimate, observation: Observation) -> Estimate:
        """A subclass's chance to mend a burst's estimate, however that was computed."""
        return estimate

    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        return self.reconsider(super().receive(observation, rng), observation)

    def learn(self, task: Task) -> Learned:
        return self.descend(task, *self.cost(task.alphabet, task.real))

    def runs_abreast(self, layout: Layout) -> bool:
        """Whether `receive_abreast` does what `receive` does, which a subclass may have changed."""
        kind, base = type(self), OneCostEqualizer
        rows = layout.sensors * (2 if self.is_wide(layout) else 1)
        return (
            all(getattr(kind, n) is getattr(base, n) for n in ("receive", "learn", "descend"))
            and not (self.normalized or self.leakage)
            and choose_taps(self.taps, layout) * rows <= _MOST_WEIGHTS
            and type(self.cost(aimed_at(layout), False)[0]) is Modulus
        )

    def receive_abreast(self, observations: list[Observation]) -> list[Estimate]:
        """Up to eight bursts of one layout, whose samples are within single precision's range."""
        still = [derotate(observation, self.carrier) for observation in observations]
        tasks = [self.make_task(observation) for observation, _ in still]
        rule, pace = self.cost(tasks[0].alphabet, tasks[0].real)
        assert isinstance(rule, Modulus)
        passes, schedule = self.course(tasks[0], pace)
        runs = zip(tasks, descend_abreast(tasks, rule, schedule, passes), still, strict=True)
        estimates = [
            rotated_back(self.conclude(task, learned, observation), task.layout, phasors)
            for task, learned, (observation, phasors) in runs
        ]
        return list(map(self.reconsider, estimates, observations))
