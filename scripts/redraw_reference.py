"""Runs shipped scenarios, by default all, and writes their results under results/reference.

Usage: python scripts/redraw_reference.py [NAME...] [--workers N] [--time FACTOR] [--out DIR]

Each gets its table, its scenario, small figures, and `checks.csv`: a few quick trials that
tests/test_reference.py runs again. A scenario of one point is swept over the SNR, so that it shows
as curves. A slow one runs fewer trials than it asks for, so that all take under four minutes on
two cores once the kernels are compiled; `--time` multiplies the time that each may take. The index
gives the command that repeats each table.
"""

import argparse
import io
import math
import shlex
import shutil
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path

import pandas as pd
import yaml
from PIL import Image

from blindcomm.engine.pools import LocalPool
from blindcomm.engine.sweep import Sweep
from blindcomm.numerics.numba_internals import working_time
from blindcomm.report.figures import render
from blindcomm.report.folder import write_data
from blindcomm.report.quantities import QUANTITIES, figure_kinds
from blindcomm.results.comparison import Comparison
from blindcomm.results.store import Store
from blindcomm.results.stored import SCENARIO_FILE, StoredRun
from blindcomm.scenario.load import load_plan
from blindcomm.scenario.shipped import shipped_scenarios, summary

REFERENCE = Path(__file__).parents[1] / "results" / "reference"

# At its own 25 dB hardly any receiver errs, and only the ISI tells them apart.
_SETTINGS = {"short-bursts": ["sweep.snr_db=[10]"]}
_BELOW_DB = (6, 4, 2, 0)  # the sweep up to a scenario's single SNR
_WHOLE = ("first-look", "quickstart", "short-bursts", "six-receivers")  # never run fewer trials
_SECONDS = 10.0  # of one core, for a scenario
_SWEPT_SECONDS = 6.0
_GROWTH = 4  # of the trials, between two looks at the clock
_DPI = 120
_COLOURS = 256
_CHECK_SECONDS = 25.0  # for all scenarios together, as the runs timed their receivers
_OVERDRAFT_SECONDS = 1.0  # for a scenario whose receivers are slow
_MOST_CHECKED_TRIALS = 4
_INDEX = """\
# Reference results

Each shipped scenario, with its table and figures. `scripts/redraw_reference.py` writes this folder,
and `tests/test_reference.py` runs a few trials of each scenario again. Where a command has `--set`,
the figures show other SNRs or fewer trials than the scenario itself.
"""


def settings(name: str, trials: object = None) -> list[str]:
    """What the gallery changes in a scenario, as `--set` takes it."""
    plan = load_plan(shipped_scenarios()[name])
    found, level = list(_SETTINGS.get(name, ())), getattr(plan.points[0], plan.noise_axis)
    if len(plan.points) == 1 and level < math.inf:
        levels = ", ".join(f"{level - below:g}" for below in _BELOW_DB)
        found.append(f"sweep.{plan.noise_axis}=[{levels}]")
    return found + [f"trials={trials}"] * (trials not in (None, plan.document["trials"]))


def command(name: str, root: Path = REFERENCE) -> str:
    """The command that gives the stored table and figures of a scenario."""
    file = root / name / SCENARIO_FILE
    trials = yaml.safe_load(file.read_text(encoding="utf-8"))["trials"] if file.exists() else None
    flags = [word for setting in settings(name, trials) for word in ("--set", setting)]
    return shlex.join(["blindcomm", "run", name, *flags])


def _run_for(name: str, factor: float) -> StoredRun:
    """As many of the scenario's trials as its time allows. Each round goes on from the last."""
    file = shipped_scenarios()[name]
    plan = load_plan(file, settings(name))
    asked = max(point.scenario.most_trials for point in plan.points)
    allowed = factor * (_SWEPT_SECONDS if len(load_plan(file).points) == 1 else _SECONDS)
    done, spent, count = 0, 0.0, asked if name in _WHOLE else 1
    with closing(Store(None)) as store, closing(LocalPool(1, False)) as pool:
        while count > done:
            part = plan if count == asked else load_plan(file, settings(name, count))
            cpu, wall, working = time.process_time(), time.perf_counter(), working_time()
            Sweep(part, store).run(pool, lambda: None)
            not_compiling = (working_time() - working) / (time.perf_counter() - wall)
            spent += (time.process_time() - cpu) * not_compiling
            affordable = min(int(count * allowed / spent), _GROWTH * count)
            done, count = count, min(asked, int(float(f"{affordable:.2g}")))
        print(f"{name}: {done} of {asked} trials in {spent:.1f} s", flush=True)
        return StoredRun(store, None)


