"""A run of trials: the unit of work that a worker is given."""

import ctypes
import pickle
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from blindcomm.engine.faults import (
    interruptible,
    machine_error,
    raise_if_interrupted,
    raise_unless_the_receivers,
)
from blindcomm.engine.libraries import library_versions
from blindcomm.engine.receiving import FAILURE, Reception
from blindcomm.inputs.errors import InputError
from blindcomm.link.burst import Link
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.numba_internals import working_time
from blindcomm.receivers.contract import Estimate, Receiver
from blindcomm.receivers.convergence.verdict import judged_stack
from blindcomm.receivers.stacks import Estimates, stacks_of
from blindcomm.results.diagnostics import note
from blindcomm.results.outcome import Outcome
from blindcomm.scoring.metrics import DEFAULT_METRICS, measure, needs_status, record_type
from blindcomm.scoring.records import FAILED
from blindcomm.scoring.sample_trial import sample_trial
from blindcomm.scoring.scorer import Scorer, Scores, scored_outputs

CURVE_TRIALS = 100  # the first trials of each point keep their learning curves

# Samples and symbols in all rows of a stack. With more, its arrays outgrow the memory that
# `_keep_freed_memory` keeps, and with fewer, the interpreter's share of the time grows.
STACK_VALUES = 5_500_000
_ROW_VALUES = 1000  # what a row's filters, matrices and record count for
_MOST_BURST_BYTES = 1 << 28  # of a stack's bursts, whose channels may be larger than their samples

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # as in malloc.h


class Job(NamedTuple):
    """One receiver at one noise level."""

    receiver: Receiver
    snr_db: float
    metrics: tuple[str, ...] = DEFAULT_METRICS


@dataclass(frozen=True, eq=False)
class Batch:
    link: Link
    settle: int
    trials: range
    jobs: tuple[Job, ...]
    """All of them share each trial's burst and noise."""
    crash: str | None = None
    """Where given, no receiver runs, and every trial fails with this message."""


def run_batch(batch: Batch) -> list[Outcome]:
    """Run every job on every trial. The figures do not depend on how trials are batched."""
    began, sources = working_time(), len(batch.link.alphabets)
    kinds = [record_type(scored_outputs(job.receiver, sources), sources) for job in batch.jobs]
    outcomes = [Outcome(batch.trials.start, np.zeros(len(batch.trials), kind)) for kind in kinds]
    try:
        _keep_freed_memory()
        with interruptible(), _thread_pools().limit(limits=1), np.errstate(all="ignore"):
            _run_trials(batch, outcomes)
    except MemoryError as error:
        raise machine_error("the making of a burst", f"MemoryError: {error}") from None
    own = [float(outcome.records["seconds"].sum()) for outcome in outcomes]
    shared = max(working_time() - began - sum(own), 0) / len(own)
    for outcome, seconds in zip(outcomes, own, strict=True):
        outcome.seconds, outcome.versions = seconds + shared, library_versions()
    return outcomes


def run_packed(packed: bytes) -> list[Outcome]:
    """`run_batch` in a worker. A pool would report a batch that it cannot unpack as a death."""
    try:
        batch = pickle.loads(packed)
    except InputError:
        raise
    except Exception as error:  # unpickling runs the code of any class
        why = f"{type(error).__name__}: {error}"
        raise InputError(f"a worker cannot unpack its link and receivers: {why}") from None
    return run_batch(batch)


