"""Batches on a Dask cluster. A batch carries all it needs, so workers share no files."""

import math
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from typing import Any

from blindcomm.engine.batch import Batch, run_packed
from blindcomm.engine.libraries import package_version
from blindcomm.engine.pools import Pool, crashes_alone
from blindcomm.engine.revisions import draws
from blindcomm.inputs.errors import InputError, shown
from blindcomm.inputs.extras import import_extra
from blindcomm.results.outcome import Outcome

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2.0
_GONE = "the Dask scheduler is gone; the same command goes on from here"


class DaskPool(Pool):
    """Takes a scheduler's address, or a `Client`, which stays open afterwards."""

    def __init__(self, scheduler: Any, notify: Callable[[str], None]) -> None:
        distributed = import_extra("distributed", "cluster")
        self._own = isinstance(scheduler, str)
        if self._own:
            try:
                scheduler = distributed.Client(
                    scheduler, timeout=_CONNECT_SECONDS, set_as_default=False
                )
            except (OSError, ValueError) as error:
                raise InputError(f"no Dask scheduler at {shown(scheduler)}: {error}") from None
        elif not isinstance(scheduler, distributed.Client):
            raise InputError(f"expected an address or a Dask Client, got {shown(scheduler)}")
        self._client, self._deaths = scheduler, (distributed.KilledWorker,)
        self._executor = scheduler.get_executor(pure=False)
        self._threads, self._counted, self._notify = 1, -math.inf, notify
        try:
            self._check_installed()
        except BaseException:
            self.close()
            raise

    @property
    def workers(self) -> int:
        if self._client.status != "running":
            raise OSError(_GONE)
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            try:
                threads = sum(self._client.nthreads().values())
            except OSError:
                raise OSError(_GONE) from None
            if self._threads and not threads:
                self._notify("The cluster has no workers; waiting for them.")
            self._threads, self._counted = threads, time.monotonic()
        return max(self._threads, 1)

    def submit(self, batch: Batch) -> Future[list[Outcome]]:
        import cloudpickle

        # As bytes, so that nothing is unpacked before the versions have been compared.
        packed = cloudpickle.dumps(batch)
        ours = package_version(), draws()
        future: Future[list[Outcome]] = self._executor.submit(_run, packed, *ours)
        return future

    def is_death(self, error: BaseException) -> bool:
        return isinstance(error, (*self._deaths, CancelledError))

    def is_crash(self, batch: Batch, error: BaseException) -> bool:
        """Dask does not say how a worker died, so a worker runs the batch in a child process."""
        import cloudpickle

        try:
            return bool(self._executor.submit(crashes_alone, cloudpickle.dumps(batch)).result())
        except (*self._deaths, CancelledError):
            return False

    def abandon(self) -> None:
        if self._client.status == "running":
            self._executor.shutdown(wait=False)

    def close(self) -> None:
        if self._own:
            self._client.close()

    def _check_installed(self) -> None:
        try:
            self._client.run_on_scheduler(package_version)
            answers = self._client.run(package_version, on_error="return").values()
        except ImportError as error:
            answers = [error]
        for answer in answers:
            if isinstance(answer, ImportError):
                raise InputError(f"install blindcomm for the Dask scheduler and workers: {answer}")


def _run(packed: bytes, version: str, drawn: str) -> list[Outcome]:
    if version != package_version():
        raise InputError("a Dask worker has another version of blindcomm; install the same on all")
    if drawn != draws():
        raise InputError("a Dask worker's NumPy draws other numbers; install the same on all")
    return run_packed(packed)
