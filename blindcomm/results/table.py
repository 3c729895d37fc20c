"""The results table, from per-trial records."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from blindcomm.numerics.arrays import Array
from blindcomm.scoring.metrics import METRICS
from blindcomm.scoring.records import DIVERGED, FAILED, NOT_CONVERGED, STATUSES, UNTESTED

_FIGURES = (
    "trials",
    *(column for metric in METRICS.values() for column in metric.columns),
    *("stopped_by", "seconds", "not_converged", "diverged", "failed"),
    *("reduced", "semi_blind", "point"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def axis_names(manifest: dict[str, Any]) -> list[str]:
    """The axes besides the noise."""
    return [name for name in manifest["points"][0]["values"] if name not in _FIGURES]


def make_table(
    manifest: dict[str, Any], records: list[Array | None], exact: list[Array | None]
) -> pd.DataFrame:
    """A row for each receiver and point that has trials.

    `records` has an entry for each row, and so has `exact`: each trial's diagnostic of that name,
    by which a trellis search says whether it kept all its states.
    """
    lines = []
    for row, trials, whole in zip(manifest["rows"], records, exact, strict=True):
        if trials is not None:
            point = manifest["points"][row["point"]]
            values = {name: axis_cell(value) for name, value in point["values"].items()}
            stopped_by = row["stopped_by"] or "interrupted"
            marks = {"stopped_by": stopped_by, "semi_blind": row.get("semi_blind", False)}
            marks["reduced"] = np.nan if whole is None else np.count_nonzero(whole == 0)
            lines.append(point | values | row | _figures(trials, row) | marks)
    columns = ["receiver", "blind", "outputs", "snr_db", "ebn0_db", *axis_names(manifest)]
    return pd.DataFrame(lines, columns=[*columns, *_FIGURES])


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def defused(value: Any) -> Any:
        return (
            f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
        )

    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        safe[name] = table[name].map(defused)
    safe.to_csv(path, index=False, lineterminator="\n", encoding="utf-8", errors="replace")


def axis_cell(value: Any) -> Any:
    """A value of an axis as the table holds it."""
    return json.dumps(value) if isinstance(value, dict | list) or value is None else value


def _figures(records: Array, row: dict[str, Any]) -> dict[str, Any]:
    counts = np.bincount(records["status"], minlength=len(STATUSES)).tolist()
    figures = {
        "outputs": records["sinr_db"].shape[1],
        "trials": len(records),
        "seconds": float(records["seconds"].sum(dtype=float)),
        "not_converged": np.nan if counts[UNTESTED] else counts[NOT_CONVERGED],
        "diverged": counts[DIVERGED],
        "failed": counts[FAILED],
    }
    for metric in METRICS.values():
        figures.update(zip(metric.columns, metric.summary(records, row), strict=True))
    return figures
