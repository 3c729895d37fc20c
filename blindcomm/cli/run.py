"""The commands that take a scenario: `run`, `check` and `export`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from blindcomm.cli.plugins import Plugins, load_plugins
from blindcomm.inputs.errors import InputError

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A YAML file, or a shipped scenario's name.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Change a field, as receivers.cma.taps=21."),
]


def run(
    scenario: ScenarioArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Results folder; by default results/<name>.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes; by default one for each core.")
    ] = None,
    settings: Settings = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Discard the results that the folder holds.")
    ] = False,
    repair: Annotated[
        bool, typer.Option("--repair", help="Keep the sound trials of a damaged store, and go on.")
    ] = False,
    plugins: Plugins = None,
) -> None:
    """Run a scenario, or go on with one that was interrupted."""
    from blindcomm.scenario.load import load_plan

    load_plugins(plugins)
    plan = load_plan(scenario, settings or ())

    from blindcomm.api import run_plan
    from blindcomm.cli.summary import summary
    from blindcomm.report.folder import default_folder

    folder = out or default_folder(plan.name)
    # A batch system ends a job with SIGTERM, which should leave results as Ctrl-C does.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        results = run_plan(plan, folder, workers, scheduler, fresh, progress=True, repair=repair)
    except KeyboardInterrupt:
        print(f"Interrupted. Results so far are in {folder}; run again to go on.", file=sys.stderr)
        raise typer.Exit(130) from None
    finally:
        signal.signal(signal.SIGTERM, before)
    print(summary(results))
    print(f"Results are in {folder}; open {folder / 'report.html'}")


def check(scenario: ScenarioArgument, settings: Settings = None, plugins: Plugins = None) -> None:
    """Validate a scenario, and say how large its run is."""
    from blindcomm.scenario.load import load_plan
    from blindcomm.scenario.memory import checked_memory

    load_plugins(plugins)
    plan = load_plan(scenario, settings or ())
    variants = [point.scenario for point in plan.points]
    bursts = [variant.most_trials * len(variant.receivers) for variant in variants]
    symbols = sum(n * v.symbols * len(v.each_source) for n, v in zip(bursts, variants, strict=True))
    about = "" if all(isinstance(variant.trials, int) for variant in variants) else "at most "
    memory = checked_memory(plan)
    print(f"{plan.name}: valid")
    print(f"{len(variants):,} point(s) for {', '.join(variants[0].receivers)}")
    print(f"{about}{sum(bursts):,} trials and {symbols:,} symbols in all")
    print(f"about {max(memory / 2**20, 1):,.0f} MiB for a burst")


def export(
    scenario: ScenarioArgument,
    out: Annotated[
        Path,
        typer.Option(metavar="OUT", help="NAME.sigmf-meta for a pair, NAME.sigmf for an archive."),
    ],
    point: Annotated[
        int | None, typer.Option(metavar="I", help="Of the sweep; by default the least noisy.")
    ] = None,
    trial: Annotated[int, typer.Option(metavar="K", min=0, help="Which burst.")] = 0,
    sample_rate: Annotated[float, typer.Option(metavar="HZ", help="For the metadata.")] = 1e6,
    settings: Settings = None,
) -> None:
    """Write one burst of a scenario as SigMF, with the sent symbols beside it."""
    from blindcomm.recordings.export import export_burst
    from blindcomm.scenario.load import load_plan

    points = load_plan(scenario, settings or ()).points
    if point is not None and not 0 <= point < len(points):
        raise InputError(f"--point must be from 0 to {len(points) - 1}, got {point}")
    if not 0 < sample_rate <= 1e12:
        raise InputError(f"--sample-rate must be above 0 and at most 1e12, got {sample_rate:g}")
    chosen = max(points, key=lambda p: p.snr_db) if point is None else points[point]
    out = out if out.suffix else out.parent / f"{out.name}.sigmf-meta"
    sent = export_burst(chosen, trial, out, sample_rate)
    print(f"Trial {trial} at {chosen.snr_db:g} dB, {chosen.scenario.sps} sample(s) a symbol")
    print(f"Wrote {out}, and the sent symbols to {sent}")
