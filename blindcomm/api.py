"""The calls that join the engine, which computes, and the report, which draws."""

import os
import pickle
import sys
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from blindcomm.drawing.axes import kind_first
from blindcomm.engine.cluster import DaskPool
from blindcomm.engine.pools import LocalPool
from blindcomm.engine.progress import State, showing
from blindcomm.engine.replay import Replay as ReplayedTrial
from blindcomm.engine.replay import replay as replay_trial
from blindcomm.engine.sweep import Sweep
from blindcomm.inputs.errors import InputError
from blindcomm.link.received import Burst
from blindcomm.receivers.contract import Estimate
from blindcomm.receivers.plugins.register import Plugin
from blindcomm.report.folder import claimed, write_folder
from blindcomm.results.comparison import Comparison
from blindcomm.results.repair import repair_store
from blindcomm.results.store import Store
from blindcomm.results.stored import StoredRun
from blindcomm.scenario.load import ScenarioSource, load_plan
from blindcomm.scenario.memory import checked_memory
from blindcomm.scenario.plan import Plan
from blindcomm.scoring.burst_score import Score

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Results(StoredRun):
    """What `run` and `load_results` return."""

    @property
    def glimpses(self) -> dict[tuple[str, int], bytes]:
        """Another name for `sample_trials`."""
        return self.sample_trials

    @kind_first
    def plot(
        self,
        ax: "Axes | str | None" = None,
        kind: str = "ber",
        where: Mapping[str, Any] | None = None,
        *,
        x: str | None = None,
    ) -> "Axes":
        """Draw a measured column of `table` on matplotlib axes, by default new ones.

        The column may come first, as in `plot("ser", x="symbols")` or `plot("gmi", ax=ax)`. `isi`
        and `sinr` stand for their columns in dB, and `learning` gives the learning curves. `x` is
        an axis of the sweep, `snr_db` or `ebn0_db`; each other axis multiplies the curves. `where`
        keeps some values of an axis or of `receiver`, as {"symbols": [500, 2000]}.
        """
        from blindcomm.report.curves import plot

        if kind == "learning" and x is not None:
            raise InputError("learning curves run along the symbols seen, so they take no x")
        return plot(ax, Comparison([self], where, x), kind)

    def _repr_html_(self) -> str:
        from blindcomm.report.page import notebook_view

        return notebook_view(Comparison([self]))


def load_results(folder: str | os.PathLike[str], earlier: int = 0) -> Results:
    """Open the results that a run stored in a folder.

    When a run drops rows from the table or computes them anew, the table before it is kept.
    `earlier=1` opens the latest of those, and 2 the one before.
    """
    return Results.load(folder, earlier)


class Replay:
    """What `replay` returns. It prints what the command prints."""

    burst: Burst
    """As `make_burst` gives it."""
    estimate: Estimate | None
    """None where the receiver raised an error."""
    score: Score
    error: str | None
    """That error's traceback."""
    as_stored: bool
    """Whether today's code gives the figures that the run stored."""

    def __init__(self, trial: ReplayedTrial) -> None:
        self._trial, self.burst, self.score = trial, trial.score.burst, trial.score
        self.estimate, self.error, self.as_stored = trial.estimate, trial.error, trial.as_stored

    def __repr__(self) -> str:
        from blindcomm.report.replay_output import describe

        return describe(self._trial)

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the command's figure as .png, .svg or .pdf, or the arrays as .npz."""
        from blindcomm.report.replay_output import checked_file, write_replay

        write_replay(self._trial, checked_file(Path(file)))


def replay(
    results: Results | str | os.PathLike[str], receiver: str, point: int = 0, trial: int = 0
) -> Replay:
    """Make one burst of a run again, and give what a receiver does with it.

    `results` is what `run` returned, or its folder. `receiver` is a label, and `point` a value of
    the table's `point` column. A receiver of your own must be registered first.

    >>> results = run({"trials": 2, "sweep": {"snr_db": [3]}, "receivers": ["mmse"]})
    >>> again = replay(results, "mmse", trial=1)
    >>> again.score.bit_errors == int(results.trials("mmse", 0).bit_errors[1])
    True
    """
    stored = results if isinstance(results, StoredRun) else StoredRun.load(results)
    return Replay(replay_trial(stored, receiver, point, trial))


def run(
    scenario: ScenarioSource,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    *,
    scheduler: Any = None,
    fresh: bool = False,
    repair: bool = False,
    progress: bool = True,
) -> Results:
    """Run a scenario: a YAML file, the name of a shipped one, or a dict.

    Nothing is written without `out`. With it, the run goes on from the trials that the folder
    holds, unless `fresh` discards them. `repair` goes on from the sound trials of a damaged store.
    `workers` is the number of processes, by default all cores. `scheduler` is a Dask scheduler's
    address or a Dask `Client` to run on instead.

    >>> link = {"trials": 2, "sweep": {"snr_db": [30]}, "receivers": {"mmse": {}}}
    >>> run(link).table[["receiver", "bits", "bit_errors"]].values.tolist()
    [['mmse', 7744, 0]]
    """
    folder = None if out is None else Path(out)
    return run_plan(load_plan(scenario), folder, workers, scheduler, fresh, progress, repair)


def run_plan(
    plan: Plan,
    folder: Path | None,
    workers: int | None,
    scheduler: Any,
    fresh: bool,
    progress: bool,
    repair: bool = False,
) -> Results:
    """`run` for a validated plan. Ctrl-C writes the results so far, and is then raised again."""
    if scheduler is not None and workers is not None:
        raise InputError("give workers or a scheduler, not both: a cluster has its own workers")
    checked_memory(plan)
    receivers = (r for point in plan.points for r in point.scenario.receivers.values())
    plugins = {type(receiver): receiver for receiver in receivers if isinstance(receiver, Plugin)}
    with ExitStack() as stack:
        pool = (
            LocalPool(workers, bool(plugins)) if scheduler is None else DaskPool(scheduler, _notify)
        )
        stack.enter_context(closing(pool))
        if not pool.in_this_process:
            # Code that cannot reach a worker is refused before anything runs.
            pickle.dumps(list(plugins.values()))
        path = None if folder is None else stack.enter_context(claimed(folder, fresh))
        if repair and path and path.exists() and (notice := repair_store(path)):
            _notify(notice)
        store = stack.enter_context(closing(Store(path)))
        try:
            sweep = Sweep(plan, store)
        except InputError as error:
            raise InputError(f"{folder}: {error}") from None
        for notice in sweep.notices:
            _notify(notice)

        def state() -> State:
            done, total, seconds = sweep.headway()
            return done, total, seconds / pool.workers

        try:
            with showing(state, progress) as tick:
                sweep.run(pool, tick)
        except KeyboardInterrupt:
            if store.manifest() is not None:
                _finish(store, folder)
            raise
        return _finish(store, folder)


def _finish(store: Store, folder: Path | None) -> Results:
    results = Results(store, folder)
    for label, error in results.errors.items():
        failed = results.table["failed"][results.table["receiver"] == label].sum()
        _notify(f"warning: {label} failed on {failed:,} burst(s), which count as lost; {error}")
    if folder is not None:
        write_folder(results, folder)
    return results


def _notify(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
