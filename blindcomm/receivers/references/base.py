"""References: receivers that are told more than a blind one.

Such a detector takes all that disturbs it for Gaussian noise of a known covariance. Where that is
not so, a design for less noise cancels more deeply, and each wrong decision spreads further. So the
design is tried on the burst first, at its own level and at higher ones, and the best is taken. The
trial never has the noise of the samples, so the choice cannot fit that.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.link.burst import Burst
from blindcomm.link.spec import LinkSpec
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.contract import Estimate, Layout, Observation, Receiver
from blindcomm.receivers.references.truth import Truth as Truth
from blindcomm.receivers.references.truth import Truths as Truths
from blindcomm.receivers.stacks import Observations

_LEVELS = [10 ** (-db / 10) for db in (40, 30, 25, 20, 15, 10, 5)]  # of N0
_TRIAL_SYMBOLS, _MOST_RUNS = 2000, 8  # a short burst meets the noise in several places
_DEVIATIONS = 4.0  # of a count of errors, beyond which a still higher level will not do better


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


class FeedbackReference(Reference):
    """A reference whose wrong decisions can cause further ones."""

    @abstractmethod
    def decide(self, samples: Array, layout: Layout, truth: Truth) -> Array:
        """The decisions (sources, symbols) of the design for this truth's noise level."""

    def assumed(self, truth: Truth, layout: Layout, noisy: bool = False) -> Truth:
        """The truth with the level to design for. Only a `noisy` trial is made for each SNR."""
        level = _best_level(self, truth.burst, layout, truth.noise_density if noisy else 0.0)
        return truth if truth.noise_density >= level else Truth(truth.burst, level)


@lru_cache(maxsize=4)
def _best_level(reference: FeedbackReference, burst: Burst, layout: Layout, noise: float) -> float:
    signals = burst.clean + (0 if burst.interference is None else burst.interference)
    runs = min(-(-_TRIAL_SYMBOLS // burst.symbols.shape[1]), _MOST_RUNS) if noise else 1
    shifts = np.arange(runs) * signals.shape[1] // runs
    noises = (noise**0.5 * np.roll(burst.noise[:, ::-1], shift, axis=1) for shift in shifts)
    trials = [burst.link.spec.impairments.front_end(signals + other) for other in noises]
    best, fewest = noise, math.inf
    for level in [noise, *(level for level in _LEVELS if level > noise)]:
        truth = Truth(burst, level)
        decided = np.array([reference.decide(samples, layout, truth) for samples in trials])
        if (errors := int(np.sum(abs(decided - burst.symbols) > 1e-6))) < fewest:
            best, fewest = level, errors
        if not errors or errors > 2 * fewest + _DEVIATIONS * math.sqrt(fewest):
            break
    return best
