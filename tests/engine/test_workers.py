"""Local workers, and receivers that fail."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import BrokenExecutor

import pytest

import blindcomm
from blindcomm.engine.pools import LocalPool
from tests.engine.runs import ENVIRONMENT, SWEEP, figures, run, undisturbed


def with_faulty(trials=12, **options):
    receivers = {"faulty": options, "none": {}}
    return SWEEP | {"trials": trials, "sweep": {"snr_db": [20]}, "receivers": receivers}


def test_two_workers_in_a_script_with_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import blindcomm\n"
        f"table = blindcomm.run({SWEEP}, workers=2).table\n"
        "print(table.drop(columns='seconds').to_csv(), end='')\n"
    )
    printed = subprocess.check_output(
        [sys.executable, script], cwd=tmp_path, env=ENVIRONMENT, text=True
    )
    assert printed == undisturbed()
    assert list(tmp_path.iterdir()) == [script]


@pytest.mark.parametrize(("fault", "words"), [("raise", "bad luck"), ("nothing", "NoneType")])
def test_a_receiver_that_fails_loses_that_burst_visibly(faulty, capsys, fault, words):
    results = run(with_faulty(fault=fault))
    own, sound = results.trials("faulty", 0), results.trials("none", 0)
    failed = own.status == "failed"
    assert 0 < failed.sum() == results.table.failed[0] < 12
    assert (own.bit_errors == sound.bit_errors.mask(failed, sound.bits / 2)).all()
    assert (own.lost == failed).all()
    assert words in results.errors["faulty"]
    assert f"faulty failed on {failed.sum()} burst(s)" in capsys.readouterr().err


def test_a_worker_that_dies_is_replaced(faulty, tmp_path):
    results = run(with_faulty(fault="die", once=str(tmp_path / "died")), workers=2)
    assert (tmp_path / "died").exists()
    assert figures(results) == figures(run(with_faulty(fault="none")))


def test_a_burst_that_kills_every_worker_is_lost_alone(faulty):
    raising = run(with_faulty())
    trials = int((raising.trials("faulty", 0).status == "failed").argmax()) + 1
    results = run(with_faulty(trials, fault="die"), workers=2)
    assert figures(results) == figures(run(with_faulty(trials)))
    assert "died" in results.errors["faulty"]


@pytest.mark.parametrize("fault", ["die", "killed"])
def test_a_crash_is_told_from_a_kill_without_exit_codes_as_on_windows(faulty, monkeypatch, fault):
    trials = int((run(with_faulty()).trials("faulty", 0).status == "failed").argmax()) + 1
    usual, silent = LocalPool.is_crash, BrokenExecutor("A worker was unexpectedly terminated.")
    monkeypatch.setattr(LocalPool, "is_crash", lambda pool, batch, _: usual(pool, batch, silent))
    if fault == "die":
        assert run(with_faulty(trials, fault=fault), workers=2).table.failed.tolist() == [1, 0]
    else:
        with pytest.raises(OSError, match="the system killed its worker"):
            run(with_faulty(trials, fault=fault), workers=2)


def test_a_worker_of_a_multiprocessing_pool_runs_it_all_itself():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert figures(pool.apply(run, kwds={"workers": 2})) == undisturbed()


def test_workers_keep_apples_library_to_one_thread():
    blindcomm.register(
        "threads",
        lambda seen: blindcomm.Estimate(
            seen.samples, diagnostics={"threads": int(os.environ["VECLIB_MAXIMUM_THREADS"])}
        ),
    )
    results = run(SWEEP | {"receivers": ["threads"], "trials": 1}, workers=2)
    assert results.trials("threads", 0).threads.tolist() == [1]
