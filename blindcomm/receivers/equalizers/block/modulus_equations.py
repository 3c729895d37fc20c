"""The size of the constant modulus equations, which `acma` and `ls-cm` solve, and its limits."""

import math
from functools import lru_cache

from blindcomm.inputs.errors import InputError
from blindcomm.receivers.common.extraction import width
from blindcomm.receivers.common.filter_length import check_rows, choose_taps
from blindcomm.receivers.contract import Layout

MAX_UNKNOWNS = 4096

_DEFAULT_UNKNOWNS = 800
_ROWS_PER_UNKNOWN, _FEWEST_ROWS_PER_UNKNOWN = 4, 1.5
_PERIOD_PER_UNKNOWN = 2


def unknowns(weights: int, layout: Layout) -> int:
    """The real unknowns in W."""
    return weights * (weights + 1) // 2 if layout.real_sources else weights**2


@lru_cache(64)
def affordable_taps(taps: int | None, layout: Layout, period: int = 0) -> int:
    """The given length, checked; by default the longest for which W is small and well fixed.

    A pattern that repeats after `period` symbols gives only so many different equations.
    """
    longest = choose_taps(taps, layout)
    if taps is not None:
        return longest
    # Against echoes, two taps that are poorly fixed do better than one.
    two, budget = unknowns(2 * width(layout), layout), layout.symbols // _ROWS_PER_UNKNOWN
    budget = max(budget, two) if two * _FEWEST_ROWS_PER_UNKNOWN <= layout.symbols else budget
    budget = min(budget, _DEFAULT_UNKNOWNS)
    budget = min(budget, period // _PERIOD_PER_UNKNOWN) if period else budget
    weights = math.isqrt(budget * (2 if layout.real_sources else 1))
    return min(longest, max(weights // width(layout), layout.sps))


def check_sub_gaussian(name: str, layout: Layout) -> None:
    for alphabet in layout.alphabets:
        if alphabet.kurtosis >= 0:
            raise InputError(
                f"{name} looks for a nearly constant modulus, so it needs sub-Gaussian sources, "
                f"but {alphabet.name} has the kurtosis {alphabet.kurtosis:.3g}; try sea"
            )


def check_equations(layout: Layout, taps: int, weights: int) -> None:
    """Refuse a system that is too large, or that has fewer equations than unknowns."""
    count = unknowns(weights, layout)
    if count > MAX_UNKNOWNS:
        raise InputError(
            f"{weights} weights make {count:,} unknowns, whose equations need about "
            f"{24 * count**2 / 2**30:,.1f} GiB of memory, and the limit is {MAX_UNKNOWNS:,} "
            "unknowns; use fewer taps"
        )
    check_rows(layout, taps, count + 1)
