"""Recordings in arrays: in memory, or the variables of a .npy, .npz or .mat file."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from blindcomm.inputs.arrays import as_array
from blindcomm.inputs.columns import role
from blindcomm.inputs.errors import InputError, shown
from blindcomm.inputs.units import unit_in
from blindcomm.inputs.variables import Variable, choose_variable, read_variables
from blindcomm.numerics.arrays import Array
from blindcomm.recordings.readers.rates import (
    Candidate,
    axis_rate,
    is_axis,
    is_time_title,
    stated_rate,
    with_best_rate,
)
from blindcomm.recordings.recording import Recording, side_by_side

_CENTRE = re.compile(r"cent(er|re)_?freq(uency)?(_hz)?|inputcenter", re.IGNORECASE)
_AXIS_HEAD = 4096
_SHORTEST_AXIS = 16  # noise rises through this many values once in 16! = 2e13 times


def read_arrays(path: Path, names: list[str]) -> Recording:
    """The named variables side by side, or else the only array that is no time axis."""
    variables = read_variables(path)
    axes = {}
    for name, variable in list(variables.items()):
        vector = variable.size > 1 and variable.size in variable.shape
        if is_time_title(_split(name)[1]) and vector and len(variables) > 1 and name not in names:
            axis = _recording(str(path), variable)
            if _rises(axis):
                axes[name] = axis
                del variables[name]
    arrays = [name for name, variable in variables.items() if variable.size > 1]
    if not names and not arrays:
        raise InputError(f"{path}: {variables.absence('array of samples')}")
    roles = {role(_split(name)[1]): name for name in arrays}
    if not names and len(arrays) == 2 and set(roles) == {"real", "imaginary"}:
        names = [roles["real"], roles["imaginary"]]
    option = "--variable NAME, or --variable NAME,NAME for several channels"
    wanted: list[str | None] = [*names] or [None]
    parts = [_recording(str(path), choose_variable(path, variables, n, option)) for n in wanted]
    recording, own = side_by_side(parts), (names or arrays)[0]

    settings = list(_settings(variables, own))
    rates = [
        replace(found, rank=found.rank + _nearness(name, own))
        for name, value in settings
        if (found := stated_rate(_split(name)[1], value, None, _described(name)))
    ]
    first = recording.only(slice(0, 1))
    if not names and recording.sensors > 1 and first.length >= _SHORTEST_AXIS and _rises(first):
        recording = recording.only(slice(1, None))
        recording = recording.noting("The first channel rises evenly, and is taken as the time")
        rates += _axis_rates(first, "", "the first channel", 0)
    for name, axis in axes.items():
        if axis.length == recording.length:
            rates += _axis_rates(axis, _split(name)[1], _described(name), _nearness(name, own))
    centres = {value for name, value in settings if _CENTRE.fullmatch(_split(name)[1])}
    recording = replace(recording, frequency=centres.pop() if len(centres) == 1 else None)
    return with_best_rate(recording, [*rates])


def _split(name: str) -> tuple[str, str]:
    """The struct, group or dataset that a name belongs to, and its last part."""
    owner, _, last = name.rpartition("@" if "@" in name else ".")
    return owner, last


def _described(name: str) -> str:
    if "@" in name:
        return f"the attribute {shown(_split(name)[1])} of {_split(name)[0] or 'the file'}"
    return f"the variable {shown(name)}"


def _nearness(name: str, samples: str) -> int:
    """A setting in the samples' own struct overrules one outside, and that one in another."""
    owner = _split(name)[0]
    if not owner:
        return 0
    return owner.count(".") + 1 if f"{samples}.".startswith(f"{owner}.") else -1


def _settings(variables: dict[str, Variable], samples: str) -> Iterator[tuple[str, float]]:
    """The single numbers, but for the attributes of other arrays."""
    for name, variable in variables.items():
        owner = _split(name)[0]
        if variable.size == 1 and (owner == samples or owner not in variables):
            yield name, complex(variable.read(()).item()).real


def _rises(axis: Recording) -> bool:
    return is_axis(axis.fetch(0, min(axis.length, _AXIS_HEAD))[0])


def _axis_rates(axis: Recording, title: str, source: str, rank: int) -> list[Candidate]:
    first, last = (axis.fetch(n, n + 1)[0, 0].real for n in (0, axis.length - 1))
    step = (float(last) - float(first)) / (axis.length - 1)
    found = axis_rate(step, title, unit_in(title), source)
    return [replace(found, rank=rank)] if found else []


def from_samples(x: ArrayLike) -> Recording:
    """Samples that are in memory, or mapped into it."""
    samples = as_array(x, "samples")
    if samples.dtype.kind not in "iufc" or not samples.size:
        raise InputError(f"expected a file's name or an array of numbers, got {samples.dtype}")
    return _recording("the samples", Variable.of(samples))


def _recording(name: str, variable: Variable) -> Recording:
    """The longest axis is time."""
    shape = variable.shape
    if variable.size == 1 or sum(size > 1 for size in shape) > 2:
        raise InputError(f"{name}: expected (sensors, samples), got the shape {shape}")
    time = int(np.argmax(shape))

    def fetch(start: int, stop: int) -> Array:
        index = tuple(slice(start, stop) if a == time else slice(None) for a in range(len(shape)))
        return np.moveaxis(variable.read(index), time, -1).reshape(-1, stop - start)

    real = np.isrealobj(fetch(0, 1))
    return Recording(name, variable.size // shape[time], shape[time], real, fetch)
