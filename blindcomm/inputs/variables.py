"""The numeric variables of .npy, .npz and .mat files. Nothing is ever unpickled."""

import math
import shutil
import tempfile
import warnings
import weakref
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from blindcomm.inputs.errors import InputError, unknown
from blindcomm.inputs.extras import import_extra
from blindcomm.inputs.signature import identify, read_head

Index = tuple[slice, ...]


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


def read_variables(path: Path) -> dict[str, Variable]:
    """Every array of numbers in a file, by name. A field of a struct is `struct.field`."""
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
    numeric = {name: variable for name, variable in found.items() if variable and variable.size}
    if not numeric:
        raise InputError(
            f"{path}: holds no numbers; text, empty arrays and pickled objects are not read"
        )
    return numeric


def choose_variable(
    path: Path, variables: dict[str, Variable], name: str | None, option: str
) -> Variable:
    """The variable of this name, or else the only one that is more than a single number."""
    if name is not None:
        if name not in variables:
            raise InputError(f"{path}: {unknown('variable', name, variables)}")
        return variables[name]
    arrays = {key: value for key, value in variables.items() if value.size > 1} or variables
    if len(arrays) > 1:
        listed = ", ".join(f"{key} {value.shape}" for key, value in list(arrays.items())[:20])
        raise InputError(f"{path}: holds several variables: {listed}; choose with {option}")
    return next(iter(arrays.values()))


def _npy(
    path: Path, file: IO[bytes], size: int, storage: Callable[[], Path | IO[bytes]]
) -> Variable | None:
    first = np.lib.format.read_magic(file) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = header(file)
    if dtype.kind not in "iufc":
        return None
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
        return np.array(mapped[index])

    return Variable(shape, read)


def _npz(path: Path) -> dict[str, Variable | None]:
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


def _mat(path: Path) -> dict[str, Variable | None]:
    from scipy.io import loadmat

    found: dict[str, Variable | None] = {}

    def visit(name: str, value: object) -> None:
        if isinstance(value, np.ndarray) and not name.startswith("__"):
            if value.dtype.kind in "iufc":
                found[name] = Variable.of(value)
            elif value.dtype.names and value.size == 1:
                for field in value.dtype.names:
                    visit(f"{name}.{field}", value.flat[0][field])

    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        for name, value in loadmat(file).items():
            visit(name, value)
    return found


def _hdf5(path: Path) -> dict[str, Variable | None]:
    h5py = import_extra("h5py", "recordings")
    found: dict[str, Variable | None] = {}

    def reader(name: str) -> Callable[[Index], NDArray[Any]]:
        def read(index: Index) -> NDArray[Any]:
            # MATLAB stores columns first, so the axes are the other way round.
            with decoding(path, "HDF5"), h5py.File(path, "r") as file:
                values = np.asarray(file[name][index[::-1]]).T
            return values["real"] + 1j * values["imag"] if values.dtype.names else values

        return read

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.external:
            return
        numeric = item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")
        text = item.attrs.get("MATLAB_class") in (b"char", "char")
        if numeric and not text and "MATLAB_empty" not in item.attrs:
            found[name.replace("/", ".")] = Variable(item.shape[::-1], reader(name))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found
