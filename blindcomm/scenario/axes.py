"""The axes of a sweep."""

import math
import re
from dataclasses import dataclass
from typing import Any

from blindcomm.inputs.arrays import described
from blindcomm.inputs.errors import FieldError, FieldPath, shown, under, unknown
from blindcomm.inputs.numbers import as_number, rounded_together
from blindcomm.inputs.options import Options
from blindcomm.scenario.model import Scenario
from blindcomm.scenario.nested import resolve

MAX_POINTS = 10_000
NOISE_AXES = ("snr_db", "ebn0_db")
DEFAULT_SWEEP = {"snr_db": {"start": 0, "stop": 20, "step": 2}}

_MOST_DB = 300
_RUN_OF_NUMBERS = re.compile(r"[-\d.]+([:, ]+[-\d.]+)+")


class Steps(Options):
    """Evenly spaced values."""

    start: float
    """The first value."""
    stop: float
    """The last value, included."""
    step: float = 1.0
    """From one value to the next."""


@dataclass(frozen=True)
class Axis:
    name: str
    path: FieldPath
    """Where its values go in the scenario; empty for the noise axis."""
    values: tuple[Any, ...]


def parse_axes(data: dict[str, Any]) -> list[Axis]:
    """The axes of a scenario's `sweep`, the noise axis last."""
    sweep = data.get("sweep", {})
    if not isinstance(sweep, dict):
        raise FieldError(("sweep",), f"expected axes such as `snr_db: [0, 10]`, got {shown(sweep)}")
    if all(name in sweep for name in NOISE_AXES):
        raise FieldError(("sweep", "ebn0_db"), "give snr_db or ebn0_db, not both")
    if not any(name in sweep for name in NOISE_AXES):
        sweep = sweep | DEFAULT_SWEEP
    axes = []
    for name, given in sweep.items():
        with under("sweep", name):
            axes.append(_axis(data, name, given))
    points = math.prod(len(axis.values) for axis in axes)
    if points > MAX_POINTS:
        raise FieldError(("sweep",), f"the grid has {points:,} points; the limit is {MAX_POINTS:,}")
    return sorted(axes, key=lambda axis: not axis.path)


def _axis(data: dict[str, Any], name: str, given: Any) -> Axis:
    path = () if name in NOISE_AXES else resolve(data, name)
    fields = [key for key in Scenario.model_fields if key not in ("name", "sweep")]
    if path and path[0] not in fields:
        raise FieldError((), unknown("axis", path[0], [*NOISE_AXES, *fields]))
    if isinstance(given, str) and _RUN_OF_NUMBERS.fullmatch(given):
        forms = "[0, 2, 4] or {start: 0, stop: 20, step: 2}"
        raise FieldError((), f"expected values as {forms}, got {shown(given)}")
    if isinstance(given, dict):
        values = _steps(Steps.parse(given))
    else:
        values = rounded_together(given if isinstance(given, list) else [given])
    if not 0 < len(values) <= MAX_POINTS:
        raise FieldError((), f"an axis has 1 to {MAX_POINTS:,} values, got {len(values):,}")
    if not path:
        values = [parse_decibels(index, value) for index, value in enumerate(values)]
    seen = set()
    for index, value in enumerate(values):
        if repr(value) in seen:
            raise FieldError((index,), f"the value {shown(value)} is repeated")
        seen.add(repr(value))
    return Axis(name, path, tuple(values))


def _steps(steps: Steps) -> list[Any]:
    count = (steps.stop - steps.start) / steps.step if steps.step else -1
    if count < 0:
        raise FieldError(
            ("step",), f"should lead from {steps.start:g} to {steps.stop:g}, got {steps.step:g}"
        )
    if count >= MAX_POINTS:
        raise FieldError(("step",), f"gives {count + 1:,.0f} points; the limit is {MAX_POINTS:,}")
    # Rounded, so that 0.1 + 0.2 is the 0.3 that a list would give.
    digits = 11 - math.floor(math.log10(abs(steps.step)))
    values = [round(steps.start + n * steps.step, digits) for n in range(int(count + 1e-9) + 1)]
    return [int(value) for value in values] if all(map(float.is_integer, values)) else values


def parse_decibels(key: int | str, given: Any) -> float:
    """A noise level. An error is placed under `key`."""
    try:
        value = math.nan if isinstance(given, bool) else float(as_number(given))
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not (abs(value) <= _MOST_DB or value == math.inf):
        raise FieldError(
            (key,), f"expected dB from -{_MOST_DB} to {_MOST_DB}, or .inf, got {described(given)}"
        )
    return value + 0.0
