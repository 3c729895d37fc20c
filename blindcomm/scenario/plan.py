"""A scenario with its grid spelt out, point by point."""

import itertools
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from blindcomm.inputs.arrays import as_vector, described
from blindcomm.inputs.errors import FieldError, FieldPath
from blindcomm.scenario.axes import Axis, parse_axes
from blindcomm.scenario.model import Scenario, spell_out
from blindcomm.scenario.nested import assign, look_up

CHANNEL_FILE = ("channel", "file")


@dataclass(frozen=True, eq=False)
class Point:
    scenario: Scenario
    """Shared by the points that differ only in their noise."""
    snr_db: float
    ebn0_db: float
    """NaN where no bits are sent."""
    values: dict[str, Any]
    """On each further axis."""


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a run is to compute."""

    points: tuple[Point, ...]
    """In the order of the axes, with the noise changing fastest."""
    noise_axis: str
    document: dict[str, Any]
    """The scenario as plain data, with all defaults filled in."""

    @property
    def name(self) -> str:
        return self.points[0].scenario.name


def make_plan(data: dict[str, Any], folder: Path) -> Plan:
    """Validate every point of a scenario's data. Relative files are looked for in `folder`.

    A row or a column of numbers holds an axis's values, unless its field takes it as one value.
    """
    try:
        return _plan(data, folder)
    except FieldError as error:
        given = look_up(data, axis := error.path[:2])
        if error.path[:3:2] != ("sweep", 0) or any(error.path[3:]):
            raise
        if not isinstance(given, list) or as_vector(given) == given:
            if "got [" in error.reason and not error.path[3:]:
                raise FieldError(
                    error.path, f"{error.reason}; the axis has {described(given)}"
                ) from None
            raise
    return make_plan(assign(data, axis, as_vector(given)), folder)


def _plan(data: dict[str, Any], folder: Path) -> Plan:
    *axes, noise = parse_axes(data)
    points, dumps = [], []
    for indices in itertools.product(*(range(len(axis.values)) for axis in axes)):
        chosen = list(zip(axes, indices, strict=True))
        scenario = _variant(data, chosen, folder)
        dumps.append(scenario.model_dump(mode="json"))
        values = {axis.name: _as_validated(axis, index, dumps[-1]) for axis, index in chosen}
        bits = scenario.bits_per_period
        if not bits and noise.name == "ebn0_db":
            raise FieldError(("sweep", "ebn0_db"), "these sources send no bits; sweep snr_db")
        gap = 10 * math.log10(bits) if bits else math.nan
        for level in noise.values:
            pair = (level, level - gap) if noise.name == "snr_db" else (level + gap, level)
            points.append(Point(scenario, *pair, values))
    document = {"name": dumps[0]["name"], **_common(dumps, (), [axis.path for axis in axes])}
    document["sweep"] = {noise.name: list(noise.values)} | {
        axis.name: [_anchored(value, axis.path, folder) for value in axis.values] for axis in axes
    }
    return Plan(tuple(points), noise.name, document)


def _variant(data: dict[str, Any], chosen: list[tuple[Axis, int]], folder: Path) -> Scenario:
    # An axis that replaces a whole section goes in before one that sets a key of it.
    chosen = sorted(chosen, key=lambda pair: len(pair[0].path))
    for axis, index in chosen:
        data = spell_out(assign(data, axis.path, axis.values[index]))
    try:
        return Scenario.parse(_anchored(data, (), folder))
    except FieldError as error:
        for axis, index in reversed(chosen):
            if error.path[: len(axis.path)] == axis.path:
                place = ("sweep", axis.name, index, *error.path[len(axis.path) :])
                raise FieldError(place, error.reason) from None
            if axis.path[: len(error.path)] == error.path and "unknown" in error.reason:
                raise FieldError(("sweep", axis.name), error.reason) from None
        where = ", ".join(f"{axis.name} is {axis.values[index]}"[:80] for axis, index in chosen)
        raise FieldError(error.path, error.reason + (f" (where {where})" * bool(where))) from None


def absolute(file: str, folder: Path) -> str:
    """A file's full path. A `~` that names no user stays as it is."""
    return str((folder / os.path.expanduser(file)).absolute())  # noqa: PTH111


def _anchored(value: Any, path: FieldPath, folder: Path) -> Any:
    """The value at `path`, with the channel's file made absolute if it is in there."""
    rest = CHANNEL_FILE[len(path) :]
    if path == CHANNEL_FILE[: len(path)] and isinstance(file := look_up(value, rest), str):
        return assign(value, rest, absolute(file, folder))
    return value


def _as_validated(axis: Axis, index: int, dump: dict[str, Any]) -> Any:
    """An axis's value in its proper form: 1000 for 1e3, and 16qam for 16-QAM."""
    value = look_up(dump, axis.path)
    return value if isinstance(value, int | float | str) else axis.values[index]


def _common(values: list[Any], path: FieldPath, swept: list[FieldPath]) -> Any:
    """What the variants agree on. The axes and the defaults supply the rest again."""
    first = values[0]
    if isinstance(first, list) and all(len(value) == len(first) for value in values):
        return [_common([v[i] for v in values], (*path, i), swept) for i in range(len(first))]
    if not isinstance(first, dict):
        return first
    common = {}
    for key, value in first.items():
        here, found = (*path, key), [other.get(key, ...) for other in values]
        if here in swept or ... in found:
            continue
        if all(other == value for other in found):
            common[key] = value
        elif any(axis[: len(here)] == here for axis in swept):
            common[key] = _common(found, here, swept)
    return common
