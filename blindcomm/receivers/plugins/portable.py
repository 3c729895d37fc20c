"""A user's code by value: all that it reaches outside the installed libraries."""

import functools
import hashlib
import inspect
import io
import sys
import sysconfig
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from blindcomm.inputs.errors import InputError

_CACHED = type(functools.cache(len))


class Reach:
    """A walk from a function or class through the globals, closures and members that it uses."""

    def __init__(self, code: Any) -> None:
        self.modules: set[ModuleType] = set()
        """The user's own modules on the way."""
        self.texts: list[str] = []
        """All that was found. A comment or a moved line changes none of it."""
        self._home = (getattr(code, "__module__", None) or "").partition(".")[0]
        self._home *= self._home not in sys.stdlib_module_names
        seen: dict[int, Any] = {}
        waiting = [code]
        while waiting:
            value = waiting.pop()
            if isinstance(value, str | bytes | int | float | complex | np.generic | Path | None):
                self.texts.append(repr(value))
            elif id(value) not in seen:
                seen[id(value)] = value
                waiting += self._parts(value)

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, CodeType):
            return [value.co_code, *value.co_names, *value.co_consts]
        if isinstance(value, np.ndarray):
            data = repr(value).encode() if value.dtype.hasobject else value.tobytes()
            return [hashlib.sha256(data).digest(), *value.shape]
        if isinstance(value, dict):
            return [part for pair in value.items() for part in pair]
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, ModuleType):
            return _members(value) if self._is_own(value.__name__) else [value.__name__]
        if inspect.isfunction(value) and self._is_own(value.__module__):
            used = [value.__globals__.get(name) for name in _names(value.__code__)]
            cells = [_contents(cell) for cell in value.__closure__ or ()]
            return [value.__code__, value.__defaults__, value.__kwdefaults__, *used, *cells]
        if isinstance(value, type):
            own = self._is_own(value.__module__)
            return [value.__name__, *value.__bases__, *_members(value)] if own else [value.__name__]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if self._is_own(type(value).__module__):
            return [type(value), getattr(value, "__dict__", None)]
        # Whatever wraps a function: numba's and functools' decorators, methods and properties.
        wrapped = ("__name__", "__wrapped__", "__func__", "__self__", "fget", "func", "pyfunc")
        return [getattr(value, key, None) for key in wrapped]

    def _is_own(self, name: str | None) -> bool:
        module, package = sys.modules.get(name or ""), (name or "").partition(".")[0]
        if module is None or name == "__main__":
            return package not in sys.stdlib_module_names
        file = getattr(module, "__file__", None)
        if package == "blindcomm" or (package != self._home and _is_installed(file)):
            return False
        self.modules.add(module)
        return True


@functools.cache
def _is_installed(file: str | None) -> bool:
    if file is None or not file.endswith(".py"):
        return True
    path = Path(file)
    libraries = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(libraries) or path.is_relative_to(sysconfig.get_path("stdlib"))


def _members(space: Any) -> list[Any]:
    members = vars(space).items()
    return [v for key, v in members if not key.startswith("__") or inspect.isfunction(v)]


def _names(code: CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for nested in inner for name in _names(nested))]


def _contents(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def pack(name: str, code: Any, value: Any) -> bytes:
    """Pickle a value with the user's code in it, for a process that has none of their files."""
    import cloudpickle

    def reduce(pickler: Any, part: Any) -> Any:
        if isinstance(part, _CACHED) and sys.modules.get(part.__module__) in (*reach.modules, main):
            return _cached, (part.__wrapped__, part.cache_parameters())
        return cloudpickle.Pickler.reducer_override(pickler, part)

    reach, main, file = Reach(code), sys.modules["__main__"], io.BytesIO()
    added = [
        m for m in reach.modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()
    ]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        type("Pickler", (cloudpickle.Pickler,), {"reducer_override": reduce})(file).dump(value)
    except Exception as error:  # an object that cannot be pickled raises what it likes
        raise InputError(
            f"{name} uses something that cannot be sent to other processes ({error}); "
            "make that inside the receiver, or run with one worker"
        ) from None
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
