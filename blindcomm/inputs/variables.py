"""The numeric variables of .npy, .npz and .mat files. Nothing is ever unpickled."""

import io
import math
import re
import shutil
import tempfile
import warnings
import weakref
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from blindcomm.inputs.dialect import Dialect
from blindcomm.inputs.errors import InputError, unknown
from blindcomm.inputs.extras import import_extra
from blindcomm.inputs.signature import identify, read_head

Index = tuple[slice, ...]

_PARTS = {("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")}
_NUMERIC_CLASS = re.compile(r"double|single|logical|u?int\d+")
_TEXT, _EMPTY, _SPARSE = "text", "an empty array", "a sparse matrix"
_CLASSES = {"char": _TEXT, "cell": "a cell array", "function_handle": "a function handle"}


@dataclass(frozen=True)
class Variable:
    """An array that is read a part at a time."""

    shape: tuple[int, ...]
    read: Callable[[Index], NDArray[Any]]
    """Takes a slice for each axis, or none for all of it."""

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Variable":
        return cls(values.shape, values.__getitem__)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Variables(dict[str, Variable]):
    """The arrays of numbers in a file, by name. `others` says in words what the rest are."""

    def __init__(self, found: dict[str, Variable | str]) -> None:
        self.others: dict[str, str] = {}
        for name, value in found.items():
            if isinstance(value, Variable) and value.size:
                self[name] = value
            else:
                self.others[name] = value if isinstance(value, str) else _EMPTY

    def absence(self, wanted: str) -> str:
        """A message that the file lacks what is wanted, and what it has in its place."""
        others = [f"{name} is {what}" for name, what in self.others.items()]
        return "; ".join([f"holds no {wanted}", *others[:20]])


@contextmanager
def decoding(path: Path, kind: str) -> Iterator[None]:
    """Name the file when a library cannot decode it. Their errors are of every type."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"{path}: the {kind} file is truncated or damaged: {reason}") from None


def scratch_file(owner: object) -> IO[bytes]:
    """A temporary file that lasts as long as its owner."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    weakref.finalize(owner, file.close)
    return file


def read_variables(path: Path) -> Variables:
    """Every array of numbers in a file, by name. A field of a struct is `struct.field`.

    An HDF5 attribute is `dataset@attribute`, or `@attribute` for one of the whole file.
    """
    kind = identify(read_head(path))
    with decoding(path, path.suffix or "array"):
        if kind == "npy":
            with path.open("rb") as file:
                found = {path.stem: _npy(path, file, path.stat().st_size, lambda: path)}
        elif kind == "zip":
            found = _npz(path)
        elif kind == "hdf5" or read_head(path).startswith(b"MATLAB 7.3"):
            found = _hdf5(path)
        else:
            found = _mat(path)
    variables = Variables(found)
    if not variables:
        raise InputError(f"{path}: {variables.absence('array of numbers')}")
    return variables


def choose_variable(path: Path, variables: Variables, name: str | None, option: str) -> Variable:
    """The variable of this name, or else the only one that is more than a single number."""
    if name is not None:
        if name in variables:
            return variables[name]
        for other, what in variables.others.items():
            if f"{name}.".startswith(f"{other}."):
                raise InputError(
                    f"{path}: {other} is {what}, which is not read; "
                    "choose or save a plain array of numbers"
                )
        raise InputError(f"{path}: {unknown('variable', name, variables)}")
    arrays = {key: value for key, value in variables.items() if value.size > 1} or variables
    if len(arrays) > 1:
        listed = ", ".join(f"{key} {value.shape}" for key, value in list(arrays.items())[:20])
        raise InputError(f"{path}: holds several variables: {listed}; choose with {option}")
    return next(iter(arrays.values()))


def _is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iufc" or tuple(name.lower() for name in dtype.names or ()) in _PARTS


def _described(dtype: np.dtype[Any]) -> str:
    kinds = {"b": "truth values", "O": "objects", "V": "records"}
    return _TEXT if dtype.kind in "SU" else f"an array of {kinds.get(dtype.kind, dtype)}"


def _described_class(name: bytes | str) -> str:
    name = name.decode(errors="replace") if isinstance(name, bytes) else name
    return _CLASSES.get(name, f"a MATLAB {name} object")


def _joined(values: NDArray[Any]) -> NDArray[Any]:
    """Complex numbers, where they are stored as records of two fields."""
    names = values.dtype.names
    return values[names[0]] + 1j * values[names[1]] if names else values


def _npy(
    path: Path, file: IO[bytes], size: int, storage: Callable[[], Path | IO[bytes]]
) -> Variable | str:
    first = np.lib.format.read_magic(file) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = header(file)
    if not _is_numeric(dtype):
        return "an array of pickled objects" if dtype.hasobject else _described(dtype)
    offset = file.tell()
    needed = offset + math.prod(shape) * dtype.itemsize
    if size < needed:
        raise InputError(
            f"{path}: the file is truncated: the shape {shape} needs {needed:,} bytes, "
            f"and there are {size:,}"
        )

    def read(index: Index) -> NDArray[Any]:
        # Mapped anew each time, so that what has been read does not stay in memory.
        with decoding(path, path.suffix):
            mapped = np.memmap(storage(), dtype, "r", offset, shape, "F" if fortran else "C")
        return _joined(np.array(mapped[index]))

    return Variable(shape, read)


