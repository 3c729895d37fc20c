"""Tells what a receiver did to a burst from what happened to the run.

Only the first may become a stored figure. An interruption or a fault of the machine ends the run.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import Any

# A full disk, no memory left, a library that is missing, and a fault within Python or numba.
_OF_THE_MACHINE = (OSError, MemoryError, ImportError, SystemError)
_MOST_CAUSES = 100  # a chain of causes can be a circle

_INTERRUPTIONS: list[BaseException] = []
_REMINDERS: list[threading.Timer] = []
_REMINDER_SECONDS = 0.1


class MachineError(OSError):
    """A fault that says nothing of the receiver, or of the burst."""


@contextmanager
def interruptible() -> Iterator[None]:
    """Ends with whatever the handler of SIGINT or SIGTERM raised, even if that got lost.

    Compiled code turns a `KeyboardInterrupt` into a `SystemError`, a callback from C drops it,
    and a user's bare `except` swallows it.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    given = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    handlers = {number: handler for number, handler in given.items() if callable(handler)}
    try:
        for number, handler in handlers.items():
            signal.signal(number, partial(_noting, handler))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        try:
            raise_if_interrupted()
        finally:
            _INTERRUPTIONS.clear()


def _noting(handler: Callable[..., Any], number: int, frame: FrameType | None) -> None:
    try:
        handler(number, frame)
    except BaseException as error:
        _INTERRUPTIONS.append(error)
        # Where no kernel is loaded, none is running, and importing numba would take a second.
        internals: Any = sys.modules.get("blindcomm.numerics.numba_internals")
        if not (hasattr(internals, "is_making_results") and internals.is_making_results(frame)):
            raise
        _REMINDERS.append(threading.Timer(_REMINDER_SECONDS, _thread.interrupt_main, [number]))
        _REMINDERS[-1].start()


def raise_if_interrupted() -> None:
    """Within `interruptible`, act now on an interruption that got lost."""
    while _REMINDERS:
        _REMINDERS.pop().cancel()
    if _INTERRUPTIONS:
        raise _INTERRUPTIONS[0] from None


def raise_unless_the_receivers(error: Exception, where: str) -> None:
    """Returns only for an error that counts against the receiver which raised it."""
    raise_if_interrupted()
    causes: list[BaseException] = [error]
    while len(causes) < _MOST_CAUSES and (cause := causes[-1].__cause__ or causes[-1].__context__):
        causes.append(cause)
    if any(isinstance(cause, KeyboardInterrupt) for cause in causes):
        raise KeyboardInterrupt from None
    for cause in causes:
        if isinstance(cause, MachineError):
            raise cause
        if isinstance(cause, _OF_THE_MACHINE):
            raise machine_error(where, f"{type(cause).__name__}: {cause}") from error
        if cause.__cause__ is None:  # any further one was handled, and only came before
            return


def machine_error(where: str, what: str) -> MachineError:
    return MachineError(
        f"the run stopped in {where}: {what.rstrip(': .')}. That burst is not counted. Stored "
        "trials are kept, and the same command goes on from them"
    )
