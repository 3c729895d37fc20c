"""results/reference is what today's code gives.

A few trials of each scenario run again. Another processor rounds differently, which can tip a
burst one way or the other, so the comparison is statistical and not bit for bit.
"""

import math
from pathlib import Path

import pandas as pd
import pytest
import yaml

from blindcomm.engine.batch import Batch, run_batch
from blindcomm.engine.cells import make_rows
from blindcomm.scenario.load import load_plan
from blindcomm.scenario.nested import differences
from blindcomm.scenario.shipped import shipped_scenarios

REFERENCE = Path(__file__).parents[1] / "results" / "reference"
DEVIATIONS = 4


def agrees(record, stored, symbols):
    """Error counts are Poisson, and a power from n symbols has a relative variance of 2 / n."""
    errors, sinr_db = int(record["bit_errors"]), float(record["sinr_db"].min())
    spread_db = 10 / math.log(10) * math.sqrt(2 / symbols)
    # Above this an output is exact, and its SINR tells only of rounding.
    sinr_db, stored_db = min(sinr_db, 60), min(stored.sinr_db, 60)
    return (
        abs(errors - stored.bit_errors) <= DEVIATIONS * math.sqrt(errors + stored.bit_errors)
        and abs(sinr_db - stored_db) <= DEVIATIONS * spread_db
    )


@pytest.mark.parametrize("name", shipped_scenarios())
def test_a_few_trials_come_out_as_stored(name):
    folder, plan = REFERENCE / name, load_plan(name)
    advice = f"if that is meant, run: .venv/bin/python scripts/redraw_reference.py {name}"
    assert folder.is_dir(), advice
    scenario = yaml.safe_load((folder / "scenario.yaml").read_text(encoding="utf-8"))
    assert differences(scenario, plan.document) == [], advice
    rows = {(row.label, row.point): row for row in make_rows(plan)}
    assert len(pd.read_csv(folder / "results.csv")) == len(rows)
    checks = pd.read_csv(folder / "checks.csv", dtype={"receiver": str}, keep_default_na=False)
    for label, trials in checks.groupby("receiver"):
        agreeing = 0
        for stored in trials.itertuples():
            group, job = rows[label, stored.point].group, rows[label, stored.point].cell.job
            trial = range(stored.trial, stored.trial + 1)
            (outcome,) = run_batch(Batch(group.link, group.scenario.settle, trial, (job,)))
            agreeing += agrees(outcome.records[0], stored, group.scenario.symbols)
        assert agreeing >= len(trials) / 2, f"{label} has changed; {advice}"


def test_the_reference_is_small_and_holds_no_store():
    files = [file for file in REFERENCE.rglob("*") if file.is_file()]
    assert {file.suffix for file in files} == {".csv", ".md", ".png", ".yaml"}
    assert sum(file.stat().st_size for file in files) < 200_000 * len(shipped_scenarios())
