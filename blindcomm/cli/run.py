"""`blindcomm run` and `blindcomm check`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from blindcomm.cli.plugins import Plugins, load_plugins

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
