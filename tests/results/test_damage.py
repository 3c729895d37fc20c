"""A damaged store is refused or loads whole, and a repair keeps what is sound."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import blindcomm
from blindcomm.engine.pools import LocalPool
from blindcomm.inputs.errors import InputError
from blindcomm.results.store import STORE_FILE, Store
from tests.engine.runs import edit_store, figures, run

SCENARIO = {"symbols": 300, "sweep": {"snr_db": [2, 4]}, "receivers": ["mmse", "cma"], "trials": 30}


@pytest.fixture
def file(tmp_path, monkeypatch):
    """A store whose cells have batches from trials 0, 10 and 20 on."""
    monkeypatch.setattr("blindcomm.api.write_folder", lambda results, folder: None)
    for trials in (10, 20, 30):
        run(SCENARIO | {"trials": trials}, tmp_path)
    return tmp_path / STORE_FILE


def contents(file):
    with closing(Store(file)) as store:
        readers = (store.records, store.curves, store.diagnostics, store.versions)
        cells = [
            np.array(read(cell), object).tolist() for cell in store.codes() for read in readers
        ]
        return repr((store.manifest(), store.codes(), store.sample_trials(), cells))


def test_no_zeroed_sector_and_no_flipped_bit_changes_what_is_read(file):
    whole, before, rng = file.read_bytes(), contents(file), np.random.default_rng(0)
    copies = [whole[:n] + bytes(512) + whole[n + 512 :] for n in range(0, len(whole), 512)]
    for n in rng.integers(100, len(whole), 200):
        copies.append(whole[:n] + bytes([whole[n] ^ 1 << n % 8]) + whole[n + 1 :])
    refused = 0
    for damaged in copies:
        file.write_bytes(damaged)
        try:
            assert contents(file) == before
        except InputError as error:
            refused += "damaged" in str(error) or pytest.fail(str(error))
        assert file.read_bytes() == damaged
    assert refused > len(copies) / 3


def test_a_repair_computes_only_the_damaged_trials_again(file, monkeypatch, capsys):
    before, computed, submit = figures(blindcomm.load_results(file.parent)), [], LocalPool.submit
    with closing(sqlite3.connect(file)) as db, db:
        query = "SELECT rowid, length(records) FROM batches WHERE first = 10"
        row, size = db.execute(query).fetchone()
        db.execute("UPDATE batches SET records = ? WHERE rowid = ?", (bytes(size), row))
    damaged = file.read_bytes()
    with pytest.raises(InputError, match=r"damaged.*--repair"):
        run(SCENARIO, file.parent)

    def spy(pool, batch):
        computed.extend(trial for _ in batch.jobs for trial in batch.trials)
        return submit(pool, batch)

    monkeypatch.setattr(LocalPool, "submit", spy)
    assert figures(run(SCENARIO, file.parent, repair=True)) == before
    assert computed == list(range(10, 10 + len(computed))) and 0 < len(computed) <= 10
    assert f"Kept {120 - len(computed)} sound trial(s)" in capsys.readouterr().err
    assert file.with_name("trials.damaged.sqlite").read_bytes() == damaged
    assert figures(blindcomm.load_results(file.parent)) == before


def test_a_repair_of_any_page_gives_the_same_table_or_leaves_the_file_alone(file):
    whole, before, repaired = file.read_bytes(), figures(blindcomm.load_results(file.parent)), 0
    copies = [whole[:n] + bytes(4096) + whole[n + 4096 :] for n in range(0, len(whole), 4096)]
    for damaged in [*copies, whole[:-5000]]:
        file.write_bytes(damaged)
        try:
            assert figures(run(SCENARIO, file.parent, repair=True)) == before
            repaired += 1
        except InputError as error:
            assert "--fresh" in str(error) and file.read_bytes() == damaged
    assert repaired >= len(copies) - 3


def test_trials_of_other_code_stay_apart_where_the_manifest_is_lost(file, capsys):
    edit_store(
        file.parent, "UPDATE cells SET code = 'old'; DELETE FROM meta WHERE key = 'manifest'"
    )
    run(SCENARIO, file.parent)
    assert "4 row(s) are computed anew" in capsys.readouterr().err


@pytest.mark.parametrize("release", ["release_0_1_0", "release_0_2_0"])
def test_an_earlier_format_gains_checksums_with_its_next_run(release, file, tmp_path):
    folder = shutil.copytree(Path(__file__).with_name(release), tmp_path / "old")
    run(blindcomm.load_results(folder).scenario, folder)
    with closing(sqlite3.connect(folder / STORE_FILE)) as db, db:
        db.execute("UPDATE batches SET records = zeroblob(length(records)) WHERE rowid = 1")
    with pytest.raises(InputError, match="fail their checksums"):
        blindcomm.load_results(folder)
