"""`blindcomm report` and `blindcomm replay`, which work on stored results."""

from pathlib import Path
from typing import Annotated

import typer

from blindcomm.cli.plugins import Plugins, load_plugins


def report(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Results folders.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="By default the folder itself, or results/<a>+<b>."),
    ] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option("--format", metavar="svg|pdf", help="Write the figures in this form too."),
    ] = None,
    target_ber: Annotated[
        float | None,
        typer.Option(metavar="BER", help="Rank by the SNR needed for this; by default 1e-3."),
    ] = None,
    earlier: Annotated[
        int, typer.Option(metavar="N", help="Draw the table as it was N changes ago instead.")
    ] = 0,
) -> None:
    """Draw figures and the report again from stored results. Several folders overlay."""
    from blindcomm.report.redraw import redraw
    from blindcomm.results.ranking import TARGET_BER

    target = TARGET_BER if target_ber is None else target_ber
    print(f"The report is {redraw(folders, out, target, formats or (), earlier)}")


def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    receiver: Annotated[str, typer.Option(metavar="LABEL", help="As in results.csv.")],
    point: Annotated[int, typer.Option(metavar="I", help="results.csv's column `point`.")] = 0,
    trial: Annotated[int, typer.Option(metavar="K", help="Counted from 0.")] = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .png, .svg or .pdf figure, or the arrays as .npz."),
    ] = None,
    plugins: Plugins = None,
) -> None:
    """Make one burst again, and show what a receiver did with it."""
    from blindcomm.engine.replay import replay as run_again
    from blindcomm.report.replay_output import describe, replay_file, write_replay
    from blindcomm.results.stored import StoredRun

    load_plugins(plugins)
    file = replay_file(out, folder, receiver, point, trial)
    replayed = run_again(StoredRun.load(folder), receiver, point, trial)
    print(describe(replayed))
    write_replay(replayed, file)
    print(f"Wrote {file}")
