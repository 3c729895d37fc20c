"""The versions of the software in this process."""

import hashlib
import platform
from functools import cache
from pathlib import Path

import numba
import numpy
import scipy

from blindcomm.version import __version__

_PACKAGE = Path(__file__).parents[1]
_IN_A_WORKER = ("numerics", "link", "dsp", "receivers", "scoring", "engine")


@cache
def library_versions() -> dict[str, str]:
    """Those that can change how a figure is rounded. They are stored with each batch."""
    versions = {library.__name__: library.__version__ for library in (numpy, scipy, numba)}
    return {"python": platform.python_version(), "blindcomm": __version__, **versions}


@cache
def package_version() -> str:
    """A fingerprint of all the code and data that a worker uses."""
    files = [file for folder in _IN_A_WORKER for file in sorted((_PACKAGE / folder).rglob("*"))]
    used = [file for file in files if file.suffix in (".py", ".json", ".txt")]
    return fingerprint(*(file.read_text(encoding="utf-8") for file in used))


def fingerprint(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode(errors="replace")).hexdigest()[:20]
