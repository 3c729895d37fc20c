"""The `--plugin` option."""

from pathlib import Path
from typing import Annotated

import typer

Plugins = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Load your own receivers first."),
]


def load_plugins(files: list[Path] | None) -> None:
    for file in files or ():
        from blindcomm.receivers.plugins.loading import load_file

        load_file(file)
