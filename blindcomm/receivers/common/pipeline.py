"""The steps around a blind algorithm, on a stack of bursts.

    remove the carrier of real sources -> the algorithm -> gain and phase

The status and the metrics follow in `equalize` or in the engine.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from blindcomm.dsp.sync.correction import Carrier
from blindcomm.numerics.arrays import Array, stacked
from blindcomm.receivers.common.correction import corrected, corrected_stack, derotate, rotated_back
from blindcomm.receivers.common.mixture import Survey
from blindcomm.receivers.contract import Estimate, Layout, Observation, Receiver
from blindcomm.receivers.stacks import Estimates, Observations, stacks_of

_MOST_VALUES = 1 << 20  # in the matrices of weights by weights, over all bursts of a stack
_LONGEST_DEFAULT = 15  # symbols of a filter


class Pipeline(Receiver):
    """A receiver that has only to give its raw outputs. It must have the option `carrier`."""

    @abstractmethod
    def outputs(
        self, observations: Observations, rngs: Sequence[np.random.Generator]
    ) -> Sequence[Estimate]:
        """The algorithm and what the default adds to it. Gain and phase are left as they come."""

    def removes_carrier(self) -> bool:
        """Whether real sources in complex samples are brought to rest before the algorithm."""
        return True

    def first_settled(self, raw: Estimates, layout: Layout) -> int:
        """The first output that is fit to judge the gain by. A single pass is causal."""
        return layout.symbols // 2 if raw.diagnostics[0].get("passes") == 1 else 0

    def bursts_at_once(self, layout: Layout) -> int:
        if type(self).receive is not Pipeline.receive:
            return 1
        weights = (getattr(self, "taps", None) or _LONGEST_DEFAULT * layout.sps) * layout.sensors
        return max(_MOST_VALUES // weights**2, 2)

    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        return self.receive_batch([observation], [rng])[0]

    def receive_batch(
        self, observations: Sequence[Observation], rngs: Sequence[np.random.Generator]
    ) -> Sequence[Estimate]:
        given = Observations.of(observations)
        phasors: Sequence[Array | None] = ()
        layout = given.layout
        carrier: Carrier = vars(self)["carrier"]
        if layout.stacked and self.removes_carrier():
            still, phasors = zip(*(derotate(one, carrier) for one in given), strict=True)
            given = replace(given, samples=stacked([one.samples for one in still]))
        raw, found = self.outputs(given, rngs), dict[int, Estimate]()
        for places, stack in stacks_of(raw):
            settled = self.first_settled(stack, layout)
            if stack.weights is None or stack.diverged.any():
                estimates: Sequence[Estimate] = [
                    corrected(one, given[0], carrier, settled) for one in stack
                ]
            else:
                estimates = corrected_stack(stack, layout, carrier, settled)
            if len(places) == len(given) and all(each is None for each in phasors):
                return estimates
            found.update(zip(places.tolist(), estimates, strict=True))
        turns = phasors or [None] * len(given)
        return [rotated_back(found[place], layout, each) for place, each in enumerate(turns)]


class BurstByBurst(Pipeline):
    """For an algorithm whose course differs from burst to burst, so that it cannot take a stack."""

    @abstractmethod
    def output(self, survey: Survey, rng: np.random.Generator) -> Estimate:
        """`outputs` of one burst."""

    def outputs(
        self, observations: Observations, rngs: Sequence[np.random.Generator]
    ) -> Sequence[Estimate]:
        return list(map(self.output, Survey.of_each(observations), rngs))
