"""Recordings in arrays: in memory, or the variables of a .npy, .npz or .mat file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from blindcomm.inputs.errors import InputError
from blindcomm.inputs.variables import Variable, choose_variable, read_variables
from blindcomm.numerics.arrays import Array
from blindcomm.recordings.readers.rates import axis_rate, is_axis, is_time_title, stated_rate
from blindcomm.recordings.recording import Recording, side_by_side


def read_arrays(path: Path, names: list[str]) -> Recording:
    """The named variables side by side, or else the only array that is no time axis."""
    variables = read_variables(path)
    rate = stated_rate(
        (name.rpartition(".")[2], complex(variable.read(()).item()))
        for name, variable in variables.items()
        if variable.size == 1
    )
    for name, variable in list(variables.items()):
        if is_time_title(name) and variable.size in variable.shape and len(variables) > 1:
            axis = _recording(str(path), variable)
            if name not in names and is_axis(head := axis.fetch(0, min(axis.length, 4096))[0]):
                last = axis.fetch(axis.length - 1, axis.length)[0, 0]
                rate = rate or axis_rate(head[0].real, last.real, axis.length, name)
                del variables[name]
    option = "--variable NAME, or --variable NAME,NAME for several channels"
    wanted: list[str | None] = [*names] or [None]
    parts = [_recording(str(path), choose_variable(path, variables, n, option)) for n in wanted]
    return replace(side_by_side(parts), sample_rate=rate)


def from_samples(x: ArrayLike) -> Recording:
    """Samples that are in memory, or mapped into it."""
    try:
        samples = np.asarray(x)
    except ValueError:
        raise InputError("every sensor needs the same number of samples") from None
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
