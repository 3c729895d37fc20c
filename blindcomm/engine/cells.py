"""The distinct pieces of work in a plan, how far each has come, and when each has had enough."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

from blindcomm.engine.batch import Job
from blindcomm.engine.libraries import fingerprint
from blindcomm.engine.revisions import identifying_options, receivers_within, revision
from blindcomm.link.burst import Link
from blindcomm.numerics.arrays import Array
from blindcomm.results.outcome import Outcome
from blindcomm.scenario.model import Scenario, StopRule
from blindcomm.scenario.plan import Plan
from blindcomm.scoring.intervals import Tally
from blindcomm.scoring.metrics import DEFAULT_METRICS

_LEAST_BATCH = 8


class Stopper:
    """Takes a point's trials in order, and looks at them after fixed numbers of trials.

    The looks come at `min`, and then after each further eighth. They depend on nothing else, so
    workers, timing and interruptions cannot change where a point ends.
    """

    def __init__(self, trials: int | StopRule, fading: bool, acquires: bool) -> None:
        fixed = isinstance(trials, int)
        self._rule = StopRule(min=trials, max=trials) if isinstance(trials, int) else trials
        self._fixed, self._traits = fixed, (fading, acquires)
        self._tally, self._look = Tally(), self._rule.min
        self.expected = self._rule.max
        """A guess at the trials that the point will take."""
        self.stopped_by: str | None = None
        """`trials`, `precision` or `max`, once the point has ended."""

    @property
    def trials(self) -> int:
        """Those taken so far; none are taken after the end."""
        return self._tally.trials

    @property
    def most(self) -> int:
        return self.trials if self.stopped_by else self._rule.max

    def take(self, records: Array) -> None:
        """Take the next trials."""
        while len(records) and not self.stopped_by:
            room = self._look - self.trials
            self._tally, records = self._tally.plus(records[:room]), records[room:]
            if self.trials == self._look:
                self._decide()

    def _decide(self) -> None:
        rule, trials = self._rule, self.trials
        if self._fixed:
            self.stopped_by = "trials"
        elif self._tally.errors:
            low, high = self._tally.interval(*self._traits)
            excess = (high - low) / 2 / (rule.precision * self._tally.ber)
            self.expected = min(rule.max, int(trials * excess**2) + 1)
            self.stopped_by = "precision" if excess <= 1 else None
        if trials == rule.max:
            self.stopped_by = self.stopped_by or "max"
        self._look = min(trials + max(_LEAST_BATCH, trials // 8), rule.max)
        self.expected = trials if self.stopped_by else max(self.expected, self._look)


@dataclass(eq=False)
class Cell:
    """One receiver on one link at one noise level. Rows that agree in all three share it."""

    key: str
    """Its name in the store."""
    job: Job
    code: str
    """The revision of all that its trials depend on, as the run began."""
    cost: float = 0.0
    """Seconds a trial in the latest batch; 0 before the first."""
    stoppers: dict[int | StopRule, Stopper] = field(default_factory=dict)
    done: int = 0
    """Trials that are stored, from the first on and without a gap."""
    issued: int = 0
    """Trials that are stored or under way."""
    early: dict[int, Outcome] = field(default_factory=dict)
    """Outcomes that came before those of earlier trials."""

    @property
    def most(self) -> int:
        return max(stopper.most for stopper in self.stoppers.values())

    @property
    def expected(self) -> int:
        return max(stopper.expected for stopper in self.stoppers.values())

    def take(self, records: Array) -> None:
        """Count the next trials."""
        self.done += len(records)
        self.issued = max(self.issued, self.done)
        for stopper in self.stoppers.values():
            stopper.take(records)

    def hold(self, outcome: Outcome) -> None:
        """Keep an outcome until those of all earlier trials are there."""
        self.early[outcome.first] = outcome
        self.cost = outcome.seconds / len(outcome.records)

    def release(self) -> Iterator[Outcome]:
        """The held outcomes that follow the counted trials without a gap."""
        first = self.done
        while first in self.early:
            yield (outcome := self.early.pop(first))
            first += len(outcome.records)


@dataclass(eq=False)
class Group:
    """The cells that share their bursts."""

    index: int
    scenario: Scenario
    description: dict[str, Any]
    """The link and `settle`, as plain data."""
    cells: dict[str, Cell] = field(default_factory=dict)

    @cached_property
    def link(self) -> Link:
        return Link(self.scenario.link)


@dataclass(frozen=True, eq=False)
class Row:
    """A line of the results table."""

    label: str
    point: int
    group: Group
    cell: Cell
    stopper: Stopper


def make_rows(plan: Plan) -> list[Row]:
    """A row for each receiver and point, receiver by receiver."""
    groups: dict[str, Group] = {}
    rows, scenario, revision_of = [], None, cache(revision)
    for index, point in enumerate(plan.points):
        if point.scenario is not scenario:
            scenario = point.scenario
            description = {**scenario.description(), "settle": scenario.settle}
            link_key = fingerprint(json.dumps(description, sort_keys=True))
            group = groups.setdefault(link_key, Group(len(groups), scenario, description))
            options = {
                label: json.dumps(identifying_options(receiver), sort_keys=True)
                for label, receiver in scenario.receivers.items()
            }
        for label, receiver in point.scenario.receivers.items():
            job = Job(receiver, point.snr_db, point.scenario.measured)
            chosen = () if job.metrics == DEFAULT_METRICS else job.metrics
            key = fingerprint(link_key, options[label], f"{point.snr_db:.9f}", *chosen)
            code = revision_of(
                type(receiver), point.scenario.channel.name, receivers_within(receiver)
            )
            cell = group.cells.setdefault(key, Cell(key, job, code))
            trials, fading = point.scenario.trials, point.scenario.channel.random
            if trials not in cell.stoppers:
                cell.stoppers[trials] = Stopper(trials, fading, receiver.acquires)
            rows.append(Row(label, index, group, cell, cell.stoppers[trials]))
    order = {label: place for place, label in enumerate(dict.fromkeys(row.label for row in rows))}
    return sorted(rows, key=lambda row: order[row.label])
