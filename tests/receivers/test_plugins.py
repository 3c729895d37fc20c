"""A user's own receiver: from a notebook, a file or an entry point."""

import json
import pickle
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import blindcomm
from blindcomm.engine.revisions import revision
from blindcomm.receivers.catalog import REGISTERED
from blindcomm.receivers.plugins.loading import entry_points, load_file
from blindcomm.receivers.registry import make_receiver
from tests.engine.runs import ENVIRONMENT, figures, run

LINK = {
    "symbols": 300,
    "trials": 6,
    "channel": {"type": "fir", "taps": [1, "0.2j"]},
    "sweep": {"snr_db": [6]},
}
HELPER = """\
import functools
GAIN = 1.0
@functools.cache
def gain():
    return GAIN
"""
PLUGIN = """\
import blindcomm, my_helper, numba
from pydantic import Field

@numba.njit
def doubled(x):
    return 2 * x

@blindcomm.register
def plain(observation, rng, noise: float = 0.1):
    "Adds noise."
    x = observation.samples * my_helper.gain()
    return x + noise * rng.standard_normal(x.shape)

class Fancy(blindcomm.Receiver):
    name = "fancy"
    scale: float = Field(0.25, gt=0)

    def check(self, layout):
        super().check(layout)
        if layout.sps > 1:
            raise ValueError("one sample a symbol, please")

    def receive(self, observation, rng):
        gain = doubled(self.scale)
        return blindcomm.Estimate(observation.samples * gain, [gain])
"""
BOTH = LINK | {"receivers": {"plain": {"noise": 0.3}, "fancy": {"scale": 0.5}}}


@pytest.fixture(autouse=True)
def without_documents(monkeypatch):
    monkeypatch.setattr("blindcomm.api.write_folder", lambda results, folder: None)


@pytest.fixture
def plugin(shell):
    """code/mine.py, with a neighbour that it imports."""
    Path("code").mkdir()
    Path("code/my_helper.py").write_text(HELPER)
    Path("code/mine.py").write_text(PLUGIN)
    Path("my.yaml").write_text(json.dumps(BOTH))
    yield Path("code/mine.py")
    sys.modules.pop("my_helper", None)


def cell(text, space=None):
    """Run code as a notebook does: in a namespace with no file."""
    exec(text, space := space or {"__name__": "__main__", "blindcomm": blindcomm})
    return space


def test_it_is_scored_like_ours():
    @blindcomm.register("copy")
    def _(observation):
        return blindcomm.equalize(observation.samples, "none", modulation="qpsk")

    table = run(LINK | {"receivers": ["copy", "none"]}).table.drop(columns=["receiver", "seconds"])
    # Unlike `none`, a plug-in may have to acquire each burst, and so may lose one.
    upper = ["ber_high", "ser_high"]
    assert table.iloc[0].drop([*upper, "gmi"]).equals(table.iloc[1].drop([*upper, "gmi"]))
    assert table.gmi[0] == pytest.approx(table.gmi[1], rel=1e-6)  # by two ways in single precision
    assert (table.iloc[0][upper] > table.iloc[1][upper]).all()
    assert table["blind"].all()


def test_gain_and_phase_are_its_own_job_unless_it_asks():
    def turned(observation):
        return blindcomm.Estimate(observation.samples * (0.3 + 0.2j), [0.3 + 0.2j])

    blindcomm.register("raw", turned)
    blindcomm.register("restored", turned, restore=True)
    link = {"channel": "awgn", "sources": "16qam", "sweep": {"snr_db": [30]}}
    raw, restored = run(LINK | link | {"receivers": ["raw", "restored"]}).table["ber"]
    assert raw > 0.2
    assert restored == 0


def test_options_are_checked_and_swept():
    @blindcomm.register(single_output=True)
    def pick(observation, *, sensor=0):
        return observation.samples[sensor]

    link = LINK | {"channel": "awgn", "sources": {"count": 2}, "receivers": ["pick"]}
    table = run(link | {"sweep": {"snr_db": [20], "receivers.pick.sensor": [0, 1, 2]}}).table
    assert table[["outputs", "lost", "failed"]].values.tolist() == [[1, 0, 0], [1, 0, 0], [1, 1, 6]]
    for options, words in (({"sensr": 1}, "did you mean 'sensor'"), ({"sensor": 0.5}, "integer")):
        with pytest.raises(ValueError, match=words):
            run(link | {"receivers": {"pick": options}})


