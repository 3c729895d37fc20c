"""A new store from the rows of a damaged one that pass their checksums."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from blindcomm.inputs.atomic import free_name, replacing
from blindcomm.inputs.errors import InputError
from blindcomm.results import checksums, store_format
from blindcomm.results.store import DamagedStoreError, Store
from blindcomm.results.store_format import type_from_text
from blindcomm.scoring.records import FAILED, NO_CHANNEL


def repair_store(path: Path) -> str | None:
    """Replace a store if it is damaged, and say what was kept. The damaged file stays beside it."""
    with suppress(DamagedStoreError):
        Store(path).close()
        return None
    with replacing(path) as draft:
        with closing(checksums.connect(path)) as old, closing(checksums.connect(draft)) as new:
            store_format.create(new)
            checksums.keep_checksums(new)
            with new:
                _copy_sound_rows(old, new)
                kept = _close_gaps(new)
        if not kept:
            raise InputError(
                f"{path}: no trial in the damaged store can be shown to be sound; "
                "a run with --fresh starts over"
            )
        aside = path.rename(free_name(path.with_suffix(".damaged.sqlite")))
    return f"Kept {kept:,} sound trial(s) of the damaged store, which is now {aside.name}."


def _copy_sound_rows(old: sqlite3.Connection, new: sqlite3.Connection) -> None:
    with suppress(*checksums.READ_ERRORS):
        old.execute("PRAGMA writable_schema = ON")  # so that a file which was cut short opens
        old.execute("BEGIN")  # one lock for all reads
    for table in checksums.TABLES:
        for row in checksums.sound_rows(old, table):
            new.execute(f"REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)
    # Without its cell, nothing says which code computed a batch.
    for table in ("batches", "retries", "glimpses"):
        new.execute(f"DELETE FROM {table} WHERE cell NOT IN (SELECT key FROM cells)")
    for table in ("retries", "glimpses"):
        new.execute(f"DELETE FROM {table} WHERE cell NOT IN (SELECT cell FROM batches)")
    new.execute("DELETE FROM cells WHERE key NOT IN (SELECT cell FROM batches)")


def _close_gaps(db: sqlite3.Connection) -> int:
    """Store the missing trials as failed, so that the run tries them again. Counts the others."""
    kept = 0
    for cell, own in db.execute("SELECT key, fields FROM cells").fetchall():
        query = (
            "SELECT first, fields, records, libraries FROM batches WHERE cell = ? ORDER BY first"
        )
        end = 0
        for first, fields, blob, libraries in db.execute(query, (cell,)).fetchall():
            records = np.frombuffer(blob, type_from_text(fields or own))
            if first > end:
                row = cell, end, _failed(records[:1], first - end), fields, libraries
                db.execute("INSERT INTO batches VALUES (?, ?, ?, NULL, ?, NULL, ?, NULL)", row)
            kept, end = kept + len(records), first + len(records)
        db.execute("DELETE FROM retries WHERE cell = ? AND first >= ?", (cell, end))
    return kept


def _failed(like: np.ndarray, count: int) -> bytes:
    records = like.repeat(count)
    guessed = {"bit_errors": like["bits"] // 2, "symbol_errors": like["symbols"], "gmi": 0}
    guessed |= {"status": FAILED, "lost": like["sinr_db"].shape[1], "sinr_db": -100}
    for name, value in (guessed | {"isi": np.nan, "channel_error": NO_CHANNEL}).items():
        if name in (records.dtype.names or ()):
            records[name] = value
    return records.tobytes()
