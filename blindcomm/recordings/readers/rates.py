"""The sample rate, from the settings and time axes that instruments save with the samples."""

import math
import re
from collections.abc import Iterable

import numpy as np

from blindcomm.numerics.arrays import Array

_RATES = re.compile(r"(fs|sr|fsamp|sampl?(e|ing)?(rate|freq|frequency))(hz|sps|sas)?")
_STEPS = re.compile(r"(dt|ts|xinc|xincrement|xdelta|increment|(t|sampl(e|ing))(interval|period))s?")
_TIME_UNITS = {"ms": 1e-3, "us": 1e-6, "\u03bcs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_TIME = re.compile(r"(t|time|times|timestamps?|seconds?)(?![a-z])", re.IGNORECASE)


def stated_rate(settings: Iterable[tuple[str, complex]]) -> float | None:
    """The rate among named numbers, such as `fs` or `Sample Interval`.

    >>> stated_rate([("Record Length", 2500), ("Sample Interval", 0.5)])
    2.0
    """
    for name, value in settings:
        key = re.sub(r"[^a-z]", "", name.lower())
        if 0 < value.real < math.inf:
            if _RATES.fullmatch(key):
                return float(value.real)
            if _STEPS.fullmatch(key):
                return float(1 / value.real)
    return None


def is_time_title(title: str) -> bool:
    return bool(_TIME.match(title))


def is_axis(values: Array) -> bool:
    """Whether values (count,) rise evenly, as times or row numbers do, rounded or not."""
    if len(values) < 4 or values.imag.any() or not values[-1].real > values[0].real:
        return False
    steps = np.diff(values.real)
    return bool(steps.min() >= 0 and np.mean(steps > 0) > 0.05)


def axis_rate(first: float, last: float, count: int, title: str) -> float | None:
    """The rate of a time axis with a title such as `Time (ms)`; None if it counts the rows."""
    words = re.findall(r"[^\W\d_]+", title.lower())
    unit = next((_TIME_UNITS[word] for word in words if word in _TIME_UNITS), None)
    step = (last - first) / (count - 1)
    if unit is None and step == 1:
        return None
    return float(f"{1 / (step * (unit or 1)):.9g}")
