"""Channels that are the same in every trial, and the files that hold their taps."""

import re
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from blindcomm.inputs.arrays import described
from blindcomm.inputs.columns import find_channels, refuse_frequency_axis, role
from blindcomm.inputs.errors import FieldError, InputError, shown
from blindcomm.inputs.numbers import parse_nested, write_nested
from blindcomm.inputs.signature import identify, read_head, refuse_container
from blindcomm.inputs.table import Table
from blindcomm.inputs.units import Unit
from blindcomm.inputs.variables import choose_variable, read_variables
from blindcomm.link.channels.base import Channel
from blindcomm.link.limits import MAX_LENGTH, MAX_SENSORS
from blindcomm.numerics.arrays import Array, energy

_MOST_TAPS = MAX_LENGTH * MAX_SENSORS
_MOST_BYTES = 16 << 20
_LAG = re.compile(r"(lag|tap|index|n|k)( ?(index|number|no\.?|#))?", re.IGNORECASE)
_NO_TAPS = re.compile(
    r"(?<![a-z-])(db|phase|angle|deg[a-z]*|delay|time|tau)(?![a-z])", re.IGNORECASE
)


class FixedChannel(Channel):
    @property
    def random(self) -> bool:
        return False

    @abstractmethod
    def gains(self, sources: int) -> Array:
        """(paths, sensors, sources)."""

    def check(self, sources: int, real: bool) -> None:
        if real and self.gains(sources).imag.any():
            raise FieldError(("type",), f"the taps of {self.name} need `field: complex`")

    def sensor_count(self, sources: int) -> int:
        return int(self.gains(sources).shape[1])

    def draw(self, sources: int, real: bool, times: Array, rng: np.random.Generator) -> Array:
        return self.gains(sources)[None].real if real else self.gains(sources)[None]

    def mean_energy(self, shapes: Array, sources: int) -> Array:
        response = np.tensordot(shapes.T, self.gains(sources), 1)
        return np.asarray(energy(response).sum(axis=0).mean(axis=0))


class Awgn(FixedChannel):
    """No multipath: each source reaches a sensor of its own."""

    name = "awgn"
    impulse_response: ClassVar[tuple[complex, ...]] = (1.0,)

    sensors: int | None = Field(None, ge=1, le=MAX_SENSORS)
    """By default one for each source. Otherwise sources and sensors are dealt out in turn."""

    def delays(self) -> Array:
        return np.arange(len(self.impulse_response), dtype=float)

    def gains(self, sources: int) -> Array:
        sensors = self.sensors or sources
        wiring = (np.arange(sensors)[:, None] - np.arange(sources)) % min(sensors, sources) == 0
        return np.asarray(np.multiply.outer(self.impulse_response, wiring))


def _parse_taps(given: object) -> Any:
    taps = parse_nested(given)
    try:
        array = np.array(taps, complex)
    except ValueError:
        raise InputError(f"every lag needs the same shape, got {shown(given)}") from None
    shape = array.shape
    if array.ndim > 3:  # a ray tracer has axes for the batch, the transmitters, the time and more
        array = np.atleast_1d(array.squeeze())
        taps = parse_nested(array.tolist())
    if not 1 <= array.ndim <= 3 or not array.size:
        raise InputError(
            f"expected a list, or lists as [lag][sensor][source], got {described(given)}"
        )
    if len(array) > MAX_LENGTH or max(array.shape[1:], default=1) > MAX_SENSORS:
        raise InputError(
            f"the limit is {MAX_LENGTH} lags and {MAX_SENSORS} sensors, got the shape {shape}"
        )
    if not array.any():
        raise InputError("every tap is zero")
    lags, sensors = (*array.shape, 1)[:2]
    wide = array.ndim == 2 and sensors > 1 and (lags == 1 or sensors > 4 * lags)
    if wide or 1 < array.ndim < len(shape):
        warnings.warn(
            f"taps of the shape {shape} are read as {lags} lag(s) for {sensors} sensors; if that "
            "is not meant, put the lags first, and if it is, nest them as [lag][sensor][source]",
            stacklevel=1,
        )
    return taps