@cache
def _thread_pools() -> Any:
    """Threads would round sums differently. SciPy has a BLAS of its own, so it is loaded first."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from handing a long burst's arrays back to the system, and faulting them in anew.

    That costs up to a tenth of a fast sweep's time. The process keeps at most 128 MiB that is free.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)


def _run_trials(batch: Batch, outcomes: list[Outcome]) -> None:
    """A stack of bursts is drawn once, and goes to every receiver at every noise level."""
    link, curves = batch.link, dict[Any, list[tuple[Job, Outcome]]]()
    for job, outcome in zip(batch.jobs, outcomes, strict=True):
        curves.setdefault((id(job.receiver), job.metrics), []).append((job, outcome))
    values = link.samples * (link.spec.sensors + len(link.sources)) + _ROW_VALUES
    rows = max(STACK_VALUES // values, 1)
    count = rows // max(map(len, curves.values()))
    count = max(min(count, _MOST_BURST_BYTES // link.spec.burst_bytes), 1)
    for start in range(0, len(batch.trials), count):
        scorer = Scorer(link.bursts(batch.trials[start : start + count]), batch.settle)
        for points in curves.values():
            for first in range(0, len(points), rows):
                _Pipeline(batch, scorer, *zip(*points[first : first + rows], strict=True)).run()
        del scorer  # or two stacks would be held while the next is drawn


class _Pipeline:
    """One receiver, its status and its metrics, on a stack of bursts at some noise levels.

    Where a step raises an error, it is taken again row by row, so that only the rows at fault fail.
    """

    def __init__(
        self, batch: Batch, scorer: Scorer, jobs: Sequence[Job], outcomes: Sequence[Outcome]
    ) -> None:
        self._batch, self._scorer, self._outcomes = batch, scorer, outcomes
        self._receiver, _, self._metrics = jobs[0]
        snrs_db = [job.snr_db for job in jobs]
        self._rows = Reception(self._receiver, scorer.bursts, snrs_db, batch.settle)
        self._seconds = np.zeros(len(self._rows.which))
        self._single_estimates: dict[int, Estimate] = {}
        self._errors: dict[int, str] = {}
        self._curves: dict[int, Array] = {}

    def run(self) -> None:
        count, width = len(self._seconds), self._rows.width
        if self._batch.crash:
            self._errors = dict.fromkeys(range(count), f"ChildProcessError: {self._batch.crash}")
        for start in range(0, 0 if self._batch.crash else count, width):
            self._receive(start, min(start + width, count))
        rows = np.array(list(self._single_estimates), int)
        for places, estimates in stacks_of(list(self._single_estimates.values())):
            self._score(rows[places], estimates)
        if failed := sorted(self._errors):
            self._keep(np.array(failed), Estimates.of([FAILURE] * len(failed)))
        for row in failed:
            outcome, trial = self._place(row)
            outcome.records["status"][trial - outcome.first] = FAILED
            outcome.error = outcome.error or f"trial {trial}: {self._errors[row]}"[:500]
        for row in sorted(self._curves):
            self._place(row)[0].curves.append(self._curves[row])

    def _place(self, row: int) -> tuple[Outcome, int]:
        return self._outcomes[self._rows.point[row]], int(self._rows.trials[row])

    def _receive(self, start: int, stop: int) -> None:
        began, estimates = working_time(), None
        try:
            estimates = self._rows.receive(slice(start, stop))
        except Exception as error:  # whatever a receiver raises costs it that burst alone
            self._blame(start, error, alone=stop - start == 1)
        self._seconds[start:stop] = max(working_time() - began, 0) / (stop - start)
        raise_if_interrupted()
        if isinstance(estimates, Estimates):
            self._score(np.arange(start, stop), estimates)
        elif estimates is not None:
            self._single_estimates.update(enumerate(estimates, start))
        elif stop - start > 1:
            for row in range(start, stop):
                self._receive(row, row + 1)

    def _score(self, rows: Array, estimates: Estimates) -> None:
        try:
            judged, began = estimates, working_time()
            if self._receiver.blind and needs_status(self._metrics, self._batch.link):
                judged = judged_stack(estimates, self._rows.observations[rows], self._batch.settle)
            self._seconds[rows] += max(working_time() - began, 0) / len(rows)
            self._keep(rows, judged)
            return
        except Exception as error:  # an estimate that cannot be scored is the receiver's failure
            self._blame(rows[0], error, alone=len(rows) == 1)
        for place in range(len(rows) if len(rows) > 1 else 0):
            self._score(rows[place : place + 1], Estimates.of([estimates[place]]))

    def _blame(self, row: int, error: Exception, alone: bool) -> None:
        """Note an error that is the receiver's doing. Any other ends the run."""
        where = f"the receiver {self._receiver.name!r} at trial {self._rows.trials[row]}"
        raise_unless_the_receivers(error, where)
        if alone:
            self._errors[int(row)] = f"{type(error).__name__}: {error}"

    def _keep(self, rows: Array, estimates: Estimates) -> None:
        """Enter these rows' figures, once all of them have been computed."""
        given, trials, points = self._rows, self._rows.trials[rows], self._rows.point[rows]
        scores = Scores(
            self._scorer, given.which[rows], given.noise[rows], estimates, self._receiver
        )
        records = measure(scores, self._metrics)
        records["seconds"] = self._seconds[rows]
        first = [
            int(place) for place in np.flatnonzero(trials == 0) if rows[place] not in self._errors
        ]
        pictures = {place: sample_trial(scores, place, self._batch.settle) for place in first}
        early = np.flatnonzero(trials < CURVE_TRIALS)
        if "learning" in self._metrics and estimates.trajectory and len(early):
            self._curves.update(
                zip(rows[early].tolist(), scores.learning_curves(early), strict=True)
            )
        for place, picture in pictures.items():
            self._outcomes[points[place]].sample_trial = picture.to_bytes()
        indices = trials - self._batch.trials.start
        for point, outcome in enumerate(self._outcomes):
            outcome.records[indices[points == point]] = records[points == point]
        for point, index, own in zip(
            points.tolist(), indices.tolist(), estimates.diagnostics, strict=True
        ):
            if own:
                note(self._outcomes[point].diagnostics, len(self._batch.trials), index, own)
