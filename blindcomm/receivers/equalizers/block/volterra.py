"""The unimodal Volterra equalizer."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from blindcomm.algorithms.sea_ascent import ascend
from blindcomm.algorithms.volterra import volterra
from blindcomm.dsp.sync.correction import Carrier
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, gaussian
from blindcomm.numerics.whitening import WhiteRows
from blindcomm.receivers.common.extraction import (
    Extraction,
    WhiteExtractor,
    check_textbook,
    reported,
    width,
)
from blindcomm.receivers.common.filter_length import Taps, choose_taps
from blindcomm.receivers.common.initial_filters import Init, InitOption, taps_or
from blindcomm.receivers.common.mixture import Survey
from blindcomm.receivers.common.passes import Passes
from blindcomm.receivers.common.pipeline import BurstByBurst
from blindcomm.receivers.common.published import Published
from blindcomm.receivers.common.regressors import check_rows
from blindcomm.receivers.contract import Estimate, Layout, Trajectory
from blindcomm.receivers.equalizers.block.delays import delay_reach, search_by_kurtosis
from blindcomm.receivers.equalizers.block.frame import WhiteFrame
from blindcomm.receivers.equalizers.block.modulus_equations import check_sub_gaussian
from blindcomm.receivers.equalizers.block.volterra_passes import (
    Rows,
    Schedule,
    VolterraRun,
    run_as_published,
    run_passes,
)
from blindcomm.receivers.stacks import Estimates

_LARGEST_STEP = 2e-3
# Sums of the first step: over one pass at most, and over all passes by default.
_MOST_IN_A_PASS, _NEEDED = 20.0, 80.0
_MOST_UPDATES = 400_000
# Of 1 - |g^H g'|^2 between the last snapshots: converged below the first, diverged above the other.
_CONVERGED, _DIVERGED = 0.02, 0.5


class Volterra(InitOption, Published, BurstByBurst, WhiteExtractor):
    """The Volterra equalizer of Regalia and Kofidis (2000).

    W <- W + step (1 - u^H W u) u u^H / (1 + step |u|^4) fits a second-order Volterra filter to a
    constant, and g <- (g + filter_step W g) / norm follows its top eigenvector. Here conj(u) is the
    whitened regressor and y = u^H g the output. Kofidis, section 9.2.

    From W = 0 the result does not depend on the starting filter. But W then blends every source and
    delay that can be equalized, so its top eigenvalues are close, and equal where the channel is
    invertible. By default each pass therefore starts from W = g g^H, which sets one of them apart.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], 2000)
    >>> estimate = blindcomm.equalize(np.convolve(sent, [1, 0.5]), "volterra", modulation="bpsk")
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols[0, 20:-20]), 1, atol=0.05))
    ('converged', True)
    """

    name = "volterra"
    single_output = True
    algorithm = (volterra,)
    default_adds = (
        "further passes that start from W = g g^H and repeat half of the last pass's move, a step "
        "that falls to a tenth, and the removal of silences"
    )

    taps: Taps = None
    """Samples at each sensor. By default 9 to 15 symbols' worth, and fewer in a short burst."""
    step: float | None = Field(None, gt=0, le=1e12)
    """A fixed step of W. By default it starts at 1 / weights^2 or less, and falls to a tenth."""
    filter_step: float = Field(0.1, gt=0, le=1e6)
    """The step of g."""
    passes: Passes = None
    """Runs over the burst; the output is that of the last. By default until it converges."""
    init: Annotated[Init, taps_or("spike", "random")] = "spike"
    """The starting filter: taps, a middle `spike`, or a `random` one."""
    restart: bool = True
    """Start each pass from W = g g^H. Otherwise, as with `textbook`, W starts once, at 0."""
    refine: bool = False
    """Finish with SEA iterations at the best delay, and put the whole burst through that filter."""
    carrier: Carrier = "track"
    """How the phase is restored: `track` follows it where it moves, `fixed` takes one angle."""

    def check(self, layout: Layout) -> None:
        check_textbook(self.textbook, self.refine)
        check_sub_gaussian(self.name, layout)
        taps = choose_taps(self.taps, layout)
        check_rows(layout, taps, 2 * taps * width(layout))
        self.initial_filters(layout)

    def extract(
        self,
        white: WhiteRows,
        start: Array,
        alphabets: tuple[Alphabet, ...],
        rng: np.random.Generator,
    ) -> Extraction:
        path = self._run(lambda a, b: white.array[a:b], np.ones(len(white), bool), start, rng).path
        if self.refine:
            return _refined(white, path[-1], 0, alphabets)
        return Extraction(path[-1], self._converged(white, path, alphabets))

    def output(self, survey: Survey, rng: np.random.Generator) -> Estimate:
        observation, taps = survey.observation, survey.taps(self.taps)
        layout, x, alphabets = observation.layout, observation.samples, observation.alphabets
        kept = None if self.textbook else survey.mask(4 * taps * width(layout))
        active = observation if kept is None else replace(observation, samples=x[:, kept])
        frame, given = WhiteFrame.of(active, taps), self.initial_filters(layout)
        regressors = frame.regressors_of(observation)

        def rows(first: int, stop: int) -> Array:
            return np.asarray(regressors.rows(first, stop).dense() @ frame.whitening.matrix)

        # A regressor that reaches into silence, or past the burst's ends, teaches nothing.
        kept = np.ones(layout.samples) if kept is None else kept
        useful = np.convolve(kept, np.ones(taps))[:: layout.sps] == taps
        start = frame.spike() if given is None else frame.starts(given)[:, 0]
        y, marks, path, passes = self._run(rows, useful, start, rng, x.real.dtype == np.float32)
        if self.refine:
            reach = delay_reach(taps, layout.sps)
            weights, converged, _ = _refined(frame.white, path[-1], reach, alphabets)
            estimate = frame.estimate(weights[:, None], observation)
        else:
            converged = self._converged(frame.white, path, alphabets)
            estimate = Estimate(y[None], frame.filters(path[-1:].T))
        reason = None if converged else f"the filter still moved after {passes} pass(es)"
        reason = reason or frame.gaussian_reason(path[-1:].T, alphabets)
        fields = reported(reason, passes=passes)
        if (
            not converged
            and not self.refine
            and np.median(_moves(path[:-1], path[1:])[-8:]) > _DIVERGED
        ):
            fields = reported("the filter jumps about; try a smaller step", passes=passes)
            fields["status"] = "diverged"
        snapshots = path[np.minimum(np.arange(len(marks)), len(path) - 1)]
        trajectory = Trajectory(marks, frame.filters(snapshots.T)[:, None])
        return replace(estimate, trajectory=trajectory, **fields)

    def first_settled(self, raw: Estimates, layout: Layout) -> int:
        return 0 if self.refine else super().first_settled(raw, layout)

    def _converged(self, white: WhiteRows, path: Array, alphabets: tuple[Alphabet, ...]) -> bool:
        moves = _moves(path[-max(len(path) // 8, 2) :], path[-1])
        if self.restart and not self.textbook:
            # A small step can hide a slope. At an optimum a step of SEA stands still too.
            stepped = ascend(white, path[-1:].T, alphabets, 1, 0.0).weights[:, 0]
            moves = np.append(moves, _moves(stepped, path[-1]))
        return bool(moves.max() < _CONVERGED)

    def _run(
        self, rows: Rows, useful: Array, start: Array, rng: np.random.Generator, single: bool = True
    ) -> VolterraRun:
        """All passes over the white rows, of which the `useful` ones adapt W.

        As published, samples in `single` precision take the fast kernel.
        """
        count, rank, real = len(useful), len(start), np.isrealobj(start)
        step = self.step or min(1 / rank**2, _MOST_IN_A_PASS / count, _LARGEST_STEP)
        needed = min(_NEEDED / min(step, 1 / rank**2), _MOST_UPDATES)
        usual = max(2, math.ceil(needed / max(useful.sum(), count / 8)))
        planned = self.passes or (1 if self.textbook else usual)
        fall = 1.0 if self.step or self.textbook else 0.1 ** (1 / planned)
        restart = self.restart and not self.textbook
        schedule = Schedule(
            step, fall, self.filter_step, planned, restart, restart and not self.passes
        )
        g = gaussian(rng, (rank,), real) if self.init == "random" else start
        given = rows, useful, g / np.linalg.norm(g), schedule
        return run_as_published(*given, single) if self.textbook else run_passes(*given)


def _refined(
    white: WhiteRows, weights: Array, reach: int, alphabets: tuple[Alphabet, ...]
) -> Extraction:
    start = search_by_kurtosis(white, white.fitted_to(white @ weights, reach), alphabets)
    found = ascend(white, start[:, None], alphabets, 200, 1e-7)
    return Extraction(found.weights[:, 0], bool(found.converged[0]))


def _moves(before: Array, after: Array) -> Array:
    return np.asarray(1 - np.abs(np.vecdot(before, after)) ** 2)
