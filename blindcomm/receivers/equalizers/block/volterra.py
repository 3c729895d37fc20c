"""The unimodal Volterra equalizer: its passes as published, and with what the default adds."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from blindcomm.algorithms.sea import ascend, delay_reach, search_by_kurtosis
from blindcomm.algorithms.volterra import VolterraState, volterra
from blindcomm.algorithms.volterra_kernels import (
    G,
    adapt_to_stops,
    distance,
    fast_volterra,
    first_state,
    packed,
    restart_matrix,
    unpacked,
)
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
from blindcomm.receivers.common.filter_length import Taps, check_rows, choose_taps
from blindcomm.receivers.common.initial_filters import Init, InitOption, taps_or
from blindcomm.receivers.common.mixture import Survey
from blindcomm.receivers.common.passes import Passes, run_in_pieces, snapshot_marks
from blindcomm.receivers.common.pipeline import BurstByBurst
from blindcomm.receivers.common.published import Published
from blindcomm.receivers.contract import Estimate, Layout, Trajectory
from blindcomm.receivers.equalizers.block.frame import WhiteFrame
from blindcomm.receivers.equalizers.block.modulus_equations import check_sub_gaussian
from blindcomm.receivers.stacks import Estimates

_LARGEST_STEP = 2e-3
# Sums of the first step: over one pass at most, and over all passes by default.
_MOST_IN_A_PASS, _NEEDED = 20.0, 80.0
_MOST_UPDATES = 400_000
# Of 1 - |g^H g'|^2 between the last snapshots: converged below the first, diverged above the other.
_CONVERGED, _DIVERGED = 0.02, 0.5
_CHUNK_ROWS = 1 << 14
_MOST_KEPT_VALUES = 1 << 24
# After a restart W has one eigenvalue near 1. A step of 1 doubles g's part along its eigenvector,
# so g finds that within so many rows.
_LEAD = 6
# Once the filter's error is this share of its variance, the step skips a quarter of its fall. With
# the momentum, 1,000 QPSK symbols on 18 weights then take 14 passes for the ISI of 41 plain ones.
_SETTLED, _SKIPS, _MOMENTUM = 0.03, 4, 0.5
_ROUNDING = 1e-6  # of 1 - |g^H g'|^2 in single precision

Rows = Callable[[int, int], Array]
"""Gives the white rows from the first index up to the second."""


class Schedule(NamedTuple):
    step: float
    fall: float
    """What the step is multiplied by over one pass."""
    filter_step: float
    passes: int
    restart: bool
    shorten: bool
    """Whether to carry momentum from pass to pass, and to skip steps at which g has converged."""


class VolterraRun(NamedTuple):
    y: Array
    """The outputs of the last pass."""
    marks: Array
    """The symbol counts of the snapshots, had every pass of the schedule been run."""
    path: Array
    """(snapshots, rank): the unit weights at the marks that were reached, and at the end."""
    passes: int


class Volterra(InitOption, Published, BurstByBurst, WhiteExtractor):
    """The Volterra equalizer of Regalia and Kofidis (2000).

    W <- W + step (1 - u^H W u) u u^H / (1 + step |u|^4) fits a second-order Volterra filter to a
    constant, and g <- (g + filter_step W g) / norm follows its top eigenvector. Here conj(u) is the
    whitened regressor and y = u^H g the output. Kofidis, section 9.2.

    From W = 0, W does not depend on the starting filter. But it then blends every source and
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
        "that falls to a tenth and skips a part of that fall once g has settled, a few updates of "
        "g with the step 1 in place of all those of a pass but the last, and the removal of "
        "silences"
    )

    taps: Taps = None
    """Samples at each sensor. By default 9 to 15 symbols' worth, and fewer in a short burst."""
    step: float | None = Field(None, gt=0, le=1e12)
    """A fixed step of W. By default it starts at 1 / weights^2 or less, and falls to a tenth."""
    filter_step: float = Field(0.1, gt=0, le=1e6)
    """The step of g."""
    passes: Passes = None
    """Runs over the burst; the output is that of the last. By default as many as suit the step."""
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


def run_as_published(
    rows: Rows, useful: Array, start: Array, schedule: Schedule, single: bool
) -> VolterraRun:
    """Run over the rows from the unit weights `start`. Only the `useful` rows adapt W."""
    recursion, steps = fast_volterra if single else volterra, schedule.step * useful

    def advance(part: slice, state: VolterraState) -> tuple[Array, VolterraState]:
        outputs = []
        for first in range(part.start, part.stop, _CHUNK_ROWS):
            U = np.array(
                rows(first, min(first + _CHUNK_ROWS, part.stop)).conj(), start.dtype, order="C"
            )
            y, state = recursion(U, state, steps[first:], schedule.filter_step)
            outputs.append(y)
        return np.concatenate(outputs), state

    state = VolterraState(np.zeros((len(start),) * 2, start.dtype), start)
    passes = [range(len(useful))] * schedule.passes
    marks = snapshot_marks(schedule.passes * len(useful))
    y, path, _ = run_in_pieces(advance, state, passes, marks, 1)
    return VolterraRun(y[0], marks, path.filters[:, 0, 0], schedule.passes)


def run_passes(rows: Rows, useful: Array, start: Array, schedule: Schedule) -> VolterraRun:
    """`run_as_published`, with what the schedule adds."""
    step, fall, filter_step, planned, restart, shorten = schedule
    count, rank, real, state = len(useful), len(start), np.isrealobj(start), first_state(start)

    def chunk(first: int) -> Array:
        return packed(rows(first, min(first + _CHUNK_ROWS, count)).conj())

    chunks = cache(chunk) if count * rank <= _MOST_KEPT_VALUES else chunk
    marks, y = snapshot_marks(planned * count), np.empty(count, complex)
    stops, path = marks.tolist(), np.tile(state[G], (len(marks) + 1, 1))
    first_steps = step * fall ** (np.arange(count) / count) * useful
    place, done, noted, before = 0, 0, 1, state[G].copy()
    while place < planned:
        last, move, before = place == planned - 1, state[G] - before, state[G].copy()
        if restart:
            restart_matrix(state, real, move, _MOMENTUM if shorten and not last else 0.0)
        # Before the last pass, g is needed only at the snapshots.
        lead, mu2 = (_LEAD, 1.0) if restart and not last else (count, filter_step)
        steps, errors = first_steps * fall**place, 0.0
        for first in range(0, count, _CHUNK_ROWS):
            u = chunks(first)
            due = marks[noted : bisect_right(stops, done + len(u))] - done
            errors += adapt_to_stops(
                state, real, u, steps[first:], mu2, y[first:], due, lead, path[noted:]
            )
            done, noted = done + len(u), noted + len(due)
        # A pass removes this share of the filter's error. It has converged where the error that
        # its move implies is well below the variance that a burst of this length leaves anyway.
        share, variance = min(step * fall**place * count, 1.0), errors * rank / count**2
        place += 1
        still = distance(before, state[G], real) < _SETTLED * share**2 * variance + _ROUNDING
        if shorten and still and not last:
            place = min(place + planned // _SKIPS, planned - 1)
    path[noted] = state[G]
    weights = unpacked(path[: noted + (done not in stops)], rank, real)
    return VolterraRun(y.real.copy() if real else y, marks, weights, done // count)
