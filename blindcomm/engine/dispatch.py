"""Cuts the work into batches, keeps a pool busy, and finds the burst that makes a worker die."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass, replace

import numpy as np

from blindcomm.engine.batch import Batch
from blindcomm.engine.cells import Cell, Group
from blindcomm.engine.faults import machine_error
from blindcomm.engine.pools import Pool
from blindcomm.numerics.arrays import Array
from blindcomm.results.outcome import Outcome

# Long enough that sending and storing a batch cost little, short enough that little is ever lost.
_SECONDS = 0.5
# On a large cluster batches grow, so that the one process that stores them keeps up.
_MOST_BATCHES_A_SECOND = 40
# A long burst is worth sharing among several points, however long its batch then takes.
_SECONDS_A_SAMPLE = 1e-6
_UNTIMED_CELLS = 8  # in one batch, since any of them may be slow
_POLL_SECONDS = 0.25

Finished = list[tuple[Cell, Outcome]]


@dataclass(frozen=True, eq=False)
class Task:
    batch: Batch
    cells: tuple[Cell, ...]
    """One for each job of the batch."""

    def halves(self) -> list["Task"]:
        """The same work as two tasks; none where it is one receiver on one burst."""
        batch, trials = self.batch, self.batch.trials
        size = len(self.cells) if len(self.cells) > 1 else len(trials)
        parts = [slice(size // 2), slice(size // 2, None)] if size > 1 else []
        if len(self.cells) > 1:
            return [Task(replace(batch, jobs=batch.jobs[p]), self.cells[p]) for p in parts]
        return [Task(replace(batch, trials=trials[p]), self.cells) for p in parts]


class Dispatcher:
    """Takes the groups in turn, so that an interrupted run has something to show at each point."""

    def __init__(self, groups: Iterable[Group]) -> None:
        self._groups = deque(groups)

    def next_task(self, workers: int) -> Task | None:
        """The next piece of work, or None once all has been handed out."""
        while self._groups:
            group = self._groups.popleft()
            if cells := [cell for cell in group.cells.values() if cell.issued < cell.most]:
                self._groups.append(group)
                return _task(group, cells, workers)
        return None


def _task(group: Group, cells: list[Cell], workers: int) -> Task:
    first = min(cell.issued for cell in cells)
    seconds = max(
        _SECONDS, workers / _MOST_BATCHES_A_SECOND, _SECONDS_A_SAMPLE * group.link.samples
    )
    chosen, cost = list[Cell](), 1e-9
    for cell in cells:
        # Receivers may have yet to be compiled, so their first trials go to different workers.
        apart = not first and chosen and cell.job.receiver is not chosen[0].job.receiver
        if cell.issued == first and cost < seconds and not apart:
            chosen.append(cell)
            cost += cell.cost or seconds / _UNTIMED_CELLS
    # Stop where other cells stand, so that they share bursts from there on.
    last = min(cell.most if cell.issued == first else cell.issued for cell in cells)
    share = math.ceil((max(cell.expected for cell in chosen) - first) / workers)
    even = (last - first) / max((last - first) * cost // seconds, 1)  # so that no stub is left
    count = max(1, min(math.ceil(even), max(share, first // 8), 64 * first))
    for cell in chosen:
        cell.issued += count
    jobs = tuple(cell.job for cell in chosen)
    batch = Batch(group.link, group.scenario.settle, range(first, first + count), jobs)
    return Task(batch, tuple(chosen))


def retry_tasks(groups: Iterable[Group], failed: Mapping[Cell, Array]) -> Iterator[Task]:
    """The work of trying these trials of each cell again, in runs of consecutive ones."""
    for group in groups:
        for cell in filter(failed.__contains__, group.cells.values()):
            for run in np.split(failed[cell], np.flatnonzero(np.diff(failed[cell]) > 1) + 1):
                left = range(int(run[0]), int(run[-1]) + 1)
                while left:
                    count = math.ceil(_SECONDS / (cell.cost or _SECONDS))
                    batch = Batch(group.link, group.scenario.settle, left[:count], (cell.job,))
                    yield Task(batch, (cell,))
                    left = left[count:]


class Supervisor:
    """Runs the tasks that `next_task` gives for a number of workers, until it gives None.

    `most_crashes` bursts may each take a worker down before the run gives up.
    """

    def __init__(
        self, pool: Pool, next_task: Callable[[int], Task | None], most_crashes: float
    ) -> None:
        self._pool, self._next_task, self._crashes_left = pool, next_task, most_crashes
        self._flying: dict[Future[list[Outcome]], Task] = {}
        self._suspects: deque[Task] = deque()
        self._isolated: Task | None = None

    def finished(self) -> Iterator[Finished]:
        """Yields what has finished since the last time, and yields often while waiting."""
        while self._fill():
            done, _ = wait(self._flying, _POLL_SECONDS, FIRST_COMPLETED)
            yield [pair for future in done for pair in self._collect(future)]

    def close(self) -> None:
        """Stop whatever is still under way."""
        if self._flying:
            self._pool.abandon()

    def _fill(self) -> bool:
        """Keep the pool busy; returns whether anything is under way.

        A worker's death takes other batches with it, so all of those run again one at a time.
        """
        pool, slots = self._pool, self._pool.slots
        if self._suspects and not self._flying:
            self._isolated = self._suspects.popleft()
            self._flying[pool.submit(self._isolated.batch)] = self._isolated
        while len(self._flying) < slots and not (self._suspects or self._isolated):
            if (task := self._next_task(pool.workers)) is None:
                break
            self._flying[pool.submit(task.batch)] = task
        return bool(self._flying)

    def _collect(self, future: Future[list[Outcome]]) -> Finished:
        error = CancelledError() if future.cancelled() else future.exception()
        if error is not None and not self._pool.is_death(error):
            raise error
        task = self._flying.pop(future)
        alone, self._isolated = task is self._isolated, None
        if error is None:
            return list(zip(task.cells, future.result(), strict=True))
        if alone:
            self._suspects.extendleft(reversed(task.halves() or [self._crashed(task, error)]))
        else:
            self._suspects.append(task)
        return []

    def _crashed(self, task: Task, error: BaseException) -> Task:
        """The task that records a burst which takes its worker down as lost."""
        self._crashes_left -= 1
        receiver = f"the receiver {task.batch.jobs[0].receiver.name!r}"
        if not self._pool.is_crash(task.batch, error):
            why = "the system killed its worker, as it does when memory runs out"
            raise machine_error(f"{receiver} at trial {task.batch.trials.start}", why)
        if task.batch.crash or self._crashes_left < 0:
            raise OSError(f"workers keep dying in {receiver}: {error}")
        return Task(replace(task.batch, crash="the worker process died"), task.cells)
