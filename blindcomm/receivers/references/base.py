"""References: receivers that are told more than a blind one."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.link.spec import LinkSpec
from blindcomm.receivers.contract import Estimate, Layout, Observation, Receiver
from blindcomm.receivers.references.truth import Truth as Truth
from blindcomm.receivers.references.truth import Truths as Truths
from blindcomm.receivers.stacks import Observations


def check_alphabets(name: str, layout: Layout) -> None:
    """Refuse sources on which no decision can be taken."""
    for alphabet in layout.alphabets:
        if not alphabet.discrete:
            raise InputError(f"{name!r} takes decisions, but {alphabet.name} has no alphabet")


class Reference(Receiver):
    """A receiver that knows the truth. It returns every source, in order, with its `delays`."""

    blind = False
    underdetermined = True
    acquires = False

    def check_link(self, link: LinkSpec) -> None:
        """Raise an `InputError` if its model does not fit this link. Runs before any trial."""

    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        raise InputError(
            f"{self.name!r} is a reference: it needs the true channel or symbols, "
            "so it runs only in a scenario"
        )

    @abstractmethod
    def receive_informed(self, observation: Observation, truth: Truth) -> Estimate:
        """Recover the sources. Filters are for the samples as `truth.corrected` gives them."""

    def receive_informed_batch(
        self, observations: Observations, truths: Truths
    ) -> Sequence[Estimate]:
        """As `receive_batch`. The noise levels of one burst come side by side."""
        return list(map(self.receive_informed, observations, truths))
