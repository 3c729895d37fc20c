"""Machine code on disk, filed under a digest of all that it was compiled from.

numba's own cache looks at a kernel's file alone, so it runs stale code after an edit to a function
that the kernel calls. It runs damaged code too, and fails on import where no folder can be written.
Here a cache that is missing, full or damaged costs the time to compile, and nothing else.
"""

import hashlib
import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_CHECKSUM_BYTES = 32
# From Python 3.14 on, the slice in x[1:3] is one constant.
_PLAIN = (type(None), bool, int, float, complex, str, bytes, slice, range, np.generic, np.dtype)


def cache_folders() -> list[Path]:
    """Where compiled code is looked for. It is written to the first that takes it."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "blindcomm"]
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    folders = [Path(__file__).parents[1] / "__pycache__" / "kernels"]
    with suppress(RuntimeError):  # a user with no home
        folders.append((Path(home) if home else Path.home() / ".cache") / "blindcomm")
    return folders


def is_empty() -> bool:
    """Whether nothing has been compiled yet."""
    return not any(any(folder.glob("*.nbc")) for folder in cache_folders())


def read(name: str) -> bytes | None:
    """What was written under this name, from the first folder where it is whole."""
    for path in _paths(name):
        with suppress(OSError):
            stored = path.read_bytes()
            code = stored[_CHECKSUM_BYTES:]
            if stored[:_CHECKSUM_BYTES] == _checksum(name, code):
                return code
    return None


def write(name: str, code: bytes) -> None:
    """Keep the code behind its checksum, in the first folder that takes it, if any does."""
    for path in _paths(name):
        draft = path.with_name(uuid.uuid4().hex)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(name, code) + code)
            draft.replace(path)
            return
        except OSError:
            with suppress(OSError):
                draft.unlink()


def _paths(name: str) -> list[Path]:
    return [folder / f"{name}.nbc" for folder in cache_folders()]


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def code_digest(*roots: Any) -> str:
    """Changes with the roots and with whatever they call or read, but not with comments.

    Each part and each sequence enters with its length, so that none can run into the next.

    >>> code_digest(1, 23) == code_digest(12, 3)
    False
    """
    digest = hashlib.sha256(sys.version.encode())
    for part in _parts(roots, {}):
        text = part if isinstance(part, bytes) else repr(part).encode()
        digest.update(f"{type(part).__name__} {len(text)} ".encode() + text)
    return digest.hexdigest()[:24]


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[Any]:
    if isinstance(value, _PLAIN):
        yield value
    elif isinstance(value, np.ndarray):
        yield from (value.shape, value.dtype, value.tobytes())
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, tuple | list | dict):
        yield type(value).__name__, len(value)
        for entry in value.items() if isinstance(value, dict) else value:
            yield from _parts(entry, seen)
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_names, value.co_argcount)
        yield from _parts(value.co_consts, seen)
    elif id(value) in seen:
        yield "as number", seen[id(value)][0]
    else:
        seen[id(value)] = len(seen), value
        yield (type(value).__name__,)
        yield from _definition(value, seen)


def _definition(value: Any, seen: dict[int, Any]) -> Iterator[Any]:
    if hasattr(value, "py_func") and not isinstance(value, ModuleType):
        yield from _parts(getattr(value, "targetoptions", None), seen)
        yield from _function(value.py_func, seen)
    elif isinstance(value, type):
        yield value.__qualname__, getattr(value, "_fields", None)
        if hasattr(value, "_fields"):  # compiled code calls the methods of named tuples
            for name, method in vars(value).items():
                if isinstance(method, FunctionType) and not name.startswith("_"):
                    yield from _function(method, seen)
    elif callable(value):
        # An intrinsic or an overloaded function: the rest of its file says what it compiles to.
        yield getattr(value, "__name__", None)
        home = getattr(value, "__module__", None) or ""
        if not home.startswith(("numpy", "numba", "scipy")):
            yield _source(home)


def _function(function: FunctionType, seen: dict[int, Any]) -> Iterator[Any]:
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _parts((function.__code__, function.__defaults__, cells), seen)
    names = list(_names(function.__code__))
    for value in (function.__globals__.get(name) for name in names):
        if not isinstance(value, ModuleType):
            yield from _parts(value, seen)
        elif not value.__name__.startswith(("numpy", "numba", "scipy")):
            yield from _parts([vars(value).get(name) for name in names], seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _source(module: str) -> bytes:
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return Path(file).read_bytes() if file.endswith(".py") else b""
