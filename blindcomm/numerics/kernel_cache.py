"""Machine code on disk, filed under a digest of all that it was compiled from.

numba's own cache looks at a kernel's file alone, so it runs stale code after an edit to a function
that the kernel calls. It runs damaged code too, and fails on import where no folder can be written.
Here a cache that is missing, full or damaged costs the time to compile, and nothing else.
"""

import hashlib
import os
import uuid
from contextlib import suppress
from pathlib import Path

_CHECKSUM_BYTES = 32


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
