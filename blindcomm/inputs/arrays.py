"""The one way in for users' arrays: NumPy's, masked ones, pandas objects, tensors and lists."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blindcomm.inputs.errors import FieldError, FieldPath, InputError, shown, under

MAX_DEPTH = 16
MAX_VALUES = 200_000
MAX_ROWS = 1024


def is_array(given: object) -> bool:
    return hasattr(given, "__array__") and not isinstance(given, type | Mapping)


def as_array(given: Any, what: str, masked: float | None = None) -> NDArray[Any]:
    """Any array-like as a plain array. Its masked values become `masked`, or else are refused."""
    parts = given if isinstance(given, list | tuple) else [given]
    try:
        hidden = any(map(np.ma.is_masked, parts))
        array = np.ma.asarray(given) if hidden else np.asarray(given)
        if array.dtype == object and not hidden:  # as pandas gives for its own types of number
            array = np.array(array.tolist())
    except ValueError:
        raise InputError(
            f"the rows of the {what} must be of one length, with the same number of values in each"
        ) from None
    if hidden and masked is None:
        raise InputError(
            f"a mask hides {np.sum(np.ma.getmask(array)):,} of the {what}; "
            "cut them out, or give them a value with `.filled(0)`"
        )
    return np.where(np.ma.getmask(array), masked or 0, array.data) if hidden else array


def as_numbers(given: Any, what: str, masked: float | None = None) -> NDArray[Any]:
    """An array of numbers, in the precision that they came in."""
    array = as_array(given, what, masked)
    if array.dtype.kind not in "iufc":
        raise InputError(f"the {what} must be an array of numbers, got {shown(given)}")
    return array


def as_rows(given: Any, what: str, axes: tuple[str, str]) -> NDArray[Any]:
    """Signals, with one in each row. Further axes must be of length 1.

    >>> as_rows(np.ones((1, 2, 1, 50)), "samples", ("sensors", "samples")).shape
    (2, 50)
    """
    array, (row, column) = as_numbers(given, what), axes
    rows = np.atleast_2d(array.squeeze() if array.ndim > 2 else array)
    if not array.ndim or rows.ndim > 2:
        raise InputError(f"the {what} must be ({row}, {column}), got the shape {array.shape}")
    if rows.size and len(rows) > min(rows.shape[1], MAX_ROWS):
        raise InputError(
            f"the {what} must be ({row}, {column}), with at most {MAX_ROWS} {row}, but have the "
            f"shape {array.shape}; transpose them if they are ({column}, {row})"
        )
    return rows


def as_vector(given: Any) -> Any:
    """A row, a column or any other array with one long axis as a list. Anything else stays.

    >>> as_vector([[1], [2]]), as_vector([[1, 2], [3, 4]])
    ([1, 2], [[1, 2], [3, 4]])
    """
    if not (is_array(given) or isinstance(given, list | tuple)):
        return given
    nested = plain(given)
    while isinstance(nested, list) and nested and all(isinstance(row, list) for row in nested):
        if len(nested) > 1 and any(len(row) != 1 for row in nested):
            return given
        nested = [value for row in nested for value in row]
    return nested


def described(given: Any) -> str:
    """A value for a refusal: with its shape, if it has several axes."""
    try:
        shape = np.shape(given)
    except ValueError:
        shape = ()
    return f"the shape {shape}" if len(shape) > 1 else shown(given)


def plain(data: Any, most: int = MAX_VALUES) -> Any:
    """A copy made of dicts, lists and Python's own scalars, within the limits of size."""
    left = most

    def copy(value: Any, path: FieldPath) -> Any:
        nonlocal left
        left -= 1
        if is_array(value):
            with under(*path):
                value = as_array(value, "values")
        if left < (value.size if isinstance(value, np.ndarray) else 0):
            raise FieldError(path[:2], f"more than the limit of {most:,} values")
        if len(path) > MAX_DEPTH:
            raise FieldError(path[:2], f"nesting deeper than the limit of {MAX_DEPTH} levels")
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {str(key): copy(item, (*path, str(key))) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [copy(item, (*path, index)) for index, item in enumerate(value)]
        if isinstance(value, complex):
            return str(value).strip("()")
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return copy(data, ())
