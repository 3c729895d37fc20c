"""A progress bar with the time left, or plain lines where there is no terminal."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from blindcomm.numerics.kernel_cache import is_empty

_REDRAW_SECONDS = 0.2
_LINE_SECONDS = 2.0

# Trials done, trials in all, and seconds left.
State = tuple[int, int, float]


@contextmanager
def showing(
    state: Callable[[], State], wanted: bool, unit: str = "trials"
) -> Iterator[Callable[[], None]]:
    """Yields a function to call often, which shows the state on standard error when that is due."""
    if wanted and is_empty():
        print("Compiling for this processor, which later runs need not do.", file=sys.stderr)
    if not wanted:
        yield lambda: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        columns = BarColumn(), TextColumn("{task.description}")
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            line = bar.add_task("compiling and starting", total=None)

            def draw() -> None:
                now = state()
                bar.update(line, completed=now[0], total=now[1], description=_words(*now, unit))

            yield _every(lambda _: _REDRAW_SECONDS, draw)
    else:
        # Lines come ever more seldom, so that a night's log stays short.
        yield _every(
            lambda elapsed: min(max(_LINE_SECONDS, elapsed / 4), 300),
            lambda: print(_words(*state(), unit), file=sys.stderr, flush=True),
        )


def _every(pause: Callable[[float], float], show: Callable[[], None]) -> Callable[[], None]:
    began = time.monotonic()
    due = pause(0)

    def tick() -> None:
        nonlocal due
        if (elapsed := time.monotonic() - began) >= due:
            show()
            due = elapsed + pause(elapsed)

    return tick


def _words(done: int, total: int, seconds: float, unit: str) -> str:
    words = f"{done / total:4.0%}  {done:,} of {total:,} {unit}"
    if math.isnan(seconds):
        return words
    return f"{words}, {timedelta(seconds=math.ceil(min(seconds, 1e9)))} left"
