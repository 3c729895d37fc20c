"""One burst of a scenario as SigMF, with the sent symbols beside it."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from blindcomm.link.burst import Link
from blindcomm.numerics.arrays import Array
from blindcomm.recordings.writers import SIGMF_SUFFIXES, Output, check_target, write
from blindcomm.scenario.plan import Point

_PEAK = 0.9  # of a converter's full scale


def export_burst(point: Point, trial: int, path: Path, sample_rate: float) -> Path:
    """Write what the receivers get in one trial; returns the name of the sent symbols' file."""
    check_target(path, SIGMF_SUFFIXES)
    scenario = point.scenario
    burst = Link(scenario).burst(trial)
    samples = burst.received(point.snr_db)
    scale = _PEAK / float(np.abs(samples).max())
    fields: dict[str, Any] = {
        "modulations": [alphabet.name for alphabet in scenario.alphabets],
        "seed": scenario.seed,
        "trial": trial,
    }

    def output(values: Array, rate: float, what: str, **more: Any) -> Output:
        dtype = np.dtype(np.float32 if scenario.real else np.complex64)
        values = values.real if scenario.real else values
        return Output(
            what,
            (len(values), values.shape[1]),
            dtype,
            lambda: iter([values]),
            rate,
            f"{what} of the scenario {scenario.name}",
            fields=fields | more,
        )

    sent = path.with_stem(f"{path.stem}-sent")
    noise = {"snr_db": point.snr_db} if np.isfinite(point.snr_db) else {}
    received = output(
        samples * scale, sample_rate, "Samples", sps=scenario.sps, scale=scale, **noise
    )
    with ExitStack() as pending:
        write(path, received, pending)
        write(sent, output(burst.symbols, sample_rate / scenario.sps, "Sent symbols"), pending)
    return sent
