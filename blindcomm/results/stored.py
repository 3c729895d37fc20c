"""The results of a run, in memory."""

import os
from contextlib import closing
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import yaml

from blindcomm.inputs.errors import InputError, shown, unknown
from blindcomm.numerics.arrays import Array, decibels
from blindcomm.results.diagnostics import unpack_columns
from blindcomm.results.store import STORE_FILE, Store
from blindcomm.results.table import make_table
from blindcomm.scenario.model import spell_out
from blindcomm.scenario.nested import assign, resolve
from blindcomm.scoring.metrics import METRICS
from blindcomm.scoring.records import FAILED, STATUSES

SCENARIO_FILE = "scenario.yaml"


class StoredRun:
    """The numbers of one run. `blindcomm.Results` adds the drawing to them."""

    table: pd.DataFrame
    """A row for each receiver and sweep point, as results.csv has them."""
    scenario: dict[str, Any]
    """With all defaults filled in; `run` takes it."""
    folder: Path | None
    """Where the results are stored, if anywhere."""
    errors: dict[str, str]
    """The first error of each receiver that raised one."""
    versions: dict[str, str]
    """Of each library that computed the trials; several are joined by "and"."""

    def __init__(self, store: Store, folder: Path | None, earlier: int = 0) -> None:
        manifest = _manifest(store, folder, earlier)
        self.manifest, self.scenario, self.folder = manifest, manifest["scenario"], folder
        self._records: dict[tuple[str, int], Array] = {}
        self.curves: dict[tuple[str, int], Array] = {}
        self.sample_trials: dict[tuple[str, int], bytes] = {}
        self._diagnostics: dict[tuple[str, int], list[tuple[int, bytes]]] = {}
        self.versions = _versions(store, manifest)
        self.errors, errors, sample_trials = {}, store.errors(), store.sample_trials()
        for row in manifest["rows"]:
            place, records = (row["receiver"], row["point"]), store.records(row["cell"])
            if records is not None:
                self._records[place] = records[: row["trials"]]
                self._diagnostics[place] = store.diagnostics(row["cell"])
            if curves := store.curves(row["cell"])[: row["trials"]]:
                self.curves[place] = np.mean(curves, axis=0, dtype=float)
            if row["cell"] in sample_trials:
                self.sample_trials[place] = sample_trials[row["cell"]]
            if row["cell"] in errors and FAILED in self._records[place]["status"]:
                self.errors.setdefault(place[0], f"point {place[1]}, {errors[row['cell']]}")
        places = [(row["receiver"], row["point"]) for row in manifest["rows"]]
        trials = [self._records.get(place) for place in places]
        exact = [
            unpack_columns(self._diagnostics[place], len(own)).get("exact")
            if own is not None and not row["blind"]
            else None
            for row, place, own in zip(manifest["rows"], places, trials, strict=True)
        ]
        self.table = make_table(manifest, trials, exact)

    @classmethod
    def load(cls, folder: str | os.PathLike[str], earlier: int = 0) -> Self:
        folder = Path(folder)
        if not (folder / STORE_FILE).is_file():
            raise InputError(f"{folder}: no results here, for there is no {STORE_FILE}")
        with closing(Store(folder / STORE_FILE)) as store:
            return cls(store, folder, earlier)

    def __repr__(self) -> str:
        return f"Results of {self.scenario['name']!r}:\n{self.table}"

    def trials(self, receiver: str, point: int) -> pd.DataFrame:
        """The figures of each trial of a receiver at a value of the table's `point` column.

        `sinr_db` is that of the trial's worst source. The numbers among the receiver's
        `diagnostics` follow, under their own names, and are NaN where a trial has none.
        """
        records, columns = self.records(receiver, point), dict[str, Array]()
        for metric in METRICS.values():
            columns |= metric.trials(records)
        columns |= {"status": np.take(STATUSES, records["status"]), "seconds": records["seconds"]}
        diagnostics = unpack_columns(self._diagnostics[receiver, point], len(records))
        for name in sorted(diagnostics):
            columns[f"diagnostics.{name}" if name in columns else name] = diagnostics[name]
        return pd.DataFrame(columns).rename_axis("trial")

    def records(self, receiver: str, point: int) -> Array:
        """The same trials as the store holds them, in a structured array."""
        labels = {label for label, _ in self._records}
        if receiver not in labels:
            raise InputError(unknown("receiver", receiver, labels))
        if (receiver, point) not in self._records:
            last = len(self.manifest["points"]) - 1
            raise InputError(f"no trials at point {shown(point)}; the points are 0 to {last}")
        return self._records[receiver, point]

    def plugin_arguments(self, receiver: str | None = None) -> list[str]:
        """The `--plugin` arguments that a command needs for this receiver, or for all."""
        rows = [row for row in self.manifest["rows"] if receiver in (None, row["receiver"])]
        files = dict.fromkeys(row["plugin"] for row in rows if row.get("plugin"))
        return [word for file in files for word in ("--plugin", file)]

    @property
    def learning_curves(self) -> pd.DataFrame:
        """Mean ISI against symbols seen, over a point's first 100 trials, where taps adapt."""
        lines = [
            (label, point, round(seen), float(decibels(isi)))
            for (label, point), curve in self.curves.items()
            for seen, isi in curve.T
        ]
        return pd.DataFrame(lines, columns=["receiver", "point", "symbols_seen", "isi_db"])


def _manifest(store: Store, folder: Path | None, earlier: int) -> dict[str, Any]:
    latest = store.manifest()
    if latest is None:
        raise InputError(f"{folder}: the store is empty")
    manifests = [latest, *store.earlier_manifests()] if earlier else [latest]
    if earlier not in range(len(manifests)):
        raise InputError(
            f"{folder}: it holds {len(manifests) - 1} earlier run(s), got earlier={shown(earlier)}"
        )
    return manifests[int(earlier)]


def _versions(store: Store, manifest: dict[str, Any]) -> dict[str, str]:
    found: dict[str, dict[str, None]] = {}
    for row in manifest["rows"]:
        for first, versions in store.versions(row["cell"]):
            for library, version in versions.items() if first < row["trials"] else ():
                found.setdefault(library, {})[version] = None
    return {library: " and ".join(versions) for library, versions in found.items()}


def receiver_options(results: StoredRun, label: str, point: int) -> dict[str, Any]:
    """A receiver's `type` and options, with the values that the sweep gives them at a point."""
    scenario, values = results.scenario, results.manifest["points"][point]["values"]
    for axis in sorted(values, key=len):
        if axis.partition(".")[0] == "receivers":
            scenario = spell_out(assign(scenario, resolve(scenario, axis), values[axis]))
    return {"type": label} | dict(scenario["receivers"][label])


def scenario_text(scenario: dict[str, Any]) -> str:
    return yaml.safe_dump(scenario, sort_keys=False, default_flow_style=None)
