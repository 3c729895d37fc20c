"""The scenario key `metrics`."""

import numpy as np
import pytest

import blindcomm
from blindcomm.cli.summary import summary
from blindcomm.scoring.metrics import METRICS

LINK = {
    "symbols": 600,
    "trials": 6,
    "channel": {"type": "rayleigh", "sensors": 2, "length": 2},
    "sweep": {"snr_db": [4, 9]},
    "receivers": ["cma", "mmse", "auto"],
}
OWN_COLUMNS = {name: metric.columns for name, metric in METRICS.items()}
OWN_COLUMNS["status"] = ("not_converged",)


def run(out=None, **changes):
    return blindcomm.run(LINK | changes, out, workers=1, progress=False)


@pytest.fixture(scope="module")
def everything():
    return run().table


@pytest.mark.parametrize("name", METRICS)
def test_a_metric_alone_gives_its_own_columns_and_the_error_rates(everything, name):
    results = run(metrics=[name])
    for other, columns in OWN_COLUMNS.items():
        found = results.table[list(columns)].to_numpy(float)
        if other in (name, "ber"):
            np.testing.assert_array_equal(found, everything[list(columns)].to_numpy(float))
        else:
            assert np.isnan(found).all()
    assert "cma" in summary(results)


def test_a_run_with_few_metrics_has_a_report_a_replay_and_resumes(tmp_path, everything):
    results = run(tmp_path, metrics=["ber"], trials=3)
    assert "nan" not in summary(results).lower() and (tmp_path / "report.html").exists()
    assert set(results.trials("cma", 0).status) == {"not tested"}
    assert blindcomm.replay(results, "cma", trial=1).as_stored
    longer = run(tmp_path, metrics=["ber"]).table
    assert longer.bit_errors.tolist() == everything.bit_errors.tolist()
    np.testing.assert_array_equal(run(tmp_path).table.sinr_db, everything.sinr_db)


def test_the_test_of_convergence_does_not_run_unless_it_is_needed(monkeypatch):
    monkeypatch.setattr("blindcomm.engine.batch.judged_stack", None)
    assert not run(metrics=["isi", "sinr"], receivers=["cma"]).errors


@pytest.mark.parametrize(
    ("given", "words"), [(["bre"], "did you mean 'ber'"), ([], "list of metrics"), (3, "got 3")]
)
def test_a_mistake_is_named(given, words):
    with pytest.raises(ValueError, match=words):
        run(metrics=given)
