"""The memory that one trial needs, with the receivers' own matrices.

The factors are from the peak memory of single trials with large filters and long channels.
Work space that does not grow with the link is left out.
"""

import math
import os

from blindcomm.inputs.errors import InputError, shown
from blindcomm.receivers.contract import Receiver
from blindcomm.receivers.registry import is_built_in
from blindcomm.scenario.model import Scenario
from blindcomm.scenario.plan import Plan

_SETTING, _LIMIT_GIB = "BLINDCOMM_MEMORY_GIB", "4"
_SEGMENT = 4096  # symbols that a sequence detector takes at once
_MOST_ROWS = 20_000
# These hold square matrices of the number of weights, and the first ones their regressors too.
_WITH_REGRESSORS = ("lms", "volterra", "wiener-inversion")
_WITH_SQUARES = (*_WITH_REGRESSORS, "deflation", "sea", "vae", "convolutive-ng", "subspace")


def trial_bytes(scenario: Scenario, receiver: Receiver) -> int:
    """An estimate for one burst and one receiver. A plug-in's own needs are not known."""
    values = _matrix_values(scenario, receiver) if is_built_in(type(receiver)) else 0
    return scenario.burst_bytes + 16 * values


def _matrix_values(link: Scenario, receiver: Receiver) -> int:
    sources, taps = len(link.each_source), getattr(receiver, "taps", None)
    if receiver.name in ("mmse", "zf", "mmse-dfe"):
        taps = taps or link.lags + 14 * link.sps * (link.lags > 1)
        stacked = not link.real and any(alphabet.real for alphabet in link.alphabets)
        rows = taps * link.sensors * (1 + stacked)
        columns = -(-(taps + link.lags - 1) // link.sps) * sources
        coloured = link.noise.type == "coloured" or bool(link.interference)
        return 4 * rows * columns + 3 * columns**2 + 4 * coloured * rows**2
    if receiver.name in ("mlse", "bcjr"):
        return 2 * min(link.symbols, _SEGMENT) * sources**2 * -(-link.lags // link.sps)
    weights = (taps or 0) * link.sensors * (receiver.name in _WITH_SQUARES)
    rows = min(link.symbols, _MOST_ROWS) * (receiver.name in _WITH_REGRESSORS)
    return (2 * rows + 6 * weights) * weights


def checked_memory(plan: Plan) -> int:
    """The bytes of the plan's largest trial. One past the limit is refused."""
    setting = os.environ.get(_SETTING) or _LIMIT_GIB
    try:
        limit = float(setting)
    except ValueError:
        limit = math.nan
    if not limit > 0:
        raise InputError(f"{_SETTING} must be a number above 0, got {shown(setting)}")
    size, label = max(
        (trial_bytes(scenario, receiver), label)
        for scenario in {id(point.scenario): point.scenario for point in plan.points}.values()
        for label, receiver in scenario.receivers.items()
    )
    if size > limit * 2**30:
        raise InputError(
            f"receivers.{label}: a trial needs about {size / 2**30:,.1f} GiB of memory in each "
            f"worker, and the limit is {limit:g} GiB; use fewer taps, sensors or sources, or on a "
            f"machine that has the memory, raise the limit with the variable {_SETTING}"
        )
    return size
