"""What the references that search a trellis share."""

import math
from typing import Any

import numpy as np
from pydantic import Field

from blindcomm.dsp.detection.llr import MAX_LLR
from blindcomm.dsp.detection.trellis import Path, detect_sequence, full_states
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.contract import Layout, Observation
from blindcomm.receivers.references.base import FeedbackReference, Truth, check_alphabets
from blindcomm.receivers.references.truth import is_gaussian, is_noise_alone, whitened

_WIDEST_STEP = 64  # times `states`, between the symbols of one period
_REDUCED_BEAM = 20.0  # nats; the right path falls that far behind once in 5e8 steps


class SequenceReference(FeedbackReference):
    """The trellis search on the true channel."""

    states: int = Field(1024, ge=1, le=1 << 16)
    """The most states in the trellis. Where it has more, the likeliest are kept."""

    def check(self, layout: Layout) -> None:
        check_alphabets(self.name, layout)

    def search(
        self, observation: Observation, truth: Truth, soft: bool
    ) -> tuple[Path, dict[str, Any]]:
        """The search over the burst's symbols, and its diagnostics."""
        layout = observation.layout
        assumed = truth if is_noise_alone(truth) else self.assumed(truth, layout)
        return self._search(observation.samples, layout, assumed, soft)

    def decide(self, samples: Array, layout: Layout, truth: Truth) -> Array:
        return self._search(samples, layout, truth, soft=False)[0].symbols.T

    def _search(
        self, samples: Array, layout: Layout, truth: Truth, soft: bool
    ) -> tuple[Path, dict[str, Any]]:
        burst = truth.burst
        channel = np.einsum("pl,kpms->klms", burst.link.shapes, burst.gains)
        x, channel, sps, noise = whitened(truth, samples, channel)
        memory = (channel.shape[1] - 1) // sps
        needed = math.prod(len(alphabet.points) for alphabet in layout.alphabets) ** memory
        widest = full_states(layout.alphabets, memory)
        exact = needed <= self.states and widest <= _WIDEST_STEP * self.states
        # An impulse puts the right path further behind, by its variance over the noise's mean.
        kind = burst.link.spec.noise
        reduced_beam = _REDUCED_BEAM * (kind.variances[1] if kind.type == "impulsive" else 1)
        path = detect_sequence(
            x,
            channel,
            layout.alphabets,
            noise,
            sps=sps,
            sent=range(burst.symbols.shape[1]),
            known=None if burst.pilots is None else burst.pilots.T,
            states=widest if exact else self.states,
            # In Gaussian noise, a state that is `MAX_LLR` behind never wins or moves a posterior.
            beam=(MAX_LLR if is_gaussian(truth) else math.inf) if exact else reduced_beam,
            soft=soft,
            posteriors=soft,
        )
        return path, {"states": needed if exact else self.states, "exact": exact}
