"""The single bursts that a report singles out."""

import math
import shlex
from typing import Any, NamedTuple

import numpy as np

from blindcomm.results.comparison import Comparison
from blindcomm.results.ranking import losses
from blindcomm.results.wording import place_text
from blindcomm.scoring.records import STATUSES
from blindcomm.scoring.sample_trial import MOST_OUTPUTS, SampleTrial

_WORST = 3
_MOST_OUTPUTS = 240  # each takes some 6 kB of the page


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
        words += run.plugin_arguments(row["receiver"])
        start = shlex.join([*words, "--point", str(row["point"]), "--trial"])
        trials = [
            Trial(k, records[k], STATUSES[records[k]["status"]], f"{start} {k}")
            for k in order.tolist()
            if records[k]["bit_errors"] or not by_ber
        ]
        axes = dict.fromkeys([*comparison.varying, comparison.noise])
        found.append(Worst(label, place_text((axis, row[axis]) for axis in axes), trials))
    return found


class FirstBurst(NamedTuple):
    title: str
    sample_trials: dict[str, SampleTrial]
    """By label."""
    quietest: bool
    """Whether it is at the highest finite SNR."""


def first_bursts(comparison: Comparison) -> list[FirstBurst]:
    """Trial 0 at each place of the sweep; of very many places, some that are evenly spread."""
    table, noise = comparison.table, comparison.noise
    axes = [*(axis for axis in comparison.varying if axis != noise), noise]
    places = comparison.split(axes)
    step = math.ceil(table["outputs"].clip(upper=MOST_OUTPUTS).sum() / _MOST_OUTPUTS) or 1
    highest, found = comparison.quietest(table)[noise].max(), []
    for panel in places[(len(places) - 1) % step :: step]:
        stored = {
            row.label: comparison.runs[row.run].sample_trials.get((row.receiver, row.point))
            for row in panel.table.itertuples()
        }
        if trials := {
            label: SampleTrial.from_bytes(data) for label, data in stored.items() if data
        }:
            found.append(FirstBurst(panel.title, trials, panel.place[noise] == highest))
    return found
