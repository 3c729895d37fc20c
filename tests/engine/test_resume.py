"""A folder of results across interruptions, changes and accidents."""

import os
import signal
import sqlite3
import subprocess
import sys
import time
import tracemalloc
from contextlib import closing
from functools import partial
from unittest.mock import Mock

import pandas as pd
import psutil
import pytest
import yaml
from filelock import FileLock, Timeout

import blindcomm
from blindcomm.inputs.errors import InputError
from blindcomm.report.folder import write_data
from blindcomm.results.store import STORE_FILE, Store
from tests.engine.runs import ENVIRONMENT, SWEEP, edit_store, figures, run, undisturbed

FIXED = SWEEP | {"trials": 3, "sweep": {"snr_db": [3]}, "receivers": {"mmse": {}}}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def stored_trials(folder):
    try:
        with closing(sqlite3.connect(f"file:{folder / STORE_FILE}?mode=ro", uri=True)) as db:
            return db.execute("SELECT coalesce(max(first), 0) FROM batches").fetchone()[0]
    except sqlite3.OperationalError:
        return 0


def test_only_what_is_new_is_computed(tmp_path, computed):
    run(FIXED, tmp_path)
    more = FIXED | {"trials": 4, "sweep": {"snr_db": [0, 3]}, "receivers": ["none", "mmse"]}
    resumed = run(more, tmp_path)
    assert len(computed) == len(set(computed)) == 4 * 2 * 2
    assert figures(run(more, tmp_path)) == figures(resumed)
    fewer = run(FIXED | {"trials": 2}, tmp_path)
    assert len(computed) == 16
    assert figures(resumed) == figures(run(more))
    assert figures(fewer) == figures(run(FIXED | {"trials": 2}))


def test_a_stop_rule_goes_on_from_a_fixed_number_of_trials(tmp_path):
    run(SWEEP | {"trials": 37}, tmp_path)
    assert figures(run(SWEEP, tmp_path)) == undisturbed()


def test_changed_options_get_new_trials_and_the_old_ones_are_kept(tmp_path, computed, capsys):
    before = run(FIXED, tmp_path)
    changed = FIXED | {"receivers": {"mmse": {"taps": 1}}}
    assert figures(run(changed, tmp_path)) != figures(before)
    assert "receivers.mmse.taps was None and is now 1" in capsys.readouterr().err
    assert figures(run(FIXED, tmp_path)) == figures(before)
    assert len(computed) == 6


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 5}, "seed was 0 and is now 5"),
        ({"settle": 50}, "settle was 0 and is now 50"),
        ({"channel": "awgn"}, "channel.type was 'fir' and is now 'awgn'"),
    ],
)
def test_another_link_is_refused_until_fresh(tmp_path, change, words):
    before = run(FIXED, tmp_path)
    with pytest.raises(InputError, match=f"{words}.*--fresh"):
        run(FIXED | change, tmp_path)
    assert figures(blindcomm.load_results(tmp_path)) == figures(before)
    assert figures(run(FIXED | change, tmp_path, fresh=True)) == figures(run(FIXED | change))


def test_results_of_other_code_are_kept_and_computed_anew(tmp_path, computed, capsys):
    before = run(FIXED, tmp_path)
    edit_store(tmp_path, "UPDATE cells SET code = 'older'")
    assert figures(run(FIXED, tmp_path)) == figures(before)
    assert "trials of mmse come from another version" in capsys.readouterr().err
    run(FIXED, tmp_path)
    assert (len(computed), capsys.readouterr().err) == (6, "")
    assert blindcomm.load_results(tmp_path, earlier=1).table.equals(before.table)
    with pytest.raises(InputError, match="holds 1 earlier run"):
        blindcomm.load_results(tmp_path, earlier=2)


@pytest.mark.parametrize("kept", [0.5, 0])
def test_a_damaged_store_is_named_and_left_alone(tmp_path, kept):
    run(FIXED, tmp_path)
    file = tmp_path / STORE_FILE
    file.write_bytes(damaged := file.read_bytes()[: int(kept * file.stat().st_size)] or b"?" * 999)
    with pytest.raises(InputError, match=r"damaged.*--fresh"):
        run(FIXED, tmp_path)
    assert file.read_bytes() == damaged


def test_files_that_no_run_wrote_are_never_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match=r"results\.csv"):
        run(FIXED, tmp_path, fresh=True)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_a_second_run_on_a_busy_folder_is_refused(tmp_path, midway):
    def intrude():
        with pytest.raises(InputError, match="another run"):
            run(SWEEP, tmp_path, fresh=True)

    waiting = midway(intrude)
    assert figures(run(SWEEP, tmp_path)) == undisturbed()
    assert not waiting


