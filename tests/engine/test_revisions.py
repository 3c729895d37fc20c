"""A part whose results change must get a new revision, or its old and new trials would be mixed."""

import json

import numpy as np
import pytest

from blindcomm.engine import revisions
from blindcomm.engine.cells import make_rows
from blindcomm.link.channels.fading import profiles
from blindcomm.receivers.catalog import receiver_types
from blindcomm.scenario.load import load_plan
from tests.engine import revision_probes
from tests.engine.revision_probes import RECORD, differs, parts, probes
from tests.engine.runs import run

ADVICE = "if that is meant, run: .venv/bin/python scripts/update_revisions.py"
RECORDED = json.loads(RECORD.read_text(encoding="utf-8"))


def changed(part):
    recorded = RECORDED[part]["probes"].items()
    return [name for name, then in recorded if differs(probes(part)[name](0), then)]


@pytest.mark.parametrize("part", parts())
def test_results_are_those_of_the_declared_revision(part):
    assert part in RECORDED, ADVICE
    assert RECORDED[part]["revision"] == revisions.declared().get(part, 1), ADVICE
    assert RECORDED[part]["probes"].keys() == probes(part).keys(), ADVICE
    assert any(any(bursts) for bursts in RECORDED[part]["probes"].values()), "no probe is steady"
    assert changed(part) == [], f"the results of {part} have changed; {ADVICE}"


def test_a_tenth_of_a_decibel_on_a_profiles_last_path_is_noticed(monkeypatch):
    *strong, weak = profiles()["eva"]["powers_db"]
    monkeypatch.setitem(profiles()["eva"], "powers_db", [*strong, weak + 0.1])
    monkeypatch.setattr(revision_probes, "_link", revision_probes._link.__wrapped__)
    assert changed("channel tdl") == ['{"profile": "eva", "type": "tdl"}']


@pytest.mark.parametrize(
    ("part", "outdated"),
    [
        ("receiver cma", {"cma"}),
        ("convergence", {"cma", "jade"}),
        ("channel tdl", set()),
        ("channel fir", {"cma", "jade", "mmse"}),
        ("scoring", {"cma", "jade", "mmse"}),
    ],
)
def test_a_revision_outdates_only_the_trials_that_depend_on_it(monkeypatch, part, outdated):
    kinds = {name: receiver_types()[name] for name in ("cma", "jade", "mmse")}
    before = {name: revisions.revision(kind, "fir") for name, kind in kinds.items()}
    monkeypatch.setitem(revisions.declared(), part, 1000)
    assert {n for n, k in kinds.items() if revisions.revision(k, "fir") != before[n]} == outdated


def codes(receivers):
    return {row.label: row.cell.code for row in make_rows(load_plan({"receivers": receivers}))}


def test_deflation_is_outdated_with_its_extractor(monkeypatch):
    extractors = {"usual": "sea", "named": "cma", "tuned": {"type": "cma", "step": 1e-3}}
    receivers = {key: {"type": "deflation", "extractor": one} for key, one in extractors.items()}
    before = codes(receivers)
    monkeypatch.setitem(revisions.declared(), "receiver cma", 1000)
    assert [key for key, code in codes(receivers).items() if code != before[key]] == [
        "named",
        "tuned",
    ]


def test_a_numpy_that_draws_otherwise_outdates_the_stored_trials(monkeypatch, tmp_path, capsys):
    class Other(np.random.Generator):
        def standard_normal(self, size):
            return -super().standard_normal(size)

    scenario = {"trials": 2, "symbols": 100, "sweep": {"snr_db": 5}, "receivers": ["mmse"]}
    assert "draws" not in codes(["mmse"])["mmse"]
    run(scenario, tmp_path)
    usual = revisions.generator
    monkeypatch.setattr(revisions, "generator", lambda *seeds: Other(usual(*seeds).bit_generator))
    monkeypatch.setattr(revisions, "draws", revisions.draws.__wrapped__)
    run(scenario, tmp_path)
    assert "or of NumPy, whose results may differ, so 1 row" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("part", "place"),
    [
        ("auto", "long"),
        ("auto", "streamed"),
        ("auto", "moving"),
        ("cma", "moving"),
        ("mmse", "moving"),
    ],
)
def test_long_inputs_and_moving_channels_have_probes_that_count(part, place):
    record = json.loads(revision_probes.RECORD.read_bytes())
    assert any(record[f"receiver {part}"]["probes"][f"{place} {{}}"])
