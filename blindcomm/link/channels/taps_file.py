"""The taps of a channel, from a .npy, .npz, .mat or text file."""

import re
from pathlib import Path

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.inputs.signature import identify, read_head
from blindcomm.inputs.table import Table, complex_pairs
from blindcomm.inputs.variables import choose_variable, read_variables
from blindcomm.link.limits import MAX_LENGTH, MAX_SENSORS
from blindcomm.numerics.arrays import Array

_MOST_TAPS = MAX_LENGTH * MAX_SENSORS
_MOST_BYTES = 16 << 20
_POLAR = re.compile(r"(?<![a-z-])(db|phase|angle|deg[a-z]*|delay)(?![a-z])", re.IGNORECASE)


def read_taps(path: Path, variable: str | None) -> Array:
    """(lags,), (lags, sensors) or (lags, sensors, sources). A single row is a list of lags."""
    kind = identify(read_head(path))
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {_MOST_BYTES:,} bytes")
    if kind == "text" and path.suffix.lower() not in (".npy", ".npz"):
        taps = _from_text(Table(path))
    elif kind in ("npy", "zip", "mat", "hdf5") or path.suffix.lower() == ".mat":
        chosen = choose_variable(path, read_variables(path), variable, "the key `variable`")
        _check_size(path, chosen.size)
        taps = np.atleast_1d(chosen.read(()))
    else:
        raise InputError(f"{path}: expected a .npy, .mat or text file, got {kind or 'binary'} data")
    return taps.ravel() if taps.ndim == 2 and 1 in taps.shape else taps


def _check_size(path: Path, size: int) -> None:
    if size > _MOST_TAPS:
        raise InputError(f"{path}: holds more than the limit of {_MOST_TAPS:,} taps")


def _from_text(table: Table) -> Array:
    blocks = []
    for block in table.blocks():
        blocks.append(block)
        _check_size(table.path, sum(block.size for block in blocks))
    values, titles = np.concatenate(blocks), table.titles
    counts = values[0, 0] in (0, 1) and (np.diff(values[:, 0]) == 1).all()
    if counts and values.shape[1] > 1 and len(values) > (1 if any(titles) else 2):
        values, titles = values[:, 1:], titles[1:]
    if order := complex_pairs(titles):
        pairs: Array = values[:, order[::2]] + 1j * values[:, order[1::2]]
        return pairs[:, :, None] if len(pairs) == 1 else pairs
    if len(titles) > 1 and any(map(_POLAR.search, titles)):
        raise InputError(
            f"{table.path}: the columns are titled {', '.join(titles)}, but taps are complex "
            "numbers or columns re,im, with a row for each lag"
        )
    if len(titles) == 2 and len(values) > 1 and np.isrealobj(values) and not any(titles):
        raise InputError(
            f"{table.path}: two columns may be real and imaginary parts, or two sensors; "
            "add a title row, re,im or sensor1,sensor2"
        )
    return values
