"""`blindcomm export`."""

from pathlib import Path
from typing import Annotated

import typer

from blindcomm.cli.run import ScenarioArgument, Settings
from blindcomm.inputs.errors import InputError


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
