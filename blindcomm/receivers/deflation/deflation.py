"""Separation by deflation."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from blindcomm.algorithms.deflation import deflate, orthogonal_complement, subtract
from blindcomm.dsp.sync.correction import Carrier
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.common.extraction import check_separable, reported, width
from blindcomm.receivers.common.filter_length import MOST_VALUES, Taps, check_rows, choose_taps
from blindcomm.receivers.common.initial_filters import InitOption
from blindcomm.receivers.common.mixture import Survey, with_sources_counted
from blindcomm.receivers.common.pipeline import BurstByBurst
from blindcomm.receivers.common.published import Published
from blindcomm.receivers.contract import Estimate, Layout, Observation, Status, worst
from blindcomm.receivers.deflation.search import (
    Extractor,
    SourceSearch,
    decide_softly,
    echo_remains,
    parse_extractor,
    write_extractor,
)
from blindcomm.receivers.equalizers.block.frame import WhiteFrame

_MOST_SYMBOLS = 100_000
_ECHO_TAPS, _ROWS_PER_WEIGHT = 3, 6  # the default's least, where a short burst has rows for them


class Deflation(InitOption, Published, BurstByBurst):
    """All sources, one by one, with any extractor (Delfosse and Loubaton, 1995).

    With one tap, each source is sought in the whitened samples' part that is orthogonal to the
    filters found so far. With more, each found source's FIR contribution is estimated by least
    squares and subtracted. Kofidis, section 7, has the first form. Section 10 has the model of the
    second, but not the subtraction.

    So that errors do not pile up, each output is then refined on the original samples. A source
    that is not found is zero, with the status `not converged`. Of an instantaneous mixture it gives
    the `mixing` matrix. If `sources` is not given, it counts those of such a mixture, and otherwise
    returns one. `init` holds a filter for each source. The diagnostics hold the `taps`.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([1, 1j, -1, -1j], (2, 200))
    >>> x = [[1, 0.6j], [0.5, 1]] @ sent
    >>> estimate = blindcomm.equalize(x, "deflation", modulation="qpsk", sources=2)
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols), 1))
    ('converged', True)
    """

    name = "deflation"
    algorithm = (deflate, orthogonal_complement, subtract)
    default_adds = (
        "the removal of silences, a first try without the weakest principal components, further "
        "starts where an output is poor or repeats a source, SEA iterations at each delay with any "
        "extractor, least squares on soft decisions, the subtraction of those decisions in place "
        "of the output, more taps where one leaves an echo, and the extractor's own additions"
    )  # `SourceSearch` takes those that concern one source

    extractor: Annotated[
        Any, PlainValidator(parse_extractor, str | dict[str, Any]), PlainSerializer(write_extractor)
    ] = "sea"
    """What finds one source: `sea`, `cma`, `fastica`, ..., or `{type: cma, step: 0.001}`."""
    taps: Taps = None
    """Samples at each sensor. By default 1 in a flat mixture, else up to 15 symbols' worth."""
    refine: bool = True
    """Refine each output on the original samples. Otherwise, and with `textbook`, only fit it."""
    carrier: Carrier = "track"
    """How the phase is restored: `track` follows it where it moves, `fixed` takes one angle."""

    def check(self, layout: Layout) -> None:
        check_separable(self.name, layout)
        taps = choose_taps(self.taps, layout)
        check_rows(layout, taps, 2 * taps * width(layout))
        self._extractor(taps).check(layout, self.initial_filters(layout, layout.sources))

    def _extractor(self, taps: int) -> Extractor:
        refined = self.refine and not self.textbook
        return Extractor(self.extractor, taps, self.taps is not None, self.textbook, refined)

    def output(self, survey: Survey, rng: np.random.Generator) -> Estimate:
        observation, taps = survey.observation, survey.taps(self.taps)
        layout = observation.layout
        if self.taps is None:  # one tap would take a mixture with echoes for an instantaneous one
            taps = max(taps, min(_ECHO_TAPS, layout.symbols // (_ROWS_PER_WEIGHT * width(layout))))
        survey = survey if self.textbook else survey.active(4 * taps * width(layout))
        active = survey.observation
        # Whole symbols, and few enough for a frame to hold every regressor.
        count = min(active.layout.samples // layout.sps, _MOST_SYMBOLS)
        count = min(count, MOST_VALUES // (taps * layout.sensors))
        if count * layout.sps < active.layout.samples:
            active = replace(active, samples=active.samples[:, : count * layout.sps])
        flat = taps == 1 or (self.taps is None and width(layout) > 1 and not survey.has_memory)
        if flat:
            active = active if self.init is not None else with_sources_counted(active)
            frame = WhiteFrame.of(active, 1, len(active.alphabets))
            weights, status = self._separate(frame, active, rng)
            if taps > 1 and not self.textbook:
                flat = not echo_remains(frame.white @ weights, layout.alphabets, self.carrier)
        if not flat:
            frame = WhiteFrame.of(active, taps, principal=True)
            weights, status = self._separate(frame, active, rng)
        found = int(weights.any(axis=0).sum())
        reason = frame.gaussian_reason(weights, layout.alphabets) if found else None
        if status == "diverged":
            reason = "the extractor diverged; give it a smaller step"
        elif found < weights.shape[1]:
            reason = f"only {found} of the {weights.shape[1]} sources were found"
        elif status == "not converged":
            reason = "the extractor did not converge on a source"
        fields = reported(reason, taps=frame.taps)
        if status == "diverged":
            fields["status"] = status
        mixing = frame.mixing(weights)
        return frame.estimate(weights, observation, mixing=mixing, **fields)

    def _separate(
        self, frame: WhiteFrame, observation: Observation, rng: np.random.Generator
    ) -> tuple[Array, Status]:
        """Returns weights (rank, sources), zero for a source not found."""
        layout, left, statuses = observation.layout, list(observation.alphabets), list[Status]()
        given = self.initial_filters(layout, layout.sources)
        search = SourceSearch(frame, self._extractor(frame.taps), self.carrier)

        def extract(rest: Array, first: int, found: Array) -> Array:
            start = None if given is None else given[found.shape[1], None]
            if start is not None and frame.taps == 1:
                start = (orthogonal_complement(found).conj().T @ frame.starts(start)).T[None]
            seen = Observation(rest, 1 if frame.taps == 1 else layout.sps, tuple(left))
            weights, status = search.next_source(seen, first, start, found, rng)
            statuses.append(status)
            return weights

        def estimate(y: Array) -> Array:
            decisions = decide_softly(y, tuple(left), self.carrier)
            left.remove(decisions.alphabet)
            return y if self.textbook else decisions.values

        sizes = layout.sources, layout.sps, frame.taps
        return deflate(observation.samples, frame.white, *sizes, extract, estimate), worst(statuses)
