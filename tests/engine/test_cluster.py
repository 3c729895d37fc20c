"""A real Dask scheduler and workers, in processes of their own on loopback."""

import json
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

import blindcomm
from blindcomm.engine.cluster import DaskPool, _run
from blindcomm.engine.libraries import package_version
from blindcomm.inputs.errors import InputError
from tests.engine.runs import ENVIRONMENT, figures, run, undisturbed

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    """Each process has a folder of its own, as it would on another machine."""
    processes = []

    def start(program, *arguments):
        (folder := tmp_path / f"{program}-{len(processes)}").mkdir()
        line = [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOOPBACK, *arguments]
        environment = ENVIRONMENT | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
        processes.append(
            subprocess.Popen(line, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
        )

    try:
        file = tmp_path / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", file)
        while not (file.exists() and file.read_text().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with distributed.Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield SimpleNamespace(address=address, client=client, processes=processes)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_through_its_mishaps(cluster, midway, monkeypatch, tmp_path):
    """One test, since starting the cluster is most of the cost."""
    expected, futures, flying, submit = undisturbed(), [], [], DaskPool.submit

    def counting(pool, batch):
        futures.append(submit(pool, batch))
        flying.append(sum(not future.done() for future in futures))
        return futures[-1]

    monkeypatch.setattr(DaskPool, "submit", counting)

    waiting = midway(cluster.processes[1].kill)
    assert figures(run(scheduler=cluster.address)) == expected
    assert not waiting
    assert max(flying) <= 4 < len(flying)

    with monkeypatch.context() as patch:
        patch.setattr("blindcomm.engine.cluster.package_version", lambda: "another")
        with pytest.raises(InputError, match="another version"):
            run(scheduler=cluster.client)
        patch.setattr("blindcomm.engine.cluster.package_version", lambda: __import__("not_there"))
        with pytest.raises(InputError, match="install blindcomm"):
            run(scheduler=cluster.client)

    def press_ctrl_c():
        raise KeyboardInterrupt

    waiting.append(press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        run(out=tmp_path / "stopped", scheduler=cluster.client)
    assert figures(run(out=tmp_path / "stopped", scheduler=cluster.client)) == expected
    assert cluster.client.status == "running"

    waiting.append(cluster.processes[0].kill)
    with pytest.raises(OSError, match="scheduler is gone"):
        run(out=tmp_path / "out", scheduler=cluster.address)
    assert figures(run(out=tmp_path / "out")) == expected


def test_an_address_where_no_scheduler_listens(monkeypatch):
    monkeypatch.setattr("blindcomm.engine.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler at"):
            run(scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")


def test_something_that_is_no_scheduler():
    with pytest.raises(InputError, match="address or a Dask Client"):
        run(scheduler=8786)


def test_a_burst_is_lost_to_a_crash_but_not_to_a_kill(faulty, tmp_path):
    def scenario(fault, trials):
        receivers = {"faulty": {"fault": fault}}
        return {"symbols": 200, "trials": trials, "sweep": {"snr_db": 9}, "receivers": receivers}

    trials = int((run(scenario("raise", 20)).trials("faulty", 0).status == "failed").argmax()) + 1
    local = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    settings = {
        "distributed.scheduler.allowed-failures": 0,
        # This long after each death, a local cluster gives up a worker that is restarting again.
        "distributed.deploy.lost-worker-timeout": "1h",
    }
    with (
        pytest.importorskip("dask").config.set(settings),
        distributed.Client(host="127.0.0.1", set_as_default=False, **local) as client,
    ):
        with pytest.raises(OSError, match="the system killed its worker"):
            run(scenario("killed", trials), tmp_path, scheduler=client)
        assert not any(blindcomm.load_results(tmp_path).table.failed)
        assert run(scenario("die", trials), scheduler=client).table.failed.tolist() == [1]


def test_a_run_says_once_that_the_cluster_has_lost_its_workers(monkeypatch):
    monkeypatch.setattr("blindcomm.engine.cluster._RECOUNT_SECONDS", -1)
    local = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", set_as_default=False, **local) as client:
        pool = DaskPool(client, (notes := []).append)
        assert (pool.workers, notes) == (2, [])
        client.retire_workers(list(client.nthreads()), close_workers=True)
        assert [pool.workers, pool.workers] == [1, 1]
        assert notes == ["The cluster has no workers; waiting for them."]


def test_a_worker_whose_numpy_draws_other_bursts_is_refused():
    with pytest.raises(ValueError, match="NumPy draws other numbers"):
        _run(b"", package_version(), "other draws")
