"""Filter lengths: the option, its default, and the limits that a burst sets."""

from functools import lru_cache
from typing import Annotated

from pydantic import Field

from blindcomm.inputs.errors import InputError
from blindcomm.receivers.contract import Layout

MAX_WEIGHTS = 4096

Taps = Annotated[int | None, Field(ge=1, le=MAX_WEIGHTS)]

_SYMBOLS_PER_WEIGHT, _FEWEST_SYMBOLS_PER_WEIGHT = 16, 8
# Statistics are taken from at most this many values, so that long inputs fit in memory.
MOST_VALUES = 1 << 23


@lru_cache(64)
def choose_taps(taps: int | None, layout: Layout) -> int:
    """The given length, checked; by default 15 symbols, or 9 where there are samples to spare.

    A short burst gets a shorter default, since each weight has to be learnt from it. It gives
    up last the taps that zero forcing needs against two echoes.
    """
    if taps is None:
        span = 9 if layout.sensors > layout.sources else 15
        affordable = layout.symbols // (_SYMBOLS_PER_WEIGHT * layout.sensors)
        spare = layout.sensors * (1 + layout.stacked) * layout.sps - layout.sources
        needed = -(-2 * layout.sources // spare) * layout.sps if spare > 0 else 0
        needed = min(needed, layout.symbols // (_FEWEST_SYMBOLS_PER_WEIGHT * layout.sensors))
        taps = min(span * layout.sps, max(affordable, needed, layout.sps), 512 // layout.sensors)
        taps = max(taps, 1)
    check_taps(taps, layout)
    return taps


def check_taps(taps: int, layout: Layout) -> None:
    if layout.samples < taps:
        raise InputError(f"there are fewer samples ({layout.samples}) than taps ({taps})")
    if taps * layout.sensors > MAX_WEIGHTS:
        raise InputError(
            f"{taps} taps on {layout.sensors} sensors make {taps * layout.sensors} weights, "
            f"and the limit is {MAX_WEIGHTS}"
        )


def check_rows(layout: Layout, taps: int, needed: int) -> None:
    """Refuse a burst that gives fewer than `needed` regressors."""
    lead = -(-(taps - 1) // layout.sps)
    if layout.symbols - lead < needed:
        raise InputError(
            f"with {taps} tap(s) on {layout.sensors} sensor(s) this receiver needs at least "
            f"{needed + lead:,} symbols, got {layout.symbols:,}"
        )
