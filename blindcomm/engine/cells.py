"""The distinct pieces of work in a plan, and how far each has come."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

from blindcomm.engine.batch import Job
from blindcomm.engine.libraries import fingerprint
from blindcomm.engine.revisions import identifying_options, receivers_within, revision
from blindcomm.engine.stop_rule import Stopper
from blindcomm.link.burst import Link
from blindcomm.numerics.arrays import Array
from blindcomm.results.outcome import Outcome
from blindcomm.scenario.model import Scenario, StopRule
from blindcomm.scenario.plan import Plan
from blindcomm.scoring.metrics import DEFAULT_METRICS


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
