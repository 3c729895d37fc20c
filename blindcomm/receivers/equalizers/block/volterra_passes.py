"""The passes of `volterra`: as published, and with the default's restarts and falling step."""

from bisect import bisect_right
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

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
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.common.passes import run_in_pieces, snapshot_marks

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
