"""One stored trial, made and received again."""

import traceback
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from blindcomm.engine.faults import interruptible, raise_unless_the_receivers
from blindcomm.engine.receiving import FAILURE, Reception
from blindcomm.inputs.errors import InputError, shown
from blindcomm.link.burst import Link
from blindcomm.link.received import Burst
from blindcomm.link.spec import LinkSpec
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.contract import Estimate
from blindcomm.receivers.convergence.verdict import judged
from blindcomm.receivers.registry import make_receiver
from blindcomm.results.stored import StoredRun, receiver_options
from blindcomm.results.wording import place_text
from blindcomm.scoring.burst_score import Score, scores_of
from blindcomm.scoring.records import STATUSES, UNTESTED


@dataclass(frozen=True, eq=False)
class Replay:
    title: str
    estimate: Estimate | None
    """None where the receiver raised an error."""
    error: str | None
    """That error's traceback."""
    score: Score
    learning: Array | None
    """(2, snapshots): symbols seen, and the ISI by then."""
    stored: Any
    """The record of the run."""

    @property
    def status(self) -> str:
        return self.estimate.status if self.estimate else "failed"

    @property
    def as_stored(self) -> bool:
        """Whether today's code gives what the run gave, as far as the run measured it."""
        stored, levels = self.stored, [source.sinr_db for source in self.score.sources]
        return bool(
            (self.score.bit_errors == stored["bit_errors"] or not stored["bits"])
            and stored["status"] in (STATUSES.index(self.status), UNTESTED)
            and np.isclose(levels, stored["sinr_db"], atol=0.01)[~np.isnan(stored["sinr_db"])].all()
        )


def replay(results: StoredRun, label: str, point: int, trial: int) -> Replay:
    """It needs the store and this one receiver, and none of the scenario's others."""
    records = results.records(label, point)
    if not (isinstance(trial, Integral) and 0 <= trial < len(records)):
        last = len(records) - 1
        raise InputError(f"no trial {shown(trial)} at point {point}; it has 0 to {last}")
    point, trial = int(point), int(trial)
    place = results.manifest["points"][point]
    link = dict(results.manifest["links"][place["link"]])
    settle = link.pop("settle")
    try:
        burst = Burst(Link(LinkSpec.parse(link)).burst(trial), place["snr_db"], settle)
        options = receiver_options(results, label, point)
        receiver = make_receiver(options.pop("type"), options)
    except InputError as problem:
        raise InputError(f"{results.folder}: cannot make this trial again: {problem}") from None
    reception = Reception(receiver, burst.drawn.stack, [burst.snr_db], settle)
    estimate: Estimate | None
    error = learning = None
    with interruptible(), threadpool_limits(1), np.errstate(all="ignore"):
        try:
            estimate = reception.receive(slice(1))[0]
            if receiver.blind:
                estimate = judged(estimate, reception.observations[0], settle)
            score = Score(estimate, burst, receiver)
        except Exception as raised:  # shown as what the receiver did with the burst
            raise_unless_the_receivers(raised, f"the receiver {receiver.name!r}")
            estimate, error, score = None, traceback.format_exc(), Score(FAILURE, burst, receiver)
        if estimate and estimate.trajectory:
            learning = scores_of(estimate, burst, receiver).learning_curves(np.arange(1))[0]
    noise = results.manifest["noise_axis"]
    where = place_text([*place["values"].items(), (noise, place[noise])])
    title = f"{label}, point {point} ({where}), trial {trial}"
    return Replay(title, estimate, error, score, learning, records[trial])
