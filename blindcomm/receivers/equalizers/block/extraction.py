"""The base of the extractors that iterate on the whitened regressors of a whole burst."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from blindcomm.dsp.sync.correction import Carrier
from blindcomm.receivers.common.extraction import (
    Extraction,
    WhiteExtractor,
    reported,
)
from blindcomm.receivers.common.filter_length import Taps, choose_taps
from blindcomm.receivers.common.initial_filters import InitOption
from blindcomm.receivers.common.mixture import pattern_taps
from blindcomm.receivers.common.pipeline import BurstByBurst
from blindcomm.receivers.common.published import Published
from blindcomm.receivers.common.regressors import check_rows
from blindcomm.receivers.common.silence import active_part
from blindcomm.receivers.contract import Estimate, Layout, Observation
from blindcomm.receivers.equalizers.block.frame import WhiteFrame


class BlockExtractor(InitOption, Published, BurstByBurst, WhiteExtractor):
    """An extractor that iterates on a whole burst."""

    single_output = True
    solves_equations: ClassVar[bool] = False
    """Whether too few different regressors give it false solutions, and not just slow progress."""

    taps: Taps = None
    """Samples at each sensor. By default up to 15 symbols' worth, and fewer in a short burst."""
    max_iterations: int = Field(100, ge=1, le=100_000)
    """The status is `not converged` if the filter still moves after this many."""
    tolerance: float = Field(1e-7, gt=0, lt=1)
    """It has converged when 1 - |w^H w'| of two successive filters is below this."""
    carrier: Carrier = "track"
    """How the phase is restored: `track` follows it where it moves, `fixed` takes one angle."""

    def length(self, layout: Layout) -> int:
        """The taps to use, at most."""
        return choose_taps(self.taps, layout)

    def pattern_length(self, observation: Observation) -> int:
        """The taps to use if the samples are those of a repeating pattern; else `length`."""
        return pattern_taps(self.taps, observation)

    def check(self, layout: Layout) -> None:
        taps = self.length(layout)
        check_rows(layout, taps, 2 * taps * layout.sensors)
        self.initial_filters(layout)

    def output(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        layout = observation.layout
        taps, first = self.length(layout), self.initial_filters(layout)
        active = (
            observation if self.textbook else active_part(observation, 4 * taps * layout.sensors)
        )

        def attempt(taps: int) -> tuple[WhiteFrame, Extraction]:
            frame = WhiteFrame.of(active, taps)
            start = frame.spike() if first is None else frame.starts(first)[:, 0]
            return frame, self.extract(frame.white, start, layout.alphabets, rng)

        if self.solves_equations:
            taps = self.pattern_length(active)
        frame, found = attempt(taps)
        # Looking for a pattern takes a fifth of SEA's time, so that waits until there is a doubt.
        if not found.converged and (fewer := self.pattern_length(active)) < taps:
            frame, found = attempt(fewer)
        weights, figures = found.weights[:, None], dict(found.diagnostics)
        reason = figures.pop("reason", None) or frame.gaussian_reason(weights, layout.alphabets)
        if not found.converged:
            reason = reason or f"the filter still moved after {self.max_iterations} iteration(s)"
        return frame.estimate(weights, observation, **reported(reason, **figures))
