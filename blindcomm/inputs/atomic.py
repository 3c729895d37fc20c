"""Files that appear whole or not at all."""

import itertools
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds.

    Windows lets nobody replace a file that a program such as Excel has open. The new file then
    gets another name.
    """
    scratch = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield scratch
        try:
            scratch.replace(path)
        except PermissionError:
            if not path.is_file():
                raise
            other = scratch.rename(free_name(path))
            warnings.warn(
                f"{path} cannot be replaced, perhaps since another program has it open, so it is "
                f"out of date; the new file is {other.name}",
                stacklevel=1,
            )
    finally:
        scratch.unlink(missing_ok=True)


def free_name(path: Path) -> Path:
    """The path, or if that is taken, the first of name-2, name-3, ... that is not."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in itertools.chain([path], numbered) if not name.exists())
