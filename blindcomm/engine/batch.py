"""A run of trials: the unit of work that a worker is given."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from blindcomm.engine.clock import working_time
from blindcomm.link.burst import RECEIVER, Burst, Link, generator, noise_density
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.contract import Estimate, Observation, Receiver
from blindcomm.receivers.references.base import Reference, Truth
from blindcomm.scoring.glimpse import glimpse
from blindcomm.scoring.records import record_type
from blindcomm.scoring.scorer import Scorer, scored_outputs

CURVE_TRIALS = 100  # the first trials of each point keep their learning curves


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


@dataclass(eq=False)
class Outcome:
    """What one job of a batch gave."""

    first: int
    records: Array
    curves: list[Array] = field(default_factory=list)
    """(2, snapshots) for each trial that has a learning curve."""
    glimpse: bytes | None = None
    """A picture of trial 0, for the report."""
    error: str | None = None
    """The first error that the receiver raised."""
    seconds: float = 0.0
    """With its share of making and scoring the bursts."""


def run_batch(batch: Batch) -> list[Outcome]:
    """Run every job on every trial. The figures do not depend on how trials are batched."""
    began, sources = working_time(), len(batch.link.alphabets)
    kinds = [record_type(scored_outputs(job.receiver, sources), sources) for job in batch.jobs]
    outcomes = [Outcome(batch.trials.start, np.zeros(len(batch.trials), kind)) for kind in kinds]
    with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
        for trial in batch.trials:
            _run_trial(batch, batch.link.burst(trial), outcomes)
    own = [float(outcome.records["seconds"].sum()) for outcome in outcomes]
    shared = max(working_time() - began - sum(own), 0) / len(own)
    for outcome, seconds in zip(outcomes, own, strict=True):
        outcome.seconds = seconds + shared
    return outcomes


def observe(burst: Burst, snr_db: float) -> Observation:
    """What a receiver gets of a burst."""
    return Observation(burst.received(snr_db), burst.link.spec.sps, burst.link.alphabets)


def receive(job: Job, burst: Burst, observation: Observation) -> Estimate:
    """Run a receiver. This is the one place where a reference is handed the truth."""
    if isinstance(job.receiver, Reference):
        return job.receiver.receive_informed(observation, Truth(burst, noise_density(job.snr_db)))
    return job.receiver.receive(observation, generator(burst.link.spec.seed, burst.trial, RECEIVER))


@cache
def _thread_pools() -> Any:
    """Threads would round sums differently. SciPy has a BLAS of its own, so it is loaded first."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def _run_trial(batch: Batch, burst: Burst, outcomes: list[Outcome]) -> None:
    scorer, observation, level = Scorer(burst, batch.settle), None, None
    for job, outcome in zip(batch.jobs, outcomes, strict=True):
        if observation is None or job.snr_db != level:
            observation, level = observe(burst, job.snr_db), job.snr_db
        began = working_time()
        try:
            if batch.crash:
                raise ChildProcessError(batch.crash)
            estimate = receive(job, burst, observation)
            seconds = working_time() - began
            score = scorer.score(estimate, job.receiver)
            if burst.trial < CURVE_TRIALS and estimate.trajectory is not None:
                outcome.curves.append(scorer.learning_curve(estimate, job.receiver))
            if burst.trial == 0:
                outcome.glimpse = glimpse(burst, estimate, score, batch.settle).to_bytes()
        except Exception as error:  # whatever a receiver raises costs it this burst alone
            seconds, score = working_time() - began, scorer.score(None, job.receiver)
            message = f"trial {burst.trial}: {type(error).__name__}: {error}"
            outcome.error = outcome.error or message[:500]
        outcome.records[burst.trial - outcome.first] = scorer.record(score, max(seconds, 0))
