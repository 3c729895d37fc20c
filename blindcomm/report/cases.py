"""The single bursts that a report singles out."""

import shlex
from typing import Any, NamedTuple

import numpy as np

from blindcomm.report.comparison import Comparison
from blindcomm.report.pairs import losses
from blindcomm.report.wording import place_text
from blindcomm.scoring.glimpse import Glimpse
from blindcomm.scoring.records import STATUSES

_WORST = 3
_MOST_GLIMPSES = 24


class Trial(NamedTuple):
    number: int
    record: Any
    status: str
    command: str


class Worst(NamedTuple):
    label: str
    place: str
    trials: list[Trial]


def worst_trials(comparison: Comparison) -> list[Worst]:
    """For each receiver that erred, its worst bursts where noise explains them least."""
    table, found = comparison.table, []
    for label, rows in table[(table["bit_errors"] > 0) | (table["bits"] == 0)].groupby(
        "label", sort=False
    ):
        quiet = rows[rows[comparison.noise] == rows[comparison.noise].max()]
        row = quiet.sort_values(["ber", "sinr_db"], ascending=[False, True]).iloc[0]
        run, by_ber = comparison.runs[row["run"]], bool(row["bits"])
        records = run.records(row["receiver"], row["point"])
        order = np.argsort(-losses(records, by_ber), kind="stable")[:_WORST]
        words = ["blindcomm", "replay", str(run.folder or "DIR"), "--receiver", row["receiver"]]
        start = shlex.join([*words, "--point", str(row["point"]), "--trial"])
        trials = [
            Trial(k, records[k], STATUSES[records[k]["status"]], f"{start} {k}")
            for k in order.tolist()
            if records[k]["bit_errors"] or not by_ber
        ]
        axes = dict.fromkeys([*comparison.varying, comparison.noise])
        found.append(Worst(label, place_text((axis, row[axis]) for axis in axes), trials))
    return found


def first_bursts(comparison: Comparison) -> list[tuple[str, dict[str, Glimpse]]]:
    """Trial 0 at the highest SNR by label, for the first few places of the sweep."""
    found: list[tuple[str, dict[str, Glimpse]]] = []
    for panel in comparison.quiet_panels:
        if sum(len(glimpses) for _, glimpses in found) >= _MOST_GLIMPSES:
            break
        stored = {
            row.label: comparison.runs[row.run].glimpses.get((row.receiver, row.point))
            for row in panel.table.itertuples()
        }
        if glimpses := {label: Glimpse.from_bytes(data) for label, data in stored.items() if data}:
            found.append((panel.title, glimpses))
    return found
