"""The option `init`: the filters that an iterative receiver starts from."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainSerializer, PlainValidator, model_validator

from blindcomm.inputs.arrays import described, plain
from blindcomm.inputs.errors import FieldError, InputError, shown, unknown
from blindcomm.inputs.numbers import parse_nested, write_nested
from blindcomm.inputs.options import Options
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.common.filter_length import MAX_WEIGHTS
from blindcomm.receivers.contract import Layout

_NESTINGS = "a list of taps, or lists as [tap][sensor] or [output][tap][sensor]"
_MOST_VALUES = 16 * MAX_WEIGHTS
_SIZES = 1e-100, 1e100  # so that a filter's energy is a finite number above zero


def parse_init(given: object, names: tuple[str, ...] = ()) -> Any:
    """None, one of the receiver's named starts, or taps as nested tuples of complex numbers."""
    if given is None and not names:
        return None
    if isinstance(given, str) and names:
        if given not in names:
            raise InputError(f"{unknown('start', given, names)} (it may also be a list of taps)")
        return given
    nested = plain(given, _MOST_VALUES)
    if not isinstance(nested, list):
        raise InputError(f"expected {_NESTINGS}, got {shown(given)}")
    taps = parse_nested(nested)
    try:
        array = np.array(taps, complex)
    except ValueError:
        raise InputError(f"every row needs the same length, got {shown(given)}") from None
    if not array.size or array.ndim > 3:
        deeper = ", which is nested deeper" * (array.ndim > 3)
        raise InputError(f"expected {_NESTINGS}, got {described(given)}{deeper}")
    largest = np.abs(array).reshape(len(array) if array.ndim == 3 else 1, -1).max(axis=1)
    if not largest.all():
        raise InputError("every tap of a filter is zero, and no blind method can leave that start")
    if largest.min() < _SIZES[0] or largest.max() > _SIZES[1]:
        raise InputError(f"a filter's largest tap must be from {_SIZES[0]} to {_SIZES[1]} in size")
    return taps


def taps_or(*names: str) -> PlainValidator:
    """For a receiver that also has named starts: `init: Annotated[Init, taps_or("spike")]`."""
    words: Any = Literal[names] if names else None
    return PlainValidator(lambda given: parse_init(given, names), list[Any] | words)


Init = Annotated[Any, taps_or(), PlainSerializer(write_nested)]


class InitOption(Options):
    """The option `init`. Where the receiver has the option `taps`, `init` sets that too."""

    init: Init = None
    """The first filter, for the samples as they are: a list of taps, or nested as `filters` is."""

    @model_validator(mode="before")
    @classmethod
    def _set_taps(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or "taps" not in cls.model_fields:
            return given
        try:
            filters = _with_three_axes(parse_init(given.get("init")))
        except InputError:
            return given  # a named start, or a mistake that the field's own validator reports
        if filters is None:
            return given
        length = filters.shape[1]
        if given.get("taps") not in (None, length):
            raise FieldError(
                ("taps",), f"`init` has {length} taps, but `taps` is {shown(given['taps'])}"
            )
        return {**given, "taps": length}

    def initial_filters(self, layout: Layout, outputs: int = 1) -> Array | None:
        """`init` as complex (outputs, taps, sensors), or None where it gives no taps.

        It raises an `InputError` for filters that do not fit the layout, so call it in `check` too.
        A receiver without `taps` is instantaneous, and also takes a matrix [output][sensor].
        """
        filters = _with_three_axes(self.init)
        if filters is None:
            return None
        taps = filters.shape[1]
        if "taps" not in type(self).model_fields:
            taps = 1
            if np.ndim(self.init) < 3:
                filters = np.atleast_2d(np.array(self.init, complex))[:, None]
        if filters.shape != (outputs, taps, layout.sensors):
            raise FieldError(
                ("init",),
                f"nested as [output][tap][sensor], this has the shape {filters.shape}, but "
                f"{(outputs, taps, layout.sensors)} is needed",
            )
        if layout.real and filters.imag.any():
            raise FieldError(("init",), "the samples are real, so the taps must be real too")
        return filters


def _with_three_axes(init: Any) -> Array | None:
    if not isinstance(init, tuple):
        return None
    taps = np.array(init, complex)
    return taps if taps.ndim == 3 else taps.reshape(1, len(taps), -1)