@pytest.mark.parametrize(
    ("output", "words"),
    [
        (lambda x: None, "None; expected an array"),
        (lambda x: "text", "'text'; expected an array"),
        (lambda x: [], r"\[\]; expected an array"),
        (lambda x: (x[0], x[0, :3]), "rows of different lengths"),
        (lambda x: x[:, ::2].T, "transpose"),
        (lambda x: x[None], "not .outputs, symbols."),
        (lambda x: x, "keep one sample in 2"),
        (lambda x: blindcomm.Estimate(x[:, ::2], np.ones((3, 2))), r"shape \(1, taps, 1\)"),
        (lambda x: blindcomm.Estimate(x[:, ::2], status="ok"), "the status 'ok'"),
        (lambda x: blindcomm.Estimate(x[:, ::2], channel_instant="end"), "a sample's number"),
        (lambda x: sys.exit(3), "tried to end the program"),
    ],
)
def test_bad_output_is_named_and_counts_as_lost(output, words):
    blindcomm.register("bad", lambda observation: output(observation.samples))
    with pytest.raises(ValueError, match=f"bad .*{words}"):
        blindcomm.equalize(np.ones(600), "bad", sps=2)
    results = run(LINK | {"sps": 2, "trials": 1, "receivers": ["bad"]})
    assert results.table[["lost", "failed"]].values.tolist() == [[1, 1]]
    assert "InputError: bad " in results.errors["bad"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("CMA", lambda o: o), "built-in"),
        ((lambda o: o,), "needs a name"),
        (("a", 3), "expected a function"),
        (("a", dict), "expected a function"),
        (("a", lambda: 0), "first parameter"),
        (("a", lambda o, type=1: o), "cannot be called 'type'"),
        (("a", lambda o, start=np.ones(2): o), "YAML can hold"),  # noqa: B008
        (("a", blindcomm.Receiver), "must define receive"),
    ],
)
def test_register_refuses_with_a_reason(arguments, words):
    with pytest.raises(ValueError, match=words):
        blindcomm.register(*arguments)
    assert not REGISTERED


def test_the_command_line_takes_a_file(shell, plugin):
    assert shell("check my.yaml")[0] == 2
    assert shell(f"run my.yaml --plugin {plugin} --workers 1")[0] == 0
    assert "Adds noise." in shell(f"list --plugin {plugin}")[1]
    assert "[0.25]" in shell(f"list fancy --plugin {plugin}")[1]
    assert "receiver-fancy" in shell(f"schema --plugin {plugin}")[1]
    assert "fancy: one sample a" in shell(f"check my.yaml --set sps=2 --plugin {plugin}")[2]
    replay = "replay results/my --receiver plain --trial 4 --out x.npz"
    assert "what the run stored" in shell(f"{replay} --plugin {plugin}")[1]
    REGISTERED.clear()
    assert "--plugin" in shell(replay)[2]
    assert shell("report results/my")[0] == 0
    assert Path("results/my/report.html").read_text(encoding="utf-8").count('class="dots"') == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "bad.py: the plugin cannot be read"),
        ("x = 1\ndef f(:", "bad.py:2: not valid Python"),
        ("x = 1\nimport not_there", "bad.py:2: ModuleNotFoundError"),
        ("raise SystemExit", "bad.py:1: SystemExit"),
        ("def f(observation): pass", "registers no receiver"),
        ("import blindcomm\nblindcomm.register('cma', len)", "bad.py:2: 'cma' is a built-in"),
    ],
)
def test_a_bad_file_gets_one_line_and_status_2(shell, text, words):
    if text:
        Path("bad.py").write_text(text)
    status, _, error = shell("run quickstart --plugin bad.py")
    assert (status, error.count("\n"), words in error) == (2, 1, True)