def _npz(path: Path) -> dict[str, Variable | str]:
    def unpacked(member: zipfile.ZipInfo) -> Callable[[], IO[bytes]]:
        @cache
        def storage() -> IO[bytes]:
            copy = scratch_file(storage)
            with zipfile.ZipFile(path) as archive, archive.open(member) as packed:
                shutil.copyfileobj(packed, copy)
            return copy

        return storage

    found = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    variable = _npy(path, file, member.file_size, unpacked(member))
                found[member.filename.removesuffix(".npy")] = variable
    return found


def _mat(path: Path) -> dict[str, Variable | str]:
    from scipy.io import loadmat, matlab

    found: dict[str, Variable | str] = {}

    def visit(name: str, value: Any) -> None:
        # scipy gives objects as records, which only their type tells from structs.
        if isinstance(value, matlab.MatlabOpaque):
            fields = value.flat[0]
            found[name] = _described_class(fields["s2" if "s2" in value.dtype.fields else "_Class"])
        elif isinstance(value, matlab.MatlabFunction):
            found[name] = _CLASSES["function_handle"]
        elif isinstance(value, matlab.MatlabObject):
            found[name] = _described_class(value.classname)
        elif not isinstance(value, np.ndarray):
            found[name] = "unreadable" if isinstance(value, str) else _SPARSE
        elif value.dtype.kind in "iufc":
            found[name] = Variable.of(value)
        elif not value.dtype.names:
            found[name] = _CLASSES["cell"] if value.dtype.hasobject else _TEXT
        elif value.size != 1:
            found[name] = "a struct array"
        else:
            for field in value.dtype.names:
                visit(f"{name}.{field}", value.flat[0][field])

    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        loaded = loadmat(file)
        # Before version 1.18, scipy calls every object None, and so keeps only the last.
        if isinstance(loaded.get("None"), matlab.MatlabOpaque):
            del loaded["None"]
            for alone in _single_variables(file):
                if (value := loadmat(alone, variable_names=["None"]).get("None")) is not None:
                    opaque = isinstance(value, matlab.MatlabOpaque)
                    loaded[value["s0"][0].decode() if opaque else "None"] = value
    for name, value in loaded.items():
        if not name.startswith("__"):
            visit(name, value)
    return found


def _single_variables(file: IO[bytes]) -> Iterator[IO[bytes]]:
    """Each variable of a version 5 file as a file of its own. Its tag ends with its size."""
    file.seek(0)
    header = file.read(128)
    while tag := file.read(8):
        size = int.from_bytes(tag[4:], "little" if header.endswith(b"IM") else "big")
        yield io.BytesIO(header + tag + file.read(size))


def _hdf5(path: Path) -> dict[str, Variable | str]:
    h5py = import_extra("h5py", "recordings")
    found: dict[str, Variable | str] = {}
    closed = ["#"]  # MATLAB keeps the insides of cells and objects in #refs# and #subsystem#

    # MATLAB stores columns first, so its axes are the other way round.
    order = -1 if read_head(path).startswith(b"MATLAB") else 1

    def reader(name: str) -> Callable[[Index], NDArray[Any]]:
        def read(index: Index) -> NDArray[Any]:
            with decoding(path, "HDF5"), h5py.File(path, "r") as file:
                values = _joined(np.asarray(file[name][index[::order]]))
            return values.T if order < 0 else values

        return read

    def visit(name: str, item: Any) -> None:
        if name.startswith(tuple(closed)):
            return
        dotted = name.replace("/", ".")
        for key in item.attrs:
            with suppress(OSError, TypeError):  # a type that h5py cannot read
                own = key.startswith(("MATLAB_", "H5PATH"))
                if not own and (number := _attribute(item.attrs[key])):
                    found[f"{dotted}@{key}"] = number
        if what := _matlab_other(item.attrs):
            found[dotted] = what
            closed.append(f"{name}/")
        elif isinstance(item, h5py.Dataset) and not item.external and item.shape is not None:
            variable = Variable(item.shape[::order], reader(name))
            found[dotted] = variable if _is_numeric(item.dtype) else _described(item.dtype)

    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
    return found


def _matlab_other(attributes: Any) -> str | None:
    """What an item of a version 7.3 file is, unless it is a plain array of numbers or a struct."""
    name = np.asarray(attributes.get("MATLAB_class", "struct"), "S").tobytes().decode().strip("\0")
    if "MATLAB_sparse" in attributes:
        return _SPARSE
    if name != "struct" and not _NUMERIC_CLASS.fullmatch(name):
        return _described_class(name)
    return _EMPTY if "MATLAB_empty" in attributes else None


def _attribute(stored: object) -> Variable | None:
    """One number, which may be written as text such as `2.4 MHz`."""
    values = np.asarray(stored)
    value = values.item() if values.size == 1 else None
    if isinstance(value, bytes | str):
        text = value.decode(errors="replace") if isinstance(value, bytes) else value
        value = Dialect(None, False).number(text.strip())
    return Variable.of(np.array(value)) if isinstance(value, int | float | complex) else None
