"""A run of trials: the unit of work that a worker is given."""

import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from blindcomm.engine import receiving
from blindcomm.engine.faults import (
    interruptible,
    machine_error,
    raise_if_interrupted,
    raise_unless_the_receivers,
)
from blindcomm.engine.libraries import library_versions
from blindcomm.engine.receiving import LANES, held_bytes, is_batched, layout_of, observe, receive
from blindcomm.inputs.errors import InputError
from blindcomm.link.burst import Burst, Link
from blindcomm.numerics.numba_internals import working_time
from blindcomm.receivers.contract import Estimate, Layout, Receiver
from blindcomm.results.diagnostics import note
from blindcomm.results.outcome import Outcome
from blindcomm.scoring.records import record_type
from blindcomm.scoring.sample_trial import sample_trial
from blindcomm.scoring.scorer import Scorer, scored_outputs

CURVE_TRIALS = 100  # the first trials of each point keep their learning curves

# More than a register's worth of bursts are held only while they fit the processor's caches. In a
# sweep of `cma` over 1,000 symbols, 32 observations a call took 12% less time than 16.
_CACHED_BYTES = 1 << 23


class Job(NamedTuple):
    """One receiver at one noise level."""

    receiver: Receiver
    snr_db: float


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

    It keeps blocks up to the size of the largest that it has seen freed, to a limit of 32 MiB.
    This one is never touched, so it costs no memory.
    """
    np.empty(30 << 20, np.uint8)


class _Case(NamedTuple):
    """One burst at one noise level, and where its figures go."""

    burst: Burst
    scorer: Scorer
    snr_db: float
    outcome: Outcome


class _Curve:
    """One receiver at all its noise levels in a batch."""

    def __init__(
        self, batch: Batch, receiver: Receiver, points: list[tuple[float, Outcome]]
    ) -> None:
        layout = layout_of(batch.link)
        self._batch, self._receiver, self._layout, self._points = batch, receiver, layout, points
        self._batched = not batch.crash and is_batched(receiver, layout)
        self._width = _width(receiver, layout, len(points)) if self._batched else 1

    def bursts_wanted(self) -> int:
        """Enough to fill the receiver's width with whole registers, as far as memory allows."""
        step = LANES // math.gcd(LANES, len(self._points)) if self._batched else 1
        count = step * math.ceil(self._width / len(self._points) / step)
        room = receiving.MOST_HELD_BYTES - held_bytes(self._layout, 0, self._width)
        return max(min(count, room // held_bytes(self._layout, 1, 0)), 1)

    def run(self, scored_bursts: list[tuple[Burst, Scorer]]) -> None:
        cases = [_Case(*pair, *point) for pair in scored_bursts for point in self._points]
        for start in range(0, len(cases), self._width):
            self._run_together(cases[start : start + self._width])

    def _run_together(self, cases: Sequence[_Case]) -> None:
        if self._batch.crash:
            self._keep_failure(cases[0], f"ChildProcessError: {self._batch.crash}", 0)
            return
        receiver, (bursts, _, snrs_db, _) = self._receiver, zip(*cases, strict=True)
        observations = [observe(receiver, c.burst, c.snr_db, self._batched) for c in cases]
        began, settle = working_time(), self._batch.settle
        try:
            estimates = receive(receiver, bursts, snrs_db, observations, self._batched, settle)
        except Exception as error:  # whatever a receiver raises costs it that burst alone
            message = self._blamed(cases[0], error)
        else:
            seconds = max(working_time() - began, 0) / len(cases)
            raise_if_interrupted()
            for case, estimate in zip(cases, estimates, strict=True):
                self._keep(case, estimate, seconds)
            return
        if len(cases) == 1:
            self._keep_failure(cases[0], message, max(working_time() - began, 0))
        else:
            for case in cases:
                self._run_together([case])

    def _keep(self, case: _Case, estimate: Estimate, seconds: float) -> None:
        burst, scorer, _, outcome = case
        index, curve, picture = burst.trial - outcome.first, None, None
        try:
            score = scorer.score(estimate, self._receiver, case.snr_db)
            if burst.trial < CURVE_TRIALS and estimate.trajectory is not None:
                curve = scorer.learning_curve(estimate, self._receiver)
            if burst.trial == 0:
                picture = sample_trial(burst, estimate, score, self._batch.settle).to_bytes()
            outcome.records[index] = scorer.record(score, seconds)
            note(outcome.diagnostics, len(outcome.records), index, estimate.diagnostics)
        except Exception as error:  # an estimate that cannot be scored is the receiver's failure
            self._keep_failure(case, self._blamed(case, error), seconds)
            return
        if curve is not None:
            outcome.curves.append(curve)
        outcome.sample_trial = picture or outcome.sample_trial

    def _blamed(self, case: _Case, error: Exception) -> str:
        """The error's message, if it is the receiver's doing. Any other ends the run."""
        where = f"the receiver {self._receiver.name!r} at trial {case.burst.trial}"
        raise_unless_the_receivers(error, where)
        return f"{type(error).__name__}: {error}"

    def _keep_failure(self, case: _Case, message: str, seconds: float) -> None:
        burst, scorer, _, outcome = case
        outcome.error = outcome.error or f"trial {burst.trial}: {message}"[:500]
        score = scorer.score(None, self._receiver, case.snr_db)
        outcome.records[burst.trial - outcome.first] = scorer.record(score, seconds)


def _width(receiver: Receiver, layout: Layout, points: int) -> int:
    """How many observations a batched receiver gets in one call."""
    width = LANES
    while held_bytes(layout, math.ceil(2 * width / points), 2 * width) <= _CACHED_BYTES:
        width *= 2
    while held_bytes(layout, 1, width) > receiving.MOST_HELD_BYTES:
        width -= 1
    return min(width, receiver.bursts_at_once(layout))


def _run_trials(batch: Batch, outcomes: list[Outcome]) -> None:
    """A few bursts at a time are drawn once, and go to every receiver at every noise level."""
    points: dict[int, tuple[Receiver, list[tuple[float, Outcome]]]] = {}
    for (receiver, snr_db), outcome in zip(batch.jobs, outcomes, strict=True):
        points.setdefault(id(receiver), (receiver, []))[1].append((snr_db, outcome))
    curves = [_Curve(batch, *pair) for pair in points.values()]
    count = max(curve.bursts_wanted() for curve in curves)
    for start in range(0, len(batch.trials), count):
        bursts = map(batch.link.burst, batch.trials[start : start + count])
        scored_bursts = [(burst, Scorer(burst, batch.settle)) for burst in bursts]
        for curve in curves:
            curve.run(scored_bursts)
        del scored_bursts  # or two sets of bursts would be held while the next is drawn