class Fir(FixedChannel):
    """Taps of your own. Their scale does not matter."""

    name = "fir"

    taps: Annotated[Any, PlainValidator(_parse_taps), PlainSerializer(write_nested)]
    """A list, or nested as [lag][sensor] or [lag][sensor][source]; complex as 0.3+0.4j."""
    spacing: float = Field(1.0, gt=0, le=16)
    """Delay from one tap to the next, in symbols."""
    file: str | None = Field(None, exclude=True)
    """In place of `taps`: a .npy, .mat or text file, relative to the scenario's folder."""
    variable: str | None = Field(None, exclude=True)
    """The variable to read, where `file` holds several."""

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, given: Any) -> Any:
        # Only the taps are kept, so a saved scenario stands alone and a changed file shows.
        if not isinstance(given, Mapping):
            return given
        rest = dict(given)
        file, variable = rest.pop("file", None), rest.pop("variable", None)
        if file is None:
            if variable is not None:
                raise FieldError(("variable",), "this needs `file`")
            return rest
        if "taps" in rest:
            raise FieldError(("file",), "give `taps` or `file`, not both")
        if not isinstance(file, str | Path):
            raise FieldError(("file",), f"expected the name of a file, got {shown(file)}")
        try:
            taps = read_taps(Path(file), None if variable is None else str(variable))
            return {**rest, "taps": _parse_taps(taps.tolist())}
        except InputError as error:
            raise FieldError(("file",), str(error)) from None

    def check(self, sources: int, real: bool) -> None:
        gains = self.gains(sources)
        if gains.shape[2] != sources:
            raise FieldError(
                ("taps",),
                f"these taps are for {gains.shape[2]} source(s), but the scenario has {sources}; "
                f"nest them as [lag][sensor][source], where they have the shape {gains.shape}",
            )
        if real and gains.imag.any():
            raise FieldError(("taps",), "complex taps need `field: complex`")

    def delays(self) -> Array:
        return np.arange(len(self.taps)) * self.spacing

    def gains(self, sources: int) -> Array:
        taps = np.array(self.taps, complex)
        return np.asarray(taps.reshape(taps.shape + (1,) * (3 - taps.ndim)) / np.abs(taps).max())


def read_taps(path: Path, variable: str | None) -> Array:
    """(lags,), (lags, sensors) or (lags, sensors, sources). A single row is a list of lags."""
    kind = identify(read_head(path))
    refuse_container(path, kind)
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
    if table.unread:
        raise InputError(f"{table.path}: expected numbers, got {shown(table.unread[0])}")
    blocks = []
    for block in table.blocks():
        blocks.append(block)
        _check_size(table.path, sum(block.size for block in blocks))
    values, titles = np.concatenate(blocks), table.titles
    columns = list(range(len(titles)))
    lags = np.arange(len(values))
    if len(columns) > 1:
        refuse_frequency_axis(table, 0)
        titled = [column for column in columns if _LAG.fullmatch(titles[column])]
        place = titled[0] if titled else 0
        index, steps = values[:, place], np.diff(values[:, place])
        counts = index[0] in (0, 1) and (steps == 1).all() and role(titles[place]) is None
        whole = np.isrealobj(index) and not (index % 1).any() and (steps > 0).all()
        if (counts and len(values) > (1 if any(titles) else 2)) or (whole and titled):
            _check_size(table.path, int(abs(index[-1] - index[0])))
            lags = (index - index[0]).real.astype(int)
            columns.remove(place)
    given = _channels(table, columns, values)
    taps = np.zeros((lags[-1] + 1, *given.shape[1:]), given.dtype)
    taps[lags] = given
    return taps


def _channels(table: Table, columns: list[int], values: Array) -> Array:
    channels = find_channels(table, columns, lambda: [values])
    titles = [table.titles[column] for column in columns]
    # A magnitude or a phase beside the real and imaginary parts says nothing new.
    unused = any(c not in channels.used and role(table.titles[c]) is None for c in columns)
    foreign = any(map(_NO_TAPS.search, titles)) or any(map(_LAG.fullmatch, titles))
    in_db = any(table.unit(column) == Unit("dB") for column in columns)
    if unused or (not channels.paired and (in_db or (foreign and len(titles) > 1))):
        raise InputError(
            f"{table.path}: the columns are titled {', '.join(titles)}, but taps are complex "
            "numbers, columns re,im or columns magnitude,phase, with a row for each lag; "
            "the key `spacing` gives the delay between rows"
        )
    taps = channels.convert(values)
    if channels.paired:
        pairs: Array = taps[:, ::2] + 1j * taps[:, 1::2]
        return pairs[:, :, None] if len(pairs) == 1 else pairs
    if len(titles) == 2 and len(values) > 1 and np.isrealobj(values) and not any(titles):
        raise InputError(
            f"{table.path}: two columns may be real and imaginary parts, or two sensors; "
            "add a title row, re,im or sensor1,sensor2"
        )
    return taps
