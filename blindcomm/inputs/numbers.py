"""Real and complex numbers as people write them."""

import cmath
import math
import re
from numbers import Integral
from typing import Any

import numpy as np

from blindcomm.inputs.arrays import is_array, plain
from blindcomm.inputs.errors import InputError, shown, under


def parse_complex(value: object) -> complex:
    """A finite number, or its text with `j` or MATLAB's `i`.

    >>> parse_complex("0.3 + 0.4i")
    (0.3+0.4j)
    """
    try:
        if isinstance(value, str):
            text = value.replace("\N{MINUS SIGN}", "-").strip()
            text = re.sub(r"\s*([+-])\s*", r"\1", text).replace("+-", "-")
            number = complex(re.sub(r"\s*\*?\s*[ijIJ](\)?)$", r"j\1", text))
        elif isinstance(value, int | float | complex) and not isinstance(value, bool):
            number = complex(value)
        else:
            raise ValueError
    except (ValueError, OverflowError):
        raise InputError(f"expected a number such as 0.3+0.4j, got {shown(value)}") from None
    if not cmath.isfinite(number):
        raise InputError(f"expected a finite number, got {shown(value)}")
    return number


def parse_nested(value: object) -> Any:
    """Nested lists of numbers as nested tuples of complex numbers."""
    if not isinstance(value, list | tuple):
        return parse_complex(value)
    parsed = []
    for index, item in enumerate(value):
        with under(index):
            parsed.append(parse_nested(item))
    return tuple(parsed)


def write_nested(value: Any) -> Any:
    """The inverse of `parse_nested`, in plain data that YAML and JSON can hold."""
    if isinstance(value, tuple):
        return [write_nested(item) for item in value]
    if isinstance(value, complex):
        return value.real if value.imag == 0 else str(value).strip("()")
    return value


def rounded(value: Any) -> Any:
    """The round number that a computed one stands for. Anything else stays as it is.

    >>> rounded(0.1 + 0.2), rounded(127.99999999999999), rounded(np.float32(0.1)), rounded(1 / 3)
    (0.3, 128.0, 0.1, 0.3333333333333333)
    """
    if not isinstance(value, float | np.floating):
        return value
    value = float(value)
    # A number of up to 13 digits was typed, as 1 - 1e-12 may be.
    if not 1e-30 < abs(value) < 1e15 or value.is_integer() or float(f"{value:.13g}") == value:
        return value
    single = float(np.float32(value)) == value
    digits, error = (4, 3e-7) if single else (7, 1e-11)
    for near, share in ((float(round(value)), 1e-14), (float(f"{value:.{digits}g}"), error)):
        if abs(near - value) <= share * abs(value):
            return near
    return value


def rounded_together(values: list[Any]) -> list[Any]:
    """Round numbers, where a sum that missed zero shows beside the other values.

    >>> rounded_together([-0.1, 0.1 + 0.2 - 0.3, 1])
    [-0.1, 0.0, 1]
    """
    numbers = [as_number(value) for value in values]
    sizes = sorted(
        {abs(x) for x in numbers if isinstance(x, int | float) and 0 < abs(x) < math.inf}
    )
    # What is left where two numbers cancel has only a few bits.
    missed = (
        len(sizes) > 1
        and sizes[0] < min(1e-9 * sizes[1], 1e-9)
        and math.frexp(sizes[0])[0] % 2**-16 == 0
    )
    pairs = zip(values, numbers, strict=True)
    return [0.0 if missed and x in (sizes[0], -sizes[0]) else rounded(value) for value, x in pairs]


def as_number(given: Any) -> Any:
    """A round number, also from an array that holds just one, as MATLAB's files give it."""
    value = given
    if is_array(value) and np.size(value) == 1:
        value = plain(value)
    while isinstance(value, list) and len(value) == 1:
        value = value[0]
    return rounded(value) if isinstance(value, int | float) else given


def whole(name: str, given: object, least: int, most: int) -> int:
    value = as_number(given)
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(
            f"{name} must be a whole number from {least} to {most}, got {shown(value)}"
        )
    return int(value)
