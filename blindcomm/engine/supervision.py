"""Keeps a pool busy, and finds the burst at fault when a worker dies."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import replace

from blindcomm.engine.cells import Cell
from blindcomm.engine.dispatch import Task
from blindcomm.engine.faults import machine_error
from blindcomm.engine.pools import Pool
from blindcomm.results.outcome import Outcome

_POLL_SECONDS = 0.25

Finished = list[tuple[Cell, Outcome]]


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
