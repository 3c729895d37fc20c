"""The base of the extractors that iterate on the whitened regressors of a whole burst."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from blindcomm.dsp.sync.correction import Carrier
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.convolution import apply_filters
from blindcomm.numerics.whitening import WhiteRows
from blindcomm.receivers.common.extraction import (
    Extraction,
    WhiteExtractor,
)
from blindcomm.receivers.common.filter_length import Taps, check_rows, choose_taps
from blindcomm.receivers.common.initial_filters import InitOption
from blindcomm.receivers.common.mixture import Survey
from blindcomm.receivers.common.pipeline import Pipeline
from blindcomm.receivers.common.published import Published
from blindcomm.receivers.contract import Estimate, Layout
from blindcomm.receivers.equalizers.block.frame import WhiteFrame
from blindcomm.receivers.stacks import Estimates, Observations, groups


class BlockExtractor(InitOption, Published, Pipeline, WhiteExtractor):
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

    def pattern_length(self, survey: Survey) -> int:
        """The taps to use if the samples are those of a repeating pattern; else `length`."""
        return survey.taps(self.taps)

    def check(self, layout: Layout) -> None:
        taps = self.length(layout)
        check_rows(layout, taps, 2 * taps * layout.sensors)
        self.initial_filters(layout)

    def outputs(
        self, observations: Observations, rngs: Sequence[np.random.Generator]
    ) -> Sequence[Estimate]:
        layout, surveys = observations.layout, Survey.of_each(observations)
        taps = self.length(layout)
        if not self.textbook:
            surveys = [survey.active(4 * taps * layout.sensors) for survey in surveys]
        lengths = [self.pattern_length(one) if self.solves_equations else taps for one in surveys]
        found = self._filters(surveys, lengths, rngs)
        # For an iteration, the look for a pattern can wait until there is a doubt.
        for row, (survey, one) in enumerate(zip(surveys, found, strict=True)):
            if not one.converged and (fewer := self.pattern_length(survey)) < lengths[row]:
                (found[row],), lengths[row] = self._filters([survey], [fewer], [rngs[row]]), fewer
        if len(set(lengths)) == 1:
            return _estimates(observations, found)
        return [_estimates(observations[k : k + 1], [one])[0] for k, one in enumerate(found)]

    def extract_stack(
        self,
        white: WhiteRows,
        starts: Array,
        alphabets: tuple[Alphabet, ...],
        rng_of: Callable[[int], np.random.Generator],
    ) -> list[Extraction]:
        """`extract` of each burst, from `starts` (bursts, rank)."""
        each = enumerate(map(white.of_burst, range(len(starts))))
        return [self.extract(own, starts[k, : own.rank], alphabets, rng_of(k)) for k, own in each]

    def _filters(
        self, surveys: list[Survey], lengths: list[int], rngs: Sequence[np.random.Generator]
    ) -> list[Extraction]:
        """For each burst, with a filter (1, taps, sensors) as its weights and with any reason."""
        layout, found = surveys[0].observation.layout, {}
        first, alphabets = self.initial_filters(layout), layout.alphabets
        sizes = (one.observation.samples.shape for one in surveys)
        for rows in groups(zip(sizes, lengths, strict=True)):
            stack = Observations.of([surveys[row].observation for row in rows])
            frame = WhiteFrame.of_stack(stack, lengths[rows[0]])
            starts = frame.spike() if first is None else frame.starts(first)[:, :, 0]
            each = self.extract_stack(frame.white, starts, alphabets, lambda k: rngs[rows[k]])  # noqa: B023
            weights = np.zeros((*starts.shape, 1), starts.dtype)
            for k, one in enumerate(each):
                weights[k, : len(one.weights), 0] = one.weights
            for k, (filters, (_, converged, figures)) in enumerate(
                zip(frame.filters(weights), each, strict=True)
            ):
                reason = frame.gaussian_reason(weights[k], alphabets, k)
                if not (converged or reason):
                    reason = f"the filter still moved after {self.max_iterations} iteration(s)"
                figures = {"reason": reason, **figures} if reason else figures
                found[rows[k]] = Extraction(filters, converged, figures)
        return [found[row] for row in range(len(surveys))]


def _estimates(observations: Observations, found: list[Extraction]) -> Estimates:
    filters, x = np.array([one.weights for one in found]), observations.samples
    y = apply_filters(filters.astype(x.dtype), x, observations.sps)
    return Estimates(
        y.real.copy() if observations.layout.real_sources else y,
        filters,
        status=["not converged" if "reason" in one.diagnostics else "converged" for one in found],
        diagnostics=[dict(one.diagnostics) for one in found],
    )
