"""Runs a plan into a store, going on from whatever the store already holds."""

import math
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from blindcomm.engine.cells import Cell, make_rows
from blindcomm.engine.dispatch import Dispatcher, Finished, Supervisor, retry_tasks
from blindcomm.engine.manifest import make_manifest, resume
from blindcomm.engine.pools import Pool
from blindcomm.numerics.arrays import Array
from blindcomm.results.store import Store
from blindcomm.scenario.plan import Plan
from blindcomm.scoring.records import FAILED

_MOST_CRASHES = 8  # new bursts that may each take a worker down before the run gives up


class Headway(NamedTuple):
    trials: int
    """Done, over all receivers and points."""
    expected: int
    """In all; a guess under a stop rule."""
    seconds_left: float
    """Of one worker's time; NaN before the first batch."""


class Sweep:
    """One run of a plan."""

    def __init__(self, plan: Plan, store: Store) -> None:
        self._plan, self._store, self._rows = plan, store, make_rows(plan)
        self._groups = list({row.group: None for row in self._rows})
        self._cells = [cell for group in self._groups for cell in group.cells.values()]
        self.notices = resume(store, plan, self._rows)
        self._failed: dict[Cell, Array] = {}
        for cell in self._cells:
            if (records := store.records(cell.key)) is None:
                continue
            if len(failed := np.flatnonzero(records["status"][: cell.most] == FAILED)):
                self._failed[cell] = failed
            else:
                cell.take(records)
        if count := sum(map(len, self._failed.values())):
            self.notices.append(f"Trying {count:,} burst(s) again that failed in an earlier run.")

    def headway(self) -> Headway:
        timed = [cell.cost for cell in self._cells if cell.cost]
        usual = sum(timed) / len(timed) if timed else math.nan
        counts = [(min(cell.done, most := cell.expected), most, cell.cost) for cell in self._cells]
        return Headway(
            sum(done for done, _, _ in counts),
            sum(most for _, most, _ in counts),
            sum((most - done) * (cost or usual) for done, most, cost in counts),
        )

    def run(self, pool: Pool, tick: Callable[[], None]) -> None:
        """Compute what is missing. `tick` is called after each batch, and often while waiting."""
        self._store.set_manifest(make_manifest(self._plan, self._rows))
        try:
            self._retry(pool, tick)
            dispatcher = Dispatcher(self._groups)
            with closing(Supervisor(pool, dispatcher.next_task, _MOST_CRASHES)) as supervisor:
                for finished in supervisor.finished():
                    self._keep(finished)
                    tick()
        finally:
            self._store.set_manifest(make_manifest(self._plan, self._rows))

    def _retry(self, pool: Pool, tick: Callable[[], None]) -> None:
        """Failed trials come first, because where a stop rule ends a point depends on them."""
        tasks, errors = retry_tasks(self._groups, self._failed), dict[Cell, tuple[int, str]]()
        with closing(Supervisor(pool, lambda _: next(tasks, None), math.inf)) as supervisor:
            for finished in supervisor.finished():
                for cell, outcome in finished:
                    outcome.is_retry, cell.cost = True, outcome.seconds / len(outcome.records)
                    if outcome.error:
                        error = outcome.first, outcome.error
                        errors[cell] = min(errors.get(cell, error), error)
                mended = [(c, o) for c, o in finished if (o.records["status"] != FAILED).any()]
                self._store.add((cell.key, cell.code, outcome) for cell, outcome in mended)
                tick()
        for cell in self._failed:
            if cell in errors:
                self._store.set_error(cell.key, errors[cell][1])
            if (records := self._store.records(cell.key)) is not None:
                cell.take(records)

    def _keep(self, finished: Finished) -> None:
        """Trials count only once they are stored, so that the manifest never claims lost ones."""
        for cell, outcome in finished:
            cell.hold(outcome)
        ready = [(cell, outcome) for cell in dict(finished) for outcome in cell.release()]
        self._store.add((cell.key, cell.code, outcome) for cell, outcome in ready)
        for cell, outcome in ready:
            cell.take(outcome.records)
