"""The figures that are kept of each trial."""

from functools import cache

import numpy as np

# A record's `status` is an index into this. `failed` means that the receiver raised an error.
STATUSES = ("converged", "not converged", "diverged", "failed")
DIVERGED, FAILED = 2, 3


@cache
def record_type(outputs: int, sources: int) -> np.dtype[np.void]:
    """One trial of a receiver that is scored on `outputs` of a link's `sources`."""
    return np.dtype(
        [
            ("bits", "<i8"),
            ("bit_errors", "<i8"),
            ("symbols", "<i8"),
            ("symbol_errors", "<i8"),
            ("lost", "u1"),
            ("status", "u1"),
            ("isi", "<f4"),  # a power ratio, the mean over outputs; NaN without a linear filter
            ("sinr_db", "<f4", (outputs,)),
            ("energy", "<f4", (sources,)),  # that a symbol leaves at all sensors together
            ("seconds", "<f4"),
        ]
    )
