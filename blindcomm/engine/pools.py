"""Where batches run: in this process, or in workers on this machine."""

import atexit
import gc
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import threading
import time
from abc import ABC, abstractmethod
from concurrent.futures import BrokenExecutor, Future
from numbers import Integral
from typing import Any

from blindcomm.engine.batch import Batch, run_batch, run_packed
from blindcomm.engine.libraries import library_versions
from blindcomm.inputs.errors import InputError, shown
from blindcomm.numerics.kernel_cache import is_empty
from blindcomm.results.outcome import Outcome

MAX_WORKERS = 1024

_ALONE_SECONDS = 1.0
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"  # Accelerate on macOS, which threadpoolctl cannot set
# The signals that a program brings on itself. Any other comes from outside.
_OWN_SIGNALS = ("SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE", "SIGILL", "SIGTRAP")
_RUN_ALONE = f"""
import contextlib, sys
with contextlib.suppress(Exception):
    from {run_packed.__module__} import run_packed
    run_packed(sys.stdin.buffer.read())
"""


class Pool(ABC):
    in_this_process = False
    """Whether no batch ever leaves this process."""

    @property
    @abstractmethod
    def workers(self) -> int:
        """How many batches can run at once."""

    @property
    def slots(self) -> int:
        """How many batches to keep in flight: enough that no worker waits for its next."""
        return 2 * self.workers

    @abstractmethod
    def submit(self, batch: Batch) -> Future[list[Outcome]]: ...

    @abstractmethod
    def is_death(self, error: BaseException) -> bool:
        """Whether a future's error means that its worker died."""

    @abstractmethod
    def is_crash(self, batch: Batch, error: BaseException) -> bool:
        """Whether the batch itself took its worker down, and not something outside it."""

    @abstractmethod
    def abandon(self) -> None:
        """Stop the batches that are still under way."""

    def close(self) -> None:  # noqa: B027  (local workers stay a while, ready for another run)
        """Release what the pool holds."""


class LocalPool(Pool):
    """Worker processes on this machine; a single worker is this process itself.

    With no number given it uses all cores, but only once a run has outlasted starting them.
    Code that `may_crash`, as a user's may, goes to workers from the start, and so does a run that
    has yet to be compiled. A worker of a `multiprocessing.Pool` may start no processes, so there
    all runs in this one.
    """

    def __init__(self, workers: int | None, may_crash: bool = False) -> None:
        if workers is not None and not (
            isinstance(workers, Integral) and 0 < workers <= MAX_WORKERS
        ):
            raise InputError(f"workers must be from 1 to {MAX_WORKERS}, got {shown(workers)}")
        if multiprocessing.current_process().daemon:
            workers = 1
        self.in_this_process = workers == 1
        self._workers = None if workers is None else int(workers)
        self._isolating = may_crash and workers is None
        self._alone_until = time.monotonic() + (-1 if may_crash or is_empty() else _ALONE_SECONDS)
        self._executor: Any = None
        if workers is None and is_empty() and self.workers > 1:
            self.executor().submit(library_versions)  # they import while this process plans

    @property
    def workers(self) -> int:
        if self._workers is None and time.monotonic() > self._alone_until:
            import loky

            self._workers = loky.cpu_count()
        return self._workers or 1

    @property
    def slots(self) -> int:
        return super().slots if self.workers > 1 else 1

    def submit(self, batch: Batch) -> Future[list[Outcome]]:
        future: Future[list[Outcome]] = Future()
        if self.workers == 1 and not self._isolating:
            future.set_result(run_batch(batch))
            return future
        import cloudpickle

        try:
            future = self.executor().submit(run_packed, cloudpickle.dumps(batch))
        except BrokenExecutor as error:
            future.set_exception(error)
        return future

    def executor(self) -> Any:
        """The running executor, or a new one if a worker of that has died."""
        import loky

        self._executor = loky.get_reusable_executor(
            self.workers, timeout=60, initializer=_prepare, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        return self._executor

    def is_death(self, error: BaseException) -> bool:
        return isinstance(error, BrokenExecutor)

    def is_crash(self, batch: Batch, error: BaseException) -> bool:
        import cloudpickle

        # loky gives the exit codes in its message alone, and on Windows not at all.
        if codes := re.findall(r"\b(SIG[A-Z]+|EXIT)\(-?\d+\)", str(error)):
            return {*codes} <= {"EXIT", *_OWN_SIGNALS}
        return crashes_alone(cloudpickle.dumps(batch))

    def abandon(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)


def crashes_alone(packed: bytes) -> bool:
    """Run a batch in a process whose exit code can be seen."""
    settings = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    command = [sys.executable, "-c", _RUN_ALONE]
    code = subprocess.run(command, input=packed, env=settings, capture_output=True).returncode
    return code > 0 or any(-code == getattr(signal, name, None) for name in _OWN_SIGNALS)


def _prepare(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    atexit.register(gc.freeze)  # a last search for garbage would keep the parent waiting

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
