"""The store's format. format_1/ was written by release 0.1.0, and must stay readable as it is."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import blindcomm
from blindcomm.inputs.errors import InputError
from blindcomm.results.outcome import Outcome
from blindcomm.results.store import STORE_FILE, Store
from blindcomm.results.store_format import type_from_text
from blindcomm.scoring.metrics import record_type

COUNTS = ["receiver", "snr_db", "trials", "bits", "bit_errors", "ser", "lost", "stopped_by"]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "stored")


def query(folder, text):
    with closing(sqlite3.connect(folder / STORE_FILE)) as db, db:
        return db.execute(text).fetchall()


def test_a_stored_run_gives_the_table_that_it_gave_then(stored):
    results, then = blindcomm.load_results(stored), pd.read_csv(stored / "results.csv")
    columns = [*COUNTS, "isi_db", "sinr_db", "receivers.cma.taps"]
    pd.testing.assert_frame_equal(results.table[columns], then[columns])
    assert set(results.learning_curves.receiver) == {"cma"}


def test_counts_beyond_32_bits_reach_the_table_exactly(stored):
    fields = query(stored, "SELECT key, fields FROM cells")
    kinds = {key: type_from_text(text) for key, text in fields}
    with closing(sqlite3.connect(stored / STORE_FILE)) as db, db:
        for row, cell, blob in query(stored, "SELECT rowid, cell, records FROM batches"):
            records = np.frombuffer(blob, kinds[cell]).copy()
            records["bits"], records["bit_errors"] = 2**54 + 1, 2**33 + 1
            db.execute("UPDATE batches SET records = ? WHERE rowid = ?", (records.tobytes(), row))
    table = blindcomm.load_results(stored).table
    assert list(table.bits) == [trials * (2**54 + 1) for trials in table.trials]
    assert list(table.bit_errors) == [trials * (2**33 + 1) for trials in table.trials]


def test_a_later_format_is_refused(stored):
    query(stored, "UPDATE meta SET value = '4' WHERE key = 'format'")
    with pytest.raises(InputError, match=r"format 4.*upgrade"):
        blindcomm.load_results(stored)


def test_entries_are_added_all_or_none():
    def entries():
        yield "cell", "code", Outcome(0, np.zeros(2, record_type(1, 1)))
        raise KeyboardInterrupt

    with closing(Store()) as store:
        with pytest.raises(KeyboardInterrupt):
            store.add(entries())
        assert store.records("cell") is None


def test_learning_curves_of_unlike_sizes_do_not_spoil_the_store():
    records = np.zeros(1, record_type(1, 1))
    with closing(Store()) as store:
        store.add(("cell", "code", Outcome(n, records, [np.ones((2, 3 + n))])) for n in (0, 1))
        assert (len(store.records("cell")), store.curves("cell")) == (2, [])


def test_a_field_that_some_batches_lack_is_empty_there():
    usual = record_type(1, 1)
    wider = np.ones(2, [*usual.descr, ("later", "<f4")])
    with closing(Store()) as store:
        parts = [Outcome(0, np.ones(1, usual)), Outcome(1, wider), Outcome(3, np.ones(1, usual))]
        store.add(("cell", "code", part) for part in parts)
        records = store.records("cell")
    np.testing.assert_array_equal(records["later"], [np.nan, 1, 1, np.nan])
    assert records["bits"].tolist() == [1] * 4