def redraw(name: str, root: Path, factor: float) -> None:
    results, folder = _run_for(name, factor), root / name
    if results.errors:
        raise RuntimeError(f"{name}: a receiver failed, so nothing is written: {results.errors}")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    comparison = Comparison([results])
    for kind in figure_kinds(comparison):
        if results.table[QUANTITIES[kind].column].notna().any():
            picture = Image.open(io.BytesIO(render(comparison, kind, dpi=_DPI))).convert("RGB")
            small = picture.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
            small.save(folder / f"{kind}.png", optimize=True)
    _checks(results).to_csv(folder / "checks.csv", index=False, float_format="%.2f")
    measured = results.table.loc[:, "trials":].select_dtypes(float)
    results.table[measured.columns] = measured.map(lambda value: float(f"{value:.4g}"))
    write_data(results, folder)


def _checks(results: StoredRun) -> pd.DataFrame:
    """The first trials of two points for each receiver, as many as the scenario's time affords.

    The quick receivers come first, and leave their spare time to the slow ones. A filter that is
    lost wanders wherever a processor's rounding takes it, so points that hold are preferred.
    """
    table = results.table.assign(cost=results.table["seconds"] / results.table["trials"])
    holds = table["sinr_db"] > 0
    table = table[holds | ~holds.groupby(table["receiver"]).transform("any")]
    chosen = [
        rows.iloc[sorted({len(rows) // 3, 2 * len(rows) // 3})]
        for _, rows in table.groupby("receiver")
    ]
    left, parts = _CHECK_SECONDS / len(shipped_scenarios()), []
    for index, rows in enumerate(sorted(chosen, key=lambda rows: rows["cost"].sum())):
        cost = rows["cost"].sum()
        if parts and cost > left + _OVERDRAFT_SECONDS:
            print(f"  {rows['receiver'].iloc[0]} is too slow for the test, and is left out of it")
            continue
        count = int(min(max(left / (len(chosen) - index) / cost, 1), _MOST_CHECKED_TRIALS))
        left -= count * cost
        for row in rows.itertuples():
            trials = results.trials(row.receiver, row.point)[:count].reset_index()
            parts.append(trials.assign(receiver=row.receiver, point=row.point))
    return pd.concat(parts)[["receiver", "point", "trial", "bit_errors", "sinr_db"]]


def _write_index(root: Path) -> None:
    sections = [_INDEX]
    for name, file in shipped_scenarios().items():
        if kinds := [kind for kind in QUANTITIES if (root / name / f"{kind}.png").exists()]:
            images = " ".join(f"![{QUANTITIES[kind].name}]({name}/{kind}.png)" for kind in kinds)
            sections.append(
                f"## {name}\n\n{summary(file)}\n`{command(name, root)}` gives "
                f"[this table]({name}/results.csv).\n\n{images}\n"
            )
    (root / "README.md").write_text("\n".join(sections), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--workers", type=int, help="scenarios at a time; by default one a core")
    parser.add_argument("--time", type=float, default=1.0, metavar="FACTOR")
    parser.add_argument("--out", type=Path, default=REFERENCE, metavar="DIR")
    options, shipped = parser.parse_args(), shipped_scenarios()
    if unknown := set(options.names) - set(shipped):
        sys.exit(f"no shipped scenario {', '.join(unknown)}; there are {', '.join(shipped)}")
    with ProcessPoolExecutor(options.workers) as pool:
        job = partial(redraw, root=options.out, factor=options.time)
        list(pool.map(job, options.names or shipped))
    for folder in REFERENCE.iterdir() if options.out == REFERENCE else ():
        if folder.is_dir() and folder.name not in shipped:
            shutil.rmtree(folder)
    _write_index(options.out)


if __name__ == "__main__":
    main()
