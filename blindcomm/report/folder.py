"""A results folder: claiming it for one run, and writing its files."""

import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock

from blindcomm.inputs.atomic import replacing
from blindcomm.inputs.errors import InputError
from blindcomm.report.own_files import PAGE_FILE, remove_own_files
from blindcomm.results.store import STORE_FILE
from blindcomm.results.stored import SCENARIO_FILE, StoredRun, scenario_text
from blindcomm.results.table import write_csv

_DATA = ("results.csv", SCENARIO_FILE)
_FILES = (*_DATA, "ber.png", "isi.png", "sinr.png", "learning.png", PAGE_FILE)
_REPLAY_FIGURE = re.compile(r"replay-.+-\d+-\d+\.png")


def default_folder(name: str) -> Path:
    """results/<name>, whatever the name holds.

    >>> default_folder("../a b").as_posix()
    'results/_a b'
    """
    return Path("results") / file_name(name)


def file_name(text: str) -> str:
    """A user's text as one part of a path, on any system."""
    safe = re.sub(r'[/\\:*?"<>|\x00-\x1f]', "_", text).strip(". ")
    # The same bytes as in a UTF-8 locale, where the locale itself cannot spell the name.
    safe = safe.encode(errors="replace")[:200].decode(errors="ignore") or "_"
    try:
        return os.fsdecode(os.fsencode(safe))
    except UnicodeEncodeError:
        return os.fsdecode(safe.encode())


@contextmanager
def claimed(folder: Path, fresh: bool) -> Iterator[Path]:
    """Hold a folder against other runs; yields its store's path. `fresh` discards its results."""
    store, lock = folder / STORE_FILE, FileLock(folder / ".lock", timeout=0)
    try:
        foreign = [name for name in _FILES if (folder / name).exists()]
        if foreign and not store.exists():
            raise InputError(
                f"{folder}: it holds {', '.join(foreign)} but no {STORE_FILE}, and a run would "
                "overwrite that; choose another folder with --out"
            )
        folder.mkdir(parents=True, exist_ok=True)
        if not _acquired(lock):
            _refuse_if_locks_work(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot hold results: {error.strerror}") from None
    try:
        if fresh and store.exists():
            _discard(folder)
        yield store
    finally:
        lock.release()


def _acquired(lock: BaseFileLock) -> bool:
    try:
        lock.acquire()
    except PermissionError:
        raise
    except (OSError, NotImplementedError):  # a `Timeout` is an `OSError` too
        return False
    return True


def _refuse_if_locks_work(folder: Path) -> None:
    """A file system without locks can look like a held lock, so try one that nobody holds."""
    with tempfile.TemporaryDirectory(prefix=".lock-", dir=folder) as scratch:
        if _acquired(probe := FileLock(Path(scratch, "lock"), timeout=0)):
            probe.release()
            raise InputError(f"{folder}: another run is using this folder")
    warnings.warn(
        f"{folder}: its file system has no locks, so take care to start no second run on it",
        stacklevel=1,
    )


def _discard(folder: Path) -> None:
    """Remove all that runs, reports and replays wrote. The store goes last: it marks the folder."""
    replays = [file.name for file in folder.iterdir() if _REPLAY_FIGURE.fullmatch(file.name)]
    for place in (folder, *filter(Path.is_dir, folder.glob("earlier-[0-9]*"))):
        remove_own_files(place)
    for name in (*replays, *_DATA):
        with suppress(PermissionError):  # open in another program, which the run's end will say
            (folder / name).unlink(missing_ok=True)
    for name in (f"{STORE_FILE}-journal", STORE_FILE):
        (folder / name).unlink(missing_ok=True)


def write_folder(results: StoredRun, folder: Path) -> None:
    """Write everything but the store. Each file appears whole or not at all."""
    write_data(results, folder)

    from blindcomm.report.documents import write_documents

    write_documents([results], folder)


def write_data(results: StoredRun, folder: Path) -> None:
    """The table and the scenario."""
    with replacing(folder / "results.csv") as path:
        write_csv(results.table, path)
    with replacing(folder / SCENARIO_FILE) as path:
        path.write_text(scenario_text(results.scenario), encoding="utf-8")
