"""What passes to and from a user's receiver: read-only copies, and checks on what it returns.

Bursts and alphabets are shared by all receivers. The flag turns an edit in place into an error.
The copy protects the others where the flag is ignored, as it is by compiled extensions.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import is_dataclass, replace
from functools import lru_cache
from numbers import Real
from typing import Any, TypeVar, cast, get_args

import numpy as np

from blindcomm.inputs.arrays import as_array
from blindcomm.inputs.errors import InputError, shown
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.contract import Estimate, Layout, Status, Trajectory

Value = TypeVar("Value")


def checked_estimate(name: str, returned: Any, layout: Layout) -> Estimate:
    """An estimate with arrays of its own in the contract's shapes, or an error that says why not.

    Values that are masked or not finite pass, and are scored as lost.
    """
    estimate = returned if isinstance(returned, Estimate) else Estimate(returned)
    try:
        if estimate.status not in get_args(Status):
            choices = ", ".join(map(repr, get_args(Status)))
            raise InputError(f"the status {shown(estimate.status)}; the choices are {choices}")
        if not isinstance(estimate.diagnostics, Mapping):
            raise InputError(f"the diagnostics {shown(estimate.diagnostics)}; expected a dict")
        instant = estimate.channel_instant
        if instant is not None and not (isinstance(instant, Real) and math.isfinite(instant)):
            raise InputError(f"the channel_instant {shown(instant)}; expected a sample's number")
        y = _symbols(estimate.symbols, layout)
        return replace(
            estimate,
            symbols=y,
            filters=_filters(estimate.filters, len(y), layout.sensors),
            widely_linear_filters=_filters(
                estimate.widely_linear_filters, len(y), 2 * layout.sensors
            ),
            diagnostics=dict(estimate.diagnostics),
            trajectory=_trajectory(estimate.trajectory, len(y), layout.sensors),
            delays=_delays(estimate.delays, len(y)),
            llrs=_llrs(estimate.llrs, y.shape),
        )
    except InputError as error:
        raise InputError(f"{name} returned {error}") from None


def _numbers(values: Any, wanted: str) -> Array:
    try:
        array = as_array(values, "values", masked=math.nan)
    except InputError:
        raise InputError(f"rows of different lengths; expected {wanted}") from None
    if array.dtype.kind not in "iufc" or not array.size or not array.ndim:
        raise InputError(f"{shown(values)}; expected {wanted}")
    return array.astype(complex if array.dtype.kind == "c" else float, order="C")


def _symbols(values: Any, layout: Layout) -> Array:
    y = np.atleast_2d(_numbers(values, "an array (outputs, symbols), or an Estimate"))
    if y.ndim > 2 or len(y) > max(y.shape[1], layout.sources, layout.sensors):
        hint = "; transpose them" * (y.ndim == 2)
        raise InputError(f"symbols of the shape {y.shape}, not (outputs, symbols){hint}")
    if layout.sps > 1 and y.shape[1] > 0.9 * layout.samples > layout.symbols + 128:
        raise InputError(
            f"{y.shape[1]:,} values an output for {layout.symbols:,} symbol periods; "
            f"keep one sample in {layout.sps}"
        )
    return y if layout.real_sources else y.astype(complex, copy=False)


def _filters(values: Any, outputs: int, sensors: int) -> Array | None:
    if values is None:
        return None
    wanted = f"filters of the shape ({outputs}, taps, {sensors})"
    filters = _numbers(values, wanted)
    if filters.ndim == outputs == sensors == 1:
        return filters[None, :, None]
    if filters.ndim != 3 or filters.shape[::2] != (outputs, sensors):
        raise InputError(f"filters of the shape {filters.shape}; expected {wanted}")
    return filters


def _trajectory(given: Any, outputs: int, sensors: int) -> Trajectory | None:
    """With one output and one sensor, the filters may be (snapshots, taps)."""
    if given is None:
        return None
    if not isinstance(given, Trajectory):
        raise InputError(f"the trajectory {shown(given)}; expected a blindcomm.Trajectory")
    seen = _numbers(given.symbols_seen, "a trajectory's symbols_seen as (snapshots,)")
    if seen.ndim != 1 or seen.dtype.kind == "c" or not np.isfinite(seen).all():
        raise InputError(f"a trajectory whose symbols_seen is {shown(seen)}; expected counts")
    wanted = f"a trajectory's filters of the shape ({len(seen)}, {outputs}, taps, {sensors})"
    filters = _numbers(given.filters, wanted)
    if filters.ndim == 2 and outputs == sensors == 1:
        filters = filters[:, None, :, None]
    fits = filters.ndim == 4 and len(filters) == len(seen) and filters.shape[1] <= outputs
    if not fits or filters.shape[3] not in (sensors, 2 * sensors):
        raise InputError(f"the shape {filters.shape}; expected {wanted}")
    instants = None if given.instants is None else np.array(given.instants, int)
    return Trajectory(seen.astype(int), filters, instants)


def _delays(values: Any, outputs: int) -> Array | None:
    if values is None:
        return None
    wanted = f"delays as {outputs} whole number(s)"
    delays = _numbers(np.ravel(values), wanted)
    if len(delays) != outputs or delays.dtype.kind == "c" or (delays != delays.round()).any():
        raise InputError(f"{shown(values)}; expected {wanted}")
    return delays.astype(int)


def _llrs(values: Any, shape: tuple[int, ...]) -> Array | None:
    """With one output they may be (symbols, bits)."""
    if values is None:
        return None
    wanted = f"real llrs of the shape ({shape[0]}, {shape[1]}, bits)"
    llrs = _numbers(values, wanted)
    llrs = llrs[None] if llrs.ndim == 2 else llrs
    if llrs.ndim != 3 or llrs.shape[:2] != shape or llrs.dtype.kind == "c":
        raise InputError(f"llrs of the shape {llrs.shape}; expected {wanted}")
    return llrs.astype(np.float32)


def read_only(value: Value) -> Value:
    """A copy of an array, or of a tuple or dataclass with each array in it copied so."""
    return cast(Value, _alphabet(value) if isinstance(value, Alphabet) else _copied(value))


@lru_cache(64)
def _alphabet(alphabet: Alphabet) -> Any:
    """One copy for each, so that its lookup tables are made once and equal sources share it."""
    if alphabet.discrete:
        _ = alphabet.grid, alphabet.probabilities  # made now, so that they are read-only too
    return _copied(alphabet)


def _copied(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        array = value.copy()
        array.flags.writeable = False
        return array
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(read_only, value))
    if is_dataclass(value):
        twin = copy.copy(value)
        vars(twin).update({name: read_only(member) for name, member in vars(value).items()})
        return twin
    return value
