"""Real and complex numbers as people write them."""

import cmath
import re
from typing import Any

from blindcomm.inputs.errors import FieldError, InputError, shown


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
        try:
            parsed.append(parse_nested(item))
        except FieldError as error:
            raise error.under(index) from None
        except InputError as error:
            raise FieldError((index,), str(error)) from None
    return tuple(parsed)


def write_nested(value: Any) -> Any:
    """The inverse of `parse_nested`, in plain data that YAML and JSON can hold."""
    if isinstance(value, tuple):
        return [write_nested(item) for item in value]
    if isinstance(value, complex):
        return value.real if value.imag == 0 else str(value).strip("()")
    return value
