"""The store of per-trial figures: one SQLite file, to which each batch is added atomically.

A cell is one receiver on one link at one noise level, under one revision of the code. Its trials
are only ever added to: a second try at a failed trial is stored beside the first, and read in its
place.
"""

import io
import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from blindcomm.inputs.errors import InputError, shown
from blindcomm.numerics.arrays import Array
from blindcomm.results import checksums, store_format
from blindcomm.results.diagnostics import pack_columns
from blindcomm.results.outcome import Outcome
from blindcomm.results.store_format import (
    FORMAT,
    copy_records,
    type_as_text,
    type_from_text,
    with_all_fields,
)
from blindcomm.scoring.metrics import record_type
from blindcomm.scoring.records import FAILED

STORE_FILE = "trials.sqlite"


class DamagedStoreError(InputError):
    """A file whose figures cannot be trusted."""


class Store:
    """A store in a file, or in memory where there is no path.

    A file is checked whole when it is opened. One of an earlier format is read as it is, and
    migrated when it is first written to.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._path, self._format = path, FORMAT
        with self._errors():
            self._db = checksums.connect(path or ":memory:")
            try:
                self._open()
            except BaseException:
                self._db.close()
                raise

    def close(self) -> None:
        self._db.close()

    def manifest(self) -> dict[str, Any] | None:
        """What the latest run was: its scenario, links, points and rows."""
        found = self._query("SELECT value FROM meta WHERE key = 'manifest'")
        return json.loads(found[0][0]) if found else None

    def earlier_manifests(self) -> list[dict[str, Any]]:
        """Those of the runs that had rows which a later run has not, the newest first."""
        found = self._query("SELECT manifest FROM earlier ORDER BY id DESC")
        return [json.loads(text) for (text,) in found]

    def set_manifest(self, manifest: dict[str, Any]) -> None:
        """The one before is kept if it names trials that this one does not."""
        old = self.manifest()
        leaving = {row["cell"] for row in old["rows"]} & set(self.codes()) if old else set()
        leaving -= {row["cell"] for row in manifest["rows"]}
        with self._writing():
            if leaving:
                self._db.execute("INSERT INTO earlier (manifest) VALUES (?)", (json.dumps(old),))
            self._db.execute(
                "REPLACE INTO meta VALUES ('manifest', ?, NULL)", (json.dumps(manifest),)
            )

    def codes(self) -> dict[str, str]:
        """The revision of the code behind each cell that has trials."""
        return dict(self._query("SELECT key, code FROM cells"))

    def errors(self) -> dict[str, str]:
        """The first error of each cell whose receiver raised one."""
        return dict(self._query("SELECT key, error FROM cells WHERE error IS NOT NULL"))

    def set_error(self, cell: str, error: str) -> None:
        with self._writing():
            self._db.execute("UPDATE cells SET error = ? WHERE key = ?", (error, cell))

    def add(self, entries: Iterable[tuple[str, str, Outcome]]) -> None:
        """Add (cell, code, outcome) entries: all of them, or none."""
        with self._writing():
            for cell, code, outcome in entries:
                fields, versions = type_as_text(outcome.records.dtype), json.dumps(outcome.versions)
                self._db.execute(
                    "INSERT INTO cells VALUES (?, ?, ?, ?, NULL) "
                    "ON CONFLICT (key) DO UPDATE SET error = coalesce(error, excluded.error)",
                    (cell, code, fields, outcome.error),
                )
                self._db.execute(
                    "INSERT OR IGNORE INTO libraries (versions) VALUES (?)", (versions,)
                )
                figures = outcome.first, outcome.records.tobytes(), _pack(outcome.curves)
                self._db.execute(
                    f"INSERT INTO {'retries' if outcome.is_retry else 'batches'} "
                    "SELECT key, ?, ?, ?, nullif(?, fields), ?, id, NULL FROM cells, libraries "
                    "WHERE key = ? AND versions = ?",
                    (*figures, fields, pack_columns(outcome.diagnostics), cell, versions),
                )
                if outcome.sample_trial:
                    self._db.execute(
                        "REPLACE INTO glimpses VALUES (?, ?, NULL)", (cell, outcome.sample_trial)
                    )

    def sample_trials(self) -> dict[str, bytes]:
        """The picture of each cell that has one."""
        if not self._query("SELECT name FROM sqlite_master WHERE name = 'glimpses'"):
            return {}
        return dict(self._query("SELECT cell, data FROM glimpses"))

    def records(self, cell: str) -> Array | None:
        """A cell's trials in order, or None. A figure that was not recorded is NaN."""
        sizes = list(self._batches(cell, "coalesce(b.fields, c.fields), length(records)"))
        if not sizes:
            return None
        kinds = [type_from_text(fields) for _, fields, _ in sizes]
        count = max(row[0] + row[2] // k.itemsize for row, k in zip(sizes, kinds, strict=True))
        today = record_type(kinds[0]["sinr_db"].shape[0], kinds[0]["energy"].shape[0])
        records = np.zeros(count, with_all_fields([today, *dict.fromkeys(kinds)]))
        for first, fields, blob in self._batches(cell, "coalesce(b.fields, c.fields), records"):
            part = np.frombuffer(blob, type_from_text(fields))
            copy_records(part, records[first : first + len(part)])
        return records

    def curves(self, cell: str) -> list[Array]:
        """A cell's learning curves in order, each (2, snapshots); none if their sizes differ."""
        found: dict[int, Array] = {}
        columns = "coalesce(b.fields, c.fields), records, curves"
        for first, fields, blob, curves in self._batches(cell, columns, "curves IS NOT NULL"):
            received = np.frombuffer(blob, type_from_text(fields))["status"] != FAILED
            trials = (first + np.flatnonzero(received)).tolist()
            found.update(zip(trials, np.load(io.BytesIO(curves)), strict=False))
        alike = len({curve.shape for curve in found.values()}) == 1
        return [found[trial] for trial in sorted(found)] if alike else []

    def diagnostics(self, cell: str) -> list[tuple[int, bytes]]:
        """The first trial and the packed diagnostics of each batch that has any."""
        return list(self._batches(cell, "diagnostics", "diagnostics IS NOT NULL"))

    def versions(self, cell: str) -> list[tuple[int, dict[str, str]]]:
        """Each set of library versions that computed trials of a cell, after its first trial."""
        firsts: dict[str, int] = {}
        column = "coalesce((SELECT versions FROM libraries WHERE id = b.libraries), '{}')"
        for first, versions in self._batches(cell, column):
            firsts.setdefault(versions, first)
        return [(first, json.loads(versions)) for versions, first in firsts.items()]

    def _batches(self, cell: str, columns: str, condition: str = "1") -> Iterator[Any]:
        """`first` and further columns of a cell's batches, and then of the retries."""
        with self._errors():
            for table, order in (("batches", "first"), ("retries", "b.rowid")):
                yield from self._db.execute(
                    f"SELECT first, {columns} FROM {table} b JOIN cells c ON key = cell "
                    f"WHERE cell = ? AND {condition} ORDER BY {order}",
                    (cell,),
                )

    def _open(self) -> None:
        self._db.execute("PRAGMA temp_store = MEMORY")
        if self._query("PRAGMA page_count") == [(0,)]:
            store_format.create(self._db)
        if self._path is None:  # nothing can damage a store in memory
            return
        named = self._query("SELECT value FROM meta WHERE key = 'format'")
        found = str(named[0][0]) if named else ""
        if found.isdecimal() and int(found) > FORMAT:
            raise InputError(
                f"{self._path}: the store has format {found}, and this release reads formats 1 to "
                f"{FORMAT}; upgrade blindcomm, unless the store is damaged"
            )
        checked = checksums.has_checksums(self._db)
        if found not in ([str(FORMAT)] if checked else ["1", "2"]):
            raise self._damaged("it does not name its format")
        if fault := checksums.damage(self._db, checked):
            raise self._damaged(fault)
        self._format = int(found)
        if checked:
            checksums.keep_checksums(self._db)
        elif self._format == 1:
            store_format.view_as_format_2(self._db, self._latest_versions())

    def _latest_versions(self) -> str:
        return json.dumps((self.manifest() or {}).get("versions", {}))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._errors():
            if self._format < FORMAT:
                store_format.migrate(self._db, self._format, self._latest_versions())
                checksums.keep_checksums(self._db)
                self._format = FORMAT
            with self._db:
                yield

    def _query(self, query: str, *values: str) -> list[Any]:
        with self._errors():
            return self._db.execute(query, values).fetchall()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except UnicodeError:
            raise self._damaged("a text in it cannot be read") from None
        except sqlite3.Error as error:
            # Python's own errors, as for a text that it cannot decode, have no name.
            name = getattr(error, "sqlite_errorname", "SQLITE_ERROR")
            if name.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_ERROR")):
                raise self._damaged(shown(str(error))) from None
            raise OSError(
                f"{self._path}: {error}. Finished trials are kept, and the same command goes on "
                "from them once the file can be written"
            ) from None

    def _damaged(self, fault: str) -> DamagedStoreError:
        return DamagedStoreError(
            f"{self._path}: not a store of results, or a damaged one ({fault}); a run with "
            "--repair keeps its sound trials, and one with --fresh starts over"
        )


def _pack(curves: list[Array]) -> bytes | None:
    if not curves or len({curve.shape for curve in curves}) > 1:
        return None
    file = io.BytesIO()
    np.save(file, np.array(curves, "<f4"))
    return file.getvalue()
