"""The results of one or more runs, arranged as curves in panels."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from blindcomm.inputs.arrays import as_vector
from blindcomm.inputs.errors import InputError, shown, unknown
from blindcomm.inputs.numbers import rounded_together
from blindcomm.results.stored import StoredRun, receiver_options
from blindcomm.results.table import axis_cell, axis_names
from blindcomm.results.wording import NOISE_NAMES, place_text
from blindcomm.scenario.nested import look_up, resolve

MOST_PANELS = 12


class Panel(NamedTuple):
    """The rows that agree on some axes."""

    place: dict[str, Any]
    table: pd.DataFrame

    @property
    def title(self) -> str:
        return place_text(self.place.items())


class Comparison:
    """One table of all runs. `run` numbers them, and `label` tells their receivers apart."""

    def __init__(
        self,
        runs: Sequence[StoredRun],
        where: Mapping[str, Any] | None = None,
        x: str | None = None,
    ) -> None:
        self.runs, self.names = runs, _names(runs)
        further = list(dict.fromkeys(name for run in runs for name in axis_names(run.manifest)))
        tables = [self._table(index, further) for index in range(len(runs))]
        table = pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)
        self.noise: str = runs[0].manifest["noise_axis"]
        if x is not None and x not in (*NOISE_NAMES, *further):
            raise InputError(unknown("axis", x, [*NOISE_NAMES, *further]))
        if x == "ebn0_db" and table[x].isna().any():
            raise InputError("these sources send no bits, so there is no ebn0_db; use snr_db")
        if x in NOISE_NAMES:
            self.noise = x
        if table[self.noise].isna().any():
            self.noise = "snr_db"
        self.labels: list[str] = list(dict.fromkeys(table["label"]))
        self.table = table = _chosen(table, where or {}, ["receiver", *NOISE_NAMES, *further])
        counts = {axis: table[axis].nunique() for axis in (self.noise, *further)}
        usual = self.noise if counts[self.noise] > 2 else max(counts, key=counts.__getitem__)
        self.x: str = x or usual
        """The axis that curves run along."""
        self.varying = [axis for axis in (*further, self.noise) if counts[axis] > 1]

    @property
    def title(self) -> str:
        return ", ".join(self.names)

    @property
    def unfinished(self) -> bool:
        return any(not row["stopped_by"] for run in self.runs for row in run.manifest["rows"])

    @cached_property
    def panels(self) -> list[Panel]:
        """One for each combination of the other axes. The noise is named even if it is fixed."""
        axes = dict.fromkeys([*self.varying, self.noise])
        return self.split([axis for axis in axes if axis != self.x])

    @cached_property
    def quiet_panels(self) -> list[Panel]:
        """One for each combination of all axes but the noise, at its highest SNR."""
        panels = self.split([axis for axis in self.varying if axis != self.noise])
        for index, panel in enumerate(panels):
            rows = self.quietest(panel.table)
            levels = rows[self.noise].unique().tolist()
            level = {self.noise: levels[0]} if len(levels) == 1 else {}
            panels[index] = Panel(panel.place | level, rows)
        return panels

    def note(self, rows: pd.DataFrame) -> str:
        """What makes a receiver's figures unlike the others': its knowledge, form or sources."""
        if rows["semi_blind"].any():
            return " (semi-blind)" * ("semi-blind" not in rows["label"].iloc[0])
        if not rows["blind"].all():
            return " (reference, reduced states)" if rows["reduced"].any() else " (reference)"
        plain = "textbook" not in rows["label"].iloc[0].lower() and all(
            receiver_options(self.runs[run], receiver, point).get("textbook") is True
            for run, receiver, point in trial_keys(rows)
        )
        marks = ["textbook"] * plain + ["one source"] * self.partial(rows)
        return f" ({', '.join(marks)})" * bool(marks)

    def partial(self, rows: pd.DataFrame) -> bool:
        """Whether any of these rows is scored on fewer sources than its link has."""
        return any(
            outputs < self.runs[run].records(receiver, point)["energy"].shape[1]
            for outputs, (run, receiver, point) in zip(
                rows["outputs"], trial_keys(rows), strict=True
            )
        )

    def quietest(self, table: pd.DataFrame) -> pd.DataFrame:
        """Each label's rows at its highest SNR, a finite one if there is any."""
        levels = table[self.noise].replace(math.inf, -math.inf)
        return table[levels == levels.groupby(table["label"]).transform("max")]

    def split(self, axes: list[str]) -> list[Panel]:
        """A panel for each combination of these axes' values."""
        if not axes:
            return [Panel({}, self.table)]
        groups = self.table.groupby(axes, sort=False, dropna=False)
        return [Panel(dict(zip(axes, values, strict=True)), rows) for values, rows in groups]

    def _table(self, index: int, further: list[str]) -> pd.DataFrame:
        run = self.runs[index]
        prefix = f"{self.names[index]}: " * (len(self.runs) > 1)
        table = run.table.assign(run=index, label=[prefix + r for r in run.table["receiver"]])
        for axis in further:
            if axis not in table:
                table[axis] = axis_cell(_fixed_value(run.scenario, axis))
        return table


def trial_keys(rows: pd.DataFrame) -> Iterator[tuple[int, str, int]]:
    """The run, receiver and point of each row. `itertuples` is slow on so wide a table."""
    return zip(rows["run"], rows["receiver"], rows["point"], strict=True)


def _names(runs: Sequence[StoredRun]) -> list[str]:
    """The first of the scenarios' names, the folders' and their paths that tell the runs apart."""
    choices = (
        [str(run.scenario["name"]) for run in runs],
        [run.folder.name if run.folder else "" for run in runs],
        [str(run.folder) for run in runs],
    )
    numbers = [f"run {index + 1}" for index in range(len(runs))]
    return next((names for names in choices if len(set(names)) == len(runs)), numbers)


def _fixed_value(scenario: dict[str, Any], axis: str) -> Any:
    """What a run has in a field that only another run sweeps."""
    try:
        return look_up(scenario, resolve(scenario, axis))
    except InputError:
        return None


def _chosen(table: pd.DataFrame, where: Mapping[str, Any], axes: list[str]) -> pd.DataFrame:
    if not isinstance(where, Mapping):
        raise InputError(f"where is a dict, as {{'snr_db': 10}}, got {shown(where)}")
    for axis, wanted in where.items():
        if axis not in axes:
            raise InputError(unknown("axis", axis, axes))
        held, kept = table[axis].drop_duplicates().tolist(), []
        values = as_vector(wanted)
        for value in values if isinstance(values, list) and values else [values]:
            # An earlier release kept the rounding errors of an axis that was computed.
            *options, chosen = rounded_together([*held, value])
            found = [one for one, option in zip(held, options, strict=True) if option == chosen]
            if not found:
                raise InputError(f"no results where {axis} is {shown(value)}; it has {shown(held)}")
            kept += found
        table = table[table[axis].isin(kept)]
    return table
