"""The `blindcomm` command. Each subcommand imports what it needs late, so that help is quick."""

import atexit
import gc
import sys
import warnings
from typing import Annotated

import typer

from blindcomm.cli.compile import compile_receivers
from blindcomm.cli.equalize import equalize
from blindcomm.cli.listing import list_names, schema
from blindcomm.cli.report import replay, report
from blindcomm.cli.run import check, export, run
from blindcomm.engine.faults import interruptible
from blindcomm.inputs.errors import InputError
from blindcomm.inputs.text import escape_unprintable
from blindcomm.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(run)
app.command()(check)
app.command("list")(list_names)
app.command()(equalize)
app.command()(export)
app.command()(report)
app.command()(replay)
app.command()(schema)
app.command("compile")(compile_receivers)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"blindcomm {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate blind equalizers and compare them. Try: blindcomm run first-look"""


def main() -> None:
    """Exit with 0 when done, 1 when the machine fails, 2 on bad input and 130 on Ctrl-C."""
    escape_unprintable(sys.stdout)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    # Imports make many objects that all stay. Searching them for garbage, on the way and once more
    # at the exit, takes a fifth of a short command's time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        with interruptible():
            app(prog_name="blindcomm")
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
