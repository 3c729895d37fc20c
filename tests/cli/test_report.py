"""`report` and `replay` as a user meets them."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import blindcomm
from blindcomm.engine.pools import LocalPool
from blindcomm.report.page import page
from blindcomm.results.comparison import Comparison
from tests.engine.runs import edit_store
from tests.report.runs import AWKWARD, LINK, awkward, run, words

SMALL = {"trials": 3, "sweep": {"snr_db": [0, 5]}, "receivers": ["none"]}
FILES = {"results.csv", "scenario.yaml", "ber.png", "isi.png", "report.html"}


def names(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_report_needs_only_the_store_and_draws_vector_figures_on_request(shell):
    results = run("a", **SMALL)
    assert shell("report a --format svg,pdf --target-ber 0.2")[0] == 0
    assert names("a") >= FILES | {"ber.svg", "isi.svg", "ber.pdf", "isi.pdf"}
    assert Path("a/ber.pdf").read_bytes().startswith(b"%PDF")
    assert "SNR for BER 0.2" in words(Path("a/report.html").read_text(encoding="utf-8"))
    assert pd.read_csv("a/results.csv")["bit_errors"].tolist() == results.table.bit_errors.tolist()


def test_report_reads_another_release_with_receivers_and_keys_that_are_gone(shell):
    run("a", **SMALL)
    edit_store(
        "a",
        """DELETE FROM glimpses;
        UPDATE meta SET value = replace(replace(replace(value,
            '"type": "none"', '"type": "gone"'), '"qpsk"', '"old-psk"'), '"sps"', '"rate"')""",
    )
    assert shell("report a")[0] == 0
    assert "type: gone" in Path("a/report.html").read_text(encoding="utf-8")
    status, _, error = shell("replay a --receiver none")
    assert (status, "cannot make this trial again" in error) == (2, True)


def test_several_folders_overlay_and_stay_as_they_were(shell):
    run("a", **SMALL)
    run("b", **SMALL | {"receivers": ["zf"], "sweep": {"ebn0_db": [1, 3], "symbols": [400, 200]}})
    before = names("a"), names("b")
    assert shell("report a b")[0] == 0
    text = words(Path("results/a+b/report.html").read_text(encoding="utf-8"))
    first_panel = text.partition("symbols = 400")[2].partition("symbols = 200")[0]
    assert "a: none" in first_panel
    assert "b: zf" in first_panel
    assert (names("a"), names("b")) == before


@pytest.mark.parametrize("batches", [0, 1])
def test_an_interrupted_run_has_all_its_files(shell, monkeypatch, batches):
    submit, left = LocalPool.submit, [None] * batches

    def interrupt(pool, batch):
        if not left:
            raise KeyboardInterrupt
        return left.pop() or submit(pool, batch)

    monkeypatch.setattr(LocalPool, "submit", interrupt)
    Path("my.yaml").write_text(json.dumps(LINK | SMALL))
    assert shell("run my.yaml --workers 1")[0] == 130
    assert names("results/my") >= FILES
    text = Path("results/my/report.html").read_text(encoding="utf-8")
    assert ("was interrupted" if batches else "No trial has finished") in text


def test_names_stay_text_in_the_csv_and_the_default_folder(shell):
    Path("my.yaml").write_text(json.dumps(awkward().scenario))
    assert shell("run my.yaml --workers 1")[0] == 0
    assert names(".") == {"my.yaml", "results"}
    (folder,) = Path("results").iterdir()
    labels = set(pd.read_csv(folder / "results.csv")["receiver"])
    assert labels == {"'" * label.startswith(("=", "-")) + label for label in AWKWARD}


def test_the_commands_in_the_page_work(shell, monkeypatch):
    monkeypatch.setattr("blindcomm.report.replay_output.render_replay", lambda *_: b"")
    monkeypatch.setattr("blindcomm.api.write_folder", lambda *_: None)
    results = awkward("my runs")
    blindcomm.report.folder.write_data(results, results.folder)
    found = re.findall(r"<code>blindcomm (.*?)</code>", page(Comparison([results]), {}), re.S)
    *replays, repeat = map(html.unescape, found)
    assert len(replays) >= len(AWKWARD)
    for line in replays:
        assert "This is what the run stored" in shell(line)[1]
    assert shell(f"{repeat} --workers 1")[0] == 0
    again = blindcomm.load_results("my runs-again").table
    assert again.drop(columns="seconds").equals(results.table.drop(columns="seconds"))


def test_replay_gives_the_stored_trial_with_swept_options(shell):
    sweep = {"snr_db": [5], "receivers.cma.step": [0.002, 10]}
    results = run("a", sweep=sweep, receivers=["cma"], trials=3, channel={"type": "rayleigh"})
    status, out, _ = shell("replay a --receiver cma --point 0 --trial 2")
    assert status == 0
    assert f"{results.trials('cma', 0)['bit_errors'][2]} bit errors" in out
    assert "This is what the run stored" in out
    assert Path("a/replay-cma-0-2.png").read_bytes().startswith(b"\x89PNG")
    assert "status: diverged" in shell("replay a --receiver cma --point 1 --out x.svg")[1]
    assert shell("replay a --receiver cma --out x.npz")[0] == 0
    with np.load("x.npz") as arrays:
        assert arrays["sent"].shape == (1, 400)
        combined = blindcomm.combined_response(arrays["filters"], arrays["channel"])
        assert np.allclose(combined, arrays["combined_response"])


def test_replay_says_when_it_differs_from_the_store(shell):
    run("a", **SMALL)
    edit_store("a", """UPDATE meta SET value = replace(value, '"seed": 0', '"seed": 1')""")
    assert "differs from the stored figures" in shell("replay a --receiver none --out x.npz")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("report nowhere", "no results here"),
        ("report a --format jpg", "unknown format 'jpg'"),
        ("report a --target-ber 0", "above 0"),
        ("report a b --out b", "holds a run"),
        ("report a --out a/trials.sqlite", "cannot hold a report"),
        ("replay a --receiver nome", "did you mean 'none'"),
        ("replay a --receiver none --point 2", "the points are 0 to 1"),
        ("replay a --receiver none --trial 3", "it has 0 to 2"),
        ("replay a --receiver none --trial -1", "it has 0 to 2"),
        ("replay a --receiver none --out x.jpg", "must end in"),
        ("replay a --receiver none --out no/x.png", "no folder"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(shell, line, message):
    for folder in "ab":
        run(folder, **SMALL)
    status, _, error = shell(line)
    assert (status, error.count("\n")) == (2, 1)
    assert message in error
