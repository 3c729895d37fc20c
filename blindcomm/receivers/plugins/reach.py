"""All that a user's code reaches outside the installed libraries: helpers, globals and data."""

import copyreg
import dis
import functools
import hashlib
import importlib.util
import inspect
import sys
import sysconfig
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PLAIN = str | bytes | int | float | complex | np.generic | Path | None
# Where numba's and functools' decorators, methods and properties keep their function.
_WRAPPED = ("py_func", "__wrapped__", "__func__", "fget", "pyfunc")
_MOST_OBJECTS = 100_000  # that are taken apart; a few make new parts without end


class Reach:
    """A walk from a function or class through the globals, closures and members that it uses."""

    def __init__(self, code: Any) -> None:
        self.modules: set[ModuleType] = set()
        """The user's own modules on the way."""
        self.texts: list[str] = []
        """All that was found. A comment or a moved line changes none of it."""
        self._home = (getattr(code, "__module__", None) or "").partition(".")[0]
        self._home *= self._home not in sys.stdlib_module_names
        self._objects = 0
        seen: dict[int, tuple[int, Any]] = {}
        waiting = [code]
        while waiting:
            value = waiting.pop()
            if isinstance(value, _PLAIN):
                self.texts.append(repr(value))
            elif id(value) in seen:
                self.texts.append(f"as number {seen[id(value)][0]}")
            else:
                # Python shares equal constants or not as it likes, so those are walked each time.
                if not isinstance(value, tuple | frozenset | CodeType):
                    seen[id(value)] = len(seen), value
                parts = self._parts(value)
                self.texts.append(f"{type(value).__name__} of {len(parts)}")
                waiting += parts

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, CodeType):
            return [value.co_code, *value.co_names, *value.co_consts, *_imported_sources(value)]
        if type(value) in (np.ndarray, np.memmap):
            if value.dtype.hasobject:
                return [value.tolist()]
            return [hashlib.sha256(value.tobytes()).digest(), str(value.dtype), *value.shape]
        if type(value) is dict:
            return [part for pair in value.items() for part in pair]
        if type(value) in (list, tuple):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, ModuleType):
            return _members(value) if self._is_own(value.__name__) else [value.__name__]
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, type):
            own = self._is_own(value.__module__)
            return [value.__name__, *value.__bases__, *_members(value)] if own else [value.__name__]
        if isinstance(value, functools.cached_property):
            return [value.func]
        self._objects += 1
        if self._objects > _MOST_OBJECTS:  # unknown, so it is taken to have changed
            return [uuid.uuid4().hex]
        if self._is_own(type(value).__module__):
            return [type(value), getattr(value, "__dict__", None), *_state(value)]
        if wrapped := [part for key in _WRAPPED if callable(part := _attribute(value, key))]:
            return [*wrapped, _attribute(value, "__self__")]
        return _state(value)

    def _function_parts(self, function: FunctionType) -> list[Any]:
        cells = [_attribute(cell, "cell_contents") for cell in function.__closure__ or ()]
        if not self._is_own(function.__module__):
            # One that a library made on request holds the user's settings in its closure.
            made = "<locals>" in function.__qualname__
            return [function.__name__, _attribute(function, "__wrapped__"), *cells * made]
        used = [function.__globals__.get(name) for name in _names(function.__code__)]
        defaults = function.__defaults__, function.__kwdefaults__
        return [function.__code__, *defaults, vars(function), *used, *cells]

    def _is_own(self, name: str | None) -> bool:
        module, package = sys.modules.get(name or ""), (name or "").partition(".")[0]
        if module is None or name == "__main__":
            return package not in sys.stdlib_module_names
        file = getattr(module, "__file__", None)
        if package == "blindcomm" or (package != self._home and _is_installed(file)):
            return False
        self.modules.add(module)
        return True


def _state(value: Any) -> list[Any]:
    """The parts from which pickle would make an object again; none for a lock or an open file."""
    _attribute(value, "__dict__")  # some objects get one on the first look, and then differ
    with suppress(Exception):  # an object that cannot be taken apart raises what it likes
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [reduced]
        return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
    with suppress(Exception):
        return list(value.items()) if isinstance(value, Mapping) else []
    return []


def _attribute(value: Any, key: str) -> Any:
    try:
        return getattr(value, key)
    except Exception:  # an empty cell, or a `__getattr__` that raises what it likes
        return None


def _imported_sources(code: CodeType) -> Iterator[bytes]:
    """The files of the user's own modules that are imported inside a function."""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME" and instruction.argval:
            package = instruction.argval.partition(".")[0]
            with suppress(ValueError, OSError):
                spec = None if package == "blindcomm" else importlib.util.find_spec(package)
                if spec and spec.origin and not _is_installed(spec.origin):
                    file = Path(spec.origin)
                    files = file.parent.rglob("*.py") if file.stem == "__init__" else [file]
                    yield from (path.read_bytes() for path in sorted(files))


@functools.cache
def _is_installed(file: str | None) -> bool:
    if file is None or not file.endswith(".py"):
        return True
    path = Path(file)
    libraries = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(libraries) or path.is_relative_to(sysconfig.get_path("stdlib"))


def _members(space: Any) -> list[Any]:
    # From Python 3.14 on, annotations are a function, which holds all of its class's namespace.
    members = [(key, v) for key, v in vars(space).items() if not key.startswith("__annotate")]
    return [v for key, v in members if not key.startswith("__") or inspect.isfunction(v)]


def _names(code: CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for nested in inner for name in _names(nested))]
