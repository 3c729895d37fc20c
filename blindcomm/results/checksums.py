"""A checksum in each row of a store, and the test of a whole store against them.

SQLite checks the structure of its file, but hands out damaged values without a word.
"""

import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

TABLES = ("meta", "earlier", "cells", "libraries", "batches", "retries", "glimpses")
# Damage to a text or to the schema can also show as an error of decoding, and to a length, as one
# of memory.
READ_ERRORS = (sqlite3.Error, UnicodeError, MemoryError)

_LONGEST_GAP = 5_000  # rows in a run that cannot be read, after which a table is taken to end


def keep_checksums(db: sqlite3.Connection) -> None:
    """From now on, each row that this connection adds or changes gets its checksum."""
    for table in TABLES:
        changes = {"insert": "INSERT", "update": f"UPDATE OF {', '.join(_columns(db, table))}"}
        for name, change in changes.items():
            db.execute(
                f"CREATE TEMPORARY TRIGGER {table}_{name} AFTER {change} ON main.{table} BEGIN "
                f"UPDATE {table} SET checksum = {_checksum(db, table)} WHERE rowid = new.rowid; END"
            )


def add_checksums(db: sqlite3.Connection) -> None:
    """Give each table the column, and each row its value."""
    for table in TABLES:
        db.execute(f"ALTER TABLE {table} ADD COLUMN checksum INTEGER")
        db.execute(f"UPDATE {table} SET checksum = {_checksum(db, table)}")


def has_checksums(db: sqlite3.Connection) -> bool:
    return any(row[1] == "checksum" for row in db.execute("PRAGMA table_info(batches)"))


def damage(db: sqlite3.Connection, with_checksums: bool) -> str | None:
    """The first fault in the file, in words."""
    if db.execute("PRAGMA integrity_check(1)").fetchall() != [("ok",)]:
        return "its pages do not fit together"
    for table in TABLES if with_checksums else ():
        query = f"SELECT count(*) FROM {table} WHERE checksum IS NOT {_checksum(db, table)}"
        if count := db.execute(query).fetchone()[0]:
            return f"{count} row(s) of the table {table} fail their checksums"
    return None


def sound_rows(db: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...]]:
    """The rows that pass. Each is sought by its number, since a scan ends at a damaged page."""
    try:
        query = f"SELECT * FROM {table} WHERE rowid = ? AND checksum = {_checksum(db, table)}"
    except READ_ERRORS:
        return
    number = last = -1
    while number - last < _LONGEST_GAP:
        number += 1
        row = None
        with suppress(*READ_ERRORS):
            row = db.execute(query, (number,)).fetchone()
        if row:
            last = number
            yield row


def _columns(db: sqlite3.Connection, table: str) -> list[str]:
    names = (row[1] for row in db.execute(f"PRAGMA main.table_info({table})").fetchall())
    return ['"' + name.replace('"', '""') + '"' for name in names if name != "checksum"]


def _checksum(db: sqlite3.Connection, table: str) -> str:
    """The SQL for a row's checksum, which takes in the names of the columns too."""
    columns = _columns(db, table)
    values = "".join(f", typeof({name}), CAST({name} AS BLOB)" for name in columns)
    return f"crc32_of({zlib.crc32(''.join(columns).encode())}{values})"


def connect(path: Any) -> sqlite3.Connection:
    """A connection that can compute checksums."""
    db = sqlite3.connect(path, timeout=60)
    db.create_function("crc32_of", -1, _crc32, deterministic=True)
    return db


def _crc32(total: int, *parts: str | bytes | None) -> int:
    for part in parts:
        total = zlib.crc32(part.encode() if isinstance(part, str) else part or b"", total)
    return total
