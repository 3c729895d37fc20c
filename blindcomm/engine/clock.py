"""A clock that stands still while kernels compile or load, which is no receiver's doing."""

import time

from numba.core import event

_COMPILING = event.TimingListener()
event.register("numba:compiler_lock", _COMPILING)


def working_time() -> float:
    """Seconds from an arbitrary start."""
    return time.perf_counter() - (float(_COMPILING.duration) if _COMPILING.done else 0.0)