@posix
def test_a_full_disk(tmp_path, midway):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    file = tmp_path / STORE_FILE
    expected = undisturbed()
    midway(lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (file.stat().st_size, limits[1])))
    try:
        with pytest.raises(OSError, match="Finished trials are kept"):
            run(SWEEP, tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert blindcomm.load_results(tmp_path).table.trials.sum() >= 100
    assert figures(run(SWEEP, tmp_path)) == expected


def test_trials_that_were_never_stored_end_no_point(tmp_path, monkeypatch):
    add = Store.add

    def interrupted(store, entries):
        entries = list(entries)
        if any(outcome.first + len(outcome.records) == 3 for *_, outcome in entries):
            raise KeyboardInterrupt
        add(store, entries)

    monkeypatch.setattr(Store, "add", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(FIXED, tmp_path)
    assert list(blindcomm.load_results(tmp_path).table.stopped_by) == ["interrupted"]


@posix
@pytest.mark.parametrize(("name", "workers"), [("SIGINT", 2), ("SIGTERM", 1), ("SIGKILL", 2)])
def test_a_run_that_is_stopped_goes_on_to_the_same_figures(tmp_path, computed, name, workers):
    """The command has a far higher `min`, so that it is still running when the signal comes."""
    expected, folder = undisturbed(), tmp_path / "out"
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(SWEEP | {"trials": {"min": 10**6}}))
    line = f"-m blindcomm run s.yaml --out out --workers {workers}"
    with subprocess.Popen(
        [sys.executable, *line.split()],
        cwd=tmp_path,
        env=ENVIRONMENT,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while stored_trials(folder) < 5:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.05)
            children = psutil.Process(process.pid).children(recursive=True)
            # A terminal sends Ctrl-C to the workers too.
            (os.killpg if name == "SIGINT" else os.kill)(process.pid, getattr(signal, name))
            # The pipe closes only when the workers have gone as well.
            messages = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert bool(children) == (workers > 1)
    if name != "SIGKILL":
        assert process.returncode == 130
        assert "Interrupted" in messages and "Traceback" not in messages
        assert set(pd.read_csv(folder / "results.csv").stopped_by) == {"interrupted"}
        assert (folder / "ber.png").exists()
    computed.clear()
    assert figures(run(SWEEP, folder)) == expected
    assert ("cma", 15, 0) not in computed


def test_a_further_trial_costs_only_its_record_in_memory(monkeypatch):
    """At this rate 10,000 trials take under 5 MB more than 100, beside some 250 MB in all."""
    monkeypatch.setattr("blindcomm.engine.batch.STACK_VALUES", 10_000)
    peaks = []
    for trials in (2, 100, 600):
        tracemalloc.start()
        run(FIXED | {"symbols": 100, "trials": trials})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 500 * 500


def test_memory_does_not_grow_with_the_trials_as_bursts_would(monkeypatch):
    monkeypatch.setattr("blindcomm.engine.batch.STACK_VALUES", 100_000)
    peaks = []
    for trials in (2, 20, 200):
        tracemalloc.start()
        run(FIXED | {"symbols": 5000, "trials": trials})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize("error", [NotImplementedError, OSError(37, "No locks"), Timeout("lock")])
def test_a_file_system_without_locks_is_not_taken_for_a_second_run(tmp_path, monkeypatch, error):
    """These are what the releases of filelock make of a missing `flock`."""
    monkeypatch.setattr(FileLock, "acquire", Mock(side_effect=error))
    with pytest.warns(UserWarning, match="has no locks"):
        assert figures(run(FIXED, tmp_path)) == figures(run(FIXED))


def test_a_table_that_is_open_in_another_program_does_not_end_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr("blindcomm.api.write_folder", write_data)
    run(FIXED, tmp_path)
    before = (tmp_path / "results.csv").read_bytes()

    def as_on_windows(usual, *paths):
        if str(paths[-1]).endswith(f"{os.sep}results.csv"):
            raise PermissionError(13, "Access is denied")
        usual(*paths)

    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, partial(as_on_windows, getattr(os, name)))
    with pytest.warns(UserWarning, match="the new file is results-2.csv"):
        results = run(FIXED | {"seed": 5}, tmp_path, fresh=True)
    assert (tmp_path / "results.csv").read_bytes() == before
    assert pd.read_csv(tmp_path / "results-2.csv").bit_errors.equals(results.table.bit_errors)


def test_a_link_that_was_stored_with_a_rounding_error_is_no_other_link(
    tmp_path, monkeypatch, capsys
):
    scenario = FIXED | {"impairments": {"timing_offset": 0.1 + 0.2}}
    with monkeypatch.context() as earlier:
        earlier.setattr("blindcomm.inputs.options.as_number", lambda value: value)
        run(scenario, tmp_path)
    assert figures(run(scenario, tmp_path)) == figures(run(scenario))
    assert "was 0.30000000000000004 and is now 0.3" in capsys.readouterr().err