def test_workers_need_none_of_its_files(plugin):
    load_file(plugin)
    cell("@blindcomm.register\ndef later(o): return half(o.samples)\ndef half(x): return x / 2")
    shutil.rmtree("code")
    scenario = LINK | {"receivers": BOTH["receivers"] | {"later": {}}}
    results = run(scenario, workers=2)
    assert not results.errors
    assert figures(results) == figures(run(scenario))


def test_a_dask_worker_needs_none_of_its_files(plugin):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        load_file(plugin)
        shutil.rmtree("code")
        results = run(BOTH, scheduler=client)
    assert not results.errors
    assert figures(results) == figures(run(BOTH))


def test_code_that_cannot_travel_is_refused_before_it_runs():
    lock = threading.Lock()
    blindcomm.register("locked", lambda observation: lock and observation.samples)
    with pytest.raises(ValueError, match="locked uses something that cannot be sent"):
        run(LINK | {"receivers": ["locked"]}, workers=2)
    assert not run(LINK | {"receivers": ["locked"]}).errors


@pytest.mark.parametrize(
    "edit",
    [
        "SETTINGS['gain'] = 2",
        "def helper(x): return -x * SETTINGS['gain']",
        "@blindcomm.register\ndef mine(o): return helper(o.samples.conj())",
        "blindcomm.register(mine, restore=True)",
    ],
)
def test_an_edit_in_a_notebook_is_noticed_on_resume(tmp_path, capsys, edit):
    text = (
        "SETTINGS = {'gain': 1}\ndef helper(x): return x * SETTINGS['gain']\n"
        "@blindcomm.register\ndef mine(o): return helper(o.samples)"
    )
    scenario = LINK | {"receivers": ["mine"]}
    cell(text)
    run(scenario, tmp_path)
    space = cell(f"# The same again.\n{text}")
    before = pickle.dumps(make_receiver("mine", {}))
    run(scenario | {"trials": 7}, tmp_path)
    cell(edit, space)
    assert pickle.dumps(make_receiver("mine", {})) != before, "workers get the new code"
    assert not capsys.readouterr().err
    assert figures(run(scenario, tmp_path)) == figures(run(scenario))
    assert "trials of mine come from another version" in capsys.readouterr().err


def test_a_fingerprint_holds_in_another_process_and_covers_imported_neighbours(plugin):
    def versions():
        sys.modules.pop("my_helper", None)
        load_file(plugin)
        return [revision(kind, "fir") for kind in REGISTERED.values()]

    script = (
        "import pathlib; from blindcomm.engine.revisions import revision;"
        "from blindcomm.receivers.plugins.loading import load_file, REGISTERED;"
        "load_file(pathlib.Path('code/mine.py')); "
        "print(*(revision(kind, 'fir') for kind in REGISTERED.values()), sep='\\n')"
    )
    elsewhere = subprocess.check_output([sys.executable, "-c", script], env=ENVIRONMENT, text=True)
    plain, fancy = versions()
    assert elsewhere.splitlines() == [plain, fancy]
    Path("code/my_helper.py").write_text(HELPER.replace("1.0", "1.25"))
    assert [new == old for new, old in zip(versions(), (plain, fancy), strict=True)] == [
        False,
        True,
    ]


def test_an_installed_package_offers_receivers_by_entry_points(shell, monkeypatch, request):
    Path("site/own-1.dist-info").mkdir(parents=True)
    Path("site/own-1.dist-info/METADATA").write_text("Name: own\nVersion: 1\n")
    Path("site/own-1.dist-info/entry_points.txt").write_text(
        "[blindcomm.receivers]\noffered = own_package:receive\nbroken = not_there:receive\n"
    )
    Path("site/own_package.py").write_text("def receive(observation): return observation.samples")
    monkeypatch.syspath_prepend(Path("site").absolute())
    entry_points.cache_clear()
    request.addfinalizer(entry_points.cache_clear)
    assert "From own_package:receive" in shell("list")[1]
    assert run(LINK | {"receivers": ["offered"]}).table["lost"].tolist() == [0]
    with pytest.raises(ValueError, match="broken = not_there:receive is broken"):
        run(LINK | {"receivers": ["broken"]})
