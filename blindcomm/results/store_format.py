"""The tables and records of a store, and the steps from formats 1 and 2 to format 3.

docs/long-runs.md describes each column. Each format only adds tables and columns, so a migration
changes no trial.
"""

import json
import sqlite3
from collections.abc import Iterable
from functools import cache

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.results.checksums import add_checksums

FORMAT = 3

_FORMAT_1 = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE cells (key TEXT PRIMARY KEY, code TEXT NOT NULL, fields TEXT NOT NULL, error TEXT);
CREATE TABLE batches (
    cell TEXT NOT NULL, first INTEGER NOT NULL, records BLOB NOT NULL, curves BLOB,
    PRIMARY KEY (cell, first)
);
"""
_NEW_TABLES = """
CREATE {temporary} TABLE retries (
    cell TEXT NOT NULL, first INTEGER NOT NULL, records BLOB NOT NULL, curves BLOB,
    fields TEXT, diagnostics BLOB, libraries INTEGER NOT NULL
);
CREATE INDEX retries_by_cell ON retries (cell);
CREATE {temporary} TABLE libraries (id INTEGER PRIMARY KEY, versions TEXT NOT NULL UNIQUE);
CREATE {temporary} TABLE earlier (id INTEGER PRIMARY KEY, manifest TEXT NOT NULL);
"""
_NEW_COLUMNS = """
ALTER TABLE batches ADD COLUMN fields TEXT;
ALTER TABLE batches ADD COLUMN diagnostics BLOB;
ALTER TABLE batches ADD COLUMN libraries INTEGER NOT NULL DEFAULT 0;
"""
_NEW_COLUMNS_AS_A_VIEW = """
CREATE TEMPORARY VIEW batches AS
SELECT *, NULL AS fields, NULL AS diagnostics, 0 AS libraries FROM main.batches;
"""
RecordType = np.dtype[np.void]


def create(db: sqlite3.Connection) -> None:
    """The tables of an empty store."""
    tables = _NEW_TABLES.format(temporary="")
    with db:
        db.executescript(f"BEGIN; {_FORMAT_1} {tables} {_NEW_COLUMNS}")
        _to_format_3(db)


def view_as_format_2(db: sqlite3.Connection, versions: str) -> None:
    """Let this connection read a store of format 1 as if it were migrated. The file stays as it is.

    Format 1 knows only the library `versions` of its latest run, so they stand for all its trials.
    """
    with db:
        db.executescript(_NEW_TABLES.format(temporary="TEMPORARY") + _NEW_COLUMNS_AS_A_VIEW)
        db.execute("INSERT INTO libraries VALUES (0, ?)", (versions,))


def migrate(db: sqlite3.Connection, format: int, versions: str) -> None:
    """Bring a store of an earlier format to today's, in one transaction."""
    query = "SELECT type, name FROM sqlite_temp_master WHERE type IN ('table', 'view')"
    drops = "".join(f"DROP {kind} temp.{name};" for kind, name in db.execute(query).fetchall())
    steps = _NEW_TABLES.format(temporary="") + _NEW_COLUMNS if format == 1 else ""
    with db:
        db.executescript(f"BEGIN; {drops} {steps}")
        if format == 1:
            db.execute("INSERT INTO libraries VALUES (0, ?)", (versions,))
        _to_format_3(db)


def _to_format_3(db: sqlite3.Connection) -> None:
    db.execute("CREATE TABLE IF NOT EXISTS glimpses (cell TEXT PRIMARY KEY, data BLOB NOT NULL)")
    db.execute("REPLACE INTO meta VALUES ('format', ?)", (str(FORMAT),))
    add_checksums(db)


@cache
def type_as_text(kind: RecordType) -> str:
    return json.dumps(kind.descr)


@cache
def type_from_text(text: str) -> RecordType:
    return np.dtype([(*field[:2], *map(tuple, field[2:])) for field in json.loads(text)])


def with_all_fields(kinds: Iterable[RecordType]) -> RecordType:
    """The type that has each field of these, as the first of them with that field has it."""
    fields: dict[str, RecordType] = {}
    for kind in kinds:
        for name in kind.names or ():
            fields.setdefault(name, kind[name])
    return np.dtype(list(fields.items()))


def copy_records(source: Array, target: Array) -> None:
    """Fields that `source` lacks become NaN, so a field that a release adds must be a float.

    >>> target = np.zeros(1, [("bits", int), ("gmi", float)])
    >>> copy_records(np.ones(1, [("bits", int)]), target)
    >>> target.tolist()
    [(1, nan)]
    """
    if source.dtype == target.dtype:
        target[...] = source
        return
    recorded = source.dtype.names or ()
    for name in target.dtype.names or ():
        target[name] = source[name] if name in recorded else np.nan
