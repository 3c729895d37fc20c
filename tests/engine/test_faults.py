"""Only what a receiver did to a burst may become a stored figure."""

import contextlib
import copy
import errno
import os
import signal
import sys
import time

import numba
import numpy as np
import pytest

import blindcomm
from blindcomm.engine.faults import interruptible
from tests.engine.runs import figures, run

LINK = {"symbols": 200, "trials": 12, "sources": "16qam", "sweep": {"snr_db": [12]}}
MINE = LINK | {"receivers": ["mine"]}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture
def misbehaving(monkeypatch):
    """`misbehaving(action)` registers `mine`, which acts so on some bursts while TROUBLE is set."""

    def arrange(action):
        @blindcomm.register
        def mine(observation, rng):
            if rng.random() < 0.3 and os.environ.get("TROUBLE"):
                action()
            x, path = observation.samples, rng.random((2, 3))
            trajectory = blindcomm.Trajectory([0, 200], path)
            return blindcomm.Estimate(x, diagnostics={"draw": path[0, 0]}, trajectory=trajectory)

        monkeypatch.setenv("TROUBLE", "1")

    return arrange


@pytest.fixture
def ctrl_c_works():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def raising(error, cause=None):
    def action():
        raise copy.copy(error) from cause  # a traceback on the original would change the plug-in

    return action


def swallowed_ctrl_c():
    with contextlib.suppress(BaseException):
        signal.raise_signal(signal.SIGINT)


def disguised_ctrl_c():
    swallowed_ctrl_c()
    raise RuntimeError("no compiled object yet")


def assert_resumed_as_if_undisturbed(folder):
    del os.environ["TROUBLE"]
    resumed, undisturbed = run(MINE, folder), run(MINE)
    assert not resumed.errors
    assert figures(resumed) == figures(undisturbed)
    trials = [
        results.trials("mine", 0).drop(columns="seconds") for results in (resumed, undisturbed)
    ]
    assert trials[0].equals(trials[1])
    assert resumed.learning_curves.equals(undisturbed.learning_curves)


@pytest.mark.parametrize(
    ("action", "ending"),
    [
        (raising(OSError(errno.ENOSPC, "No space left on device")), "No space left"),
        (raising(MemoryError()), "MemoryError"),
        (raising(ImportError("no torch")), "no torch"),
        (raising(RuntimeError("wrapped"), OSError("disk")), "disk"),
        (raising(SystemError(), KeyboardInterrupt()), None),
        (swallowed_ctrl_c, None),
        (disguised_ctrl_c, None),
    ],
)
def test_the_run_ends_and_stores_nothing_of_it(misbehaving, ctrl_c_works, tmp_path, action, ending):
    misbehaving(action)
    with pytest.raises(OSError if ending else KeyboardInterrupt, match=ending):
        run(MINE, tmp_path)
    assert not blindcomm.load_results(tmp_path).table["failed"].any()
    assert_resumed_as_if_undisturbed(tmp_path)


@posix
def test_ctrl_c_inside_compiled_code(ctrl_c_works):
    """numba meets the signal as it makes the arrays that it returns, where an error crashes it."""
    kill = numba.types.ExternalFunction("kill", numba.int32(numba.int32, numba.int32))

    @numba.njit
    def kernel(process, number):
        kill(process, number)
        return np.empty(1), np.empty(1)

    blindcomm.register("mine", lambda _: kernel(os.getpid(), int(signal.SIGINT))[0])
    with pytest.raises(KeyboardInterrupt):
        run(MINE)


def test_any_command_ends_with_status_130_on_a_disguised_ctrl_c(shell, ctrl_c_works):
    blindcomm.register("mine", lambda _: disguised_ctrl_c())
    np.save("x.npy", np.random.default_rng(0).choice([1, 1j, -1, -1j], 500))
    assert shell("equalize x.npy --modulation qpsk --sps 1 --receiver mine --out y.npy")[0] == 130


def test_a_later_run_tries_only_the_failed_bursts_again(misbehaving, tmp_path, computed, capsys):
    misbehaving(raising(ValueError("bad luck")))
    first = run(MINE, tmp_path)
    failed = np.flatnonzero(first.trials("mine", 0).status == "failed").tolist()
    assert 0 < len(failed) < 12
    computed.clear()
    again = run(MINE, tmp_path)
    assert [trial for *_, trial in computed] == failed
    assert (figures(again), again.errors) == (figures(first), first.errors)
    assert f"Trying {len(failed)} burst(s) again" in capsys.readouterr().err
    assert_resumed_as_if_undisturbed(tmp_path)


def test_a_fault_that_the_receiver_has_handled_is_not_the_cause_of_its_error(misbehaving):
    def action():
        try:
            raise ImportError("an optional library")
        except ImportError:
            raise ValueError("singular")  # noqa: B904

    misbehaving(action)
    assert "singular" in run(MINE).errors["mine"]


def test_a_plugin_that_crashes_at_once_loses_that_burst_with_default_workers(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    parent = os.getpid()
    blindcomm.register("mine", lambda _: os.getpid() == parent or os._exit(1))
    assert "died" in run(MINE | {"trials": 1}, workers=None).errors["mine"]


def test_what_a_worker_cannot_unpickle_is_named(monkeypatch):
    class Odd:
        def __reduce__(self):
            return int, ("odd",)

    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    odd = Odd()
    blindcomm.register("mine", lambda observation: odd and observation.samples)
    with pytest.raises(ValueError, match=r"mine uses .* cannot unpickle \(ValueError.*'odd'"):
        run(MINE, workers=None)


@posix
def test_a_worker_that_the_system_kills_ends_the_run(monkeypatch, tmp_path):
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    monkeypatch.setattr("blindcomm.engine.pools.LocalPool.slots", 1)
    parent = os.getpid()
    blindcomm.register("mine", lambda _: os.getpid() == parent or signal.raise_signal(9))
    with pytest.raises(OSError, match="memory runs out"):
        run(MINE | {"trials": 1}, tmp_path, workers=None)
    assert blindcomm.load_results(tmp_path).table.empty


@posix
def test_ctrl_c_inside_compiled_code_does_not_wait_for_the_end_of_a_long_job(ctrl_c_works):
    kill, steps = numba.types.ExternalFunction("kill", numba.int32(numba.int32, numba.int32)), []

    @numba.njit
    def kernel(process, number):
        kill(process, number)
        return np.empty(1), np.empty(1)

    with pytest.raises(KeyboardInterrupt), interruptible():
        steps.append(kernel(os.getpid(), int(signal.SIGINT))[0].shape)
        time.sleep(30)
        steps.append("the end")
    assert steps == [(1,)]
