import numpy as np
import pytest

from blindcomm.engine.cells import Stopper
from blindcomm.scenario.model import StopRule
from blindcomm.scoring.metrics import record_type
from tests.engine.runs import SWEEP, figures, run, undisturbed
from tests.scoring import closed_forms


def fading_trials(rng, count):
    records = np.zeros(count, record_type(1, 1))
    records["bits"] = 500
    records["bit_errors"] = rng.binomial(500, closed_forms.bpsk(10 * rng.exponential(size=count)))
    return records


def test_a_point_ends_at_its_precision_or_at_max():
    table = run().table
    precise = (table.ber_high - table.ber_low) / 2 <= 0.1 * table.ber
    assert list(table.stopped_by) == ["precision" if met else "max" for met in precise]
    assert set(table.stopped_by) == {"precision", "max"}
    assert table.trials.between(10, 150).all()
    assert (table.trials[~precise] == 150).all()
    assert table.trials[precise].nunique() > 1


def test_min_is_kept_however_early_the_precision_is_reached():
    table = run(SWEEP | {"trials": {"min": 30, "precision": 1}, "sweep": {"snr_db": [0]}}).table
    assert list(table.trials) == [30, 30]


def test_the_end_does_not_depend_on_how_trials_arrive():
    rng = np.random.default_rng(0)
    records, ends = fading_trials(rng, 3000), set()
    for pieces in (1, 7, 100, 3000):
        stopper = Stopper(StopRule(max=3000, precision=0.2), True, False)
        for piece in np.split(records, np.sort(rng.integers(3000, size=pieces))):
            stopper.take(piece)
        ends.add((stopper.trials, stopper.stopped_by))
    assert len(ends) == 1
    assert ends.pop()[1] == "precision"


def test_stopping_early_does_not_spoil_the_precision():
    rng, true, within = np.random.default_rng(1), closed_forms.rayleigh(10), []
    for _ in range(200):
        records, stopper = fading_trials(rng, 2000), Stopper(StopRule(precision=0.3), True, False)
        stopper.take(records)
        ber = records["bit_errors"][: stopper.trials].mean() / 500
        within.append(abs(ber - true) <= 0.3 * ber)
    assert np.mean(within) >= 0.92


def test_the_size_of_batches_changes_no_figure(small_batches):
    assert figures(run()) == undisturbed()


@pytest.mark.parametrize(("receiver", "point"), [("cma", 1), ("mmse", 2)])
def test_other_points_and_receivers_change_no_figure(receiver, point):
    alone = {
        "sweep": {"snr_db": SWEEP["sweep"]["snr_db"][point]},
        "receivers": {receiver: SWEEP["receivers"][receiver]},
    }
    line = figures(run(SWEEP | alone)).splitlines()[1]
    assert line.partition(",")[2].rpartition(",")[0] in undisturbed()


def test_bursts_too_large_to_hold_eight_of_change_no_figure(monkeypatch):
    expected = undisturbed()
    monkeypatch.setattr("blindcomm.engine.batch.STACK_VALUES", 1500)
    assert figures(run()) == expected
