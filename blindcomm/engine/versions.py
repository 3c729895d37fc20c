"""Fingerprints of code, so that figures from two versions of it are never mixed."""

import hashlib
import inspect
import re
from functools import cache
from pathlib import Path
from types import CodeType

from blindcomm.receivers.contract import Receiver

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^\s*from (blindcomm\.[\w.]+) import", re.MULTILINE)
# Every figure also depends on how a burst is made and scored.
_SHARED = "blindcomm.scoring.scorer"


@cache
def code_version(kind: type[Receiver]) -> str:
    """A fingerprint of a receiver's module, the link, the scorer and all that they import."""
    modules, foreign = {_SHARED}, []
    for base in kind.__mro__:
        if base.__module__.startswith("blindcomm."):
            modules.add(base.__module__)
        elif issubclass(base, Receiver):
            foreign.append(_foreign_code(base))
    waiting = list(modules)
    while waiting:
        found = set(_IMPORT.findall(_source(waiting.pop()))) - modules
        modules |= found
        waiting += found
    return fingerprint(*map(_source, sorted(modules)), *foreign)


@cache
def package_version() -> str:
    """A fingerprint of all the code that a worker runs."""
    folders = ("numerics", "link", "receivers", "scoring", "engine")
    files = [file for folder in folders for file in sorted((_PACKAGE / folder).rglob("*.py"))]
    return fingerprint(*(file.read_text(encoding="utf-8") for file in files))


def fingerprint(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode(errors="replace")).hexdigest()[:20]


@cache
def _source(module: str) -> str:
    file = _PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")
    return file.read_text(encoding="utf-8") if file.is_file() else ""


def _foreign_code(kind: type) -> str:
    """A class from outside the package: its file, or its methods where it has none."""
    try:
        return Path(inspect.getfile(kind)).read_text(encoding="utf-8", errors="replace")
    except (OSError, TypeError):
        methods = (inspect.unwrap(member) for member in vars(kind).values() if callable(member))
        return "".join(_code_text(f.__code__) for f in methods if inspect.isfunction(f))


def _code_text(code: CodeType) -> str:
    constants = (_code_text(c) if isinstance(c, CodeType) else repr(c) for c in code.co_consts)
    return " ".join([code.co_code.hex(), *code.co_names, *constants])
