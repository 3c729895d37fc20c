"""SigMF pairs, archives and collections.

The sigmf library, which writes our files, takes an archive for one recording, and knows one of the
two ways to list a collection's streams. So the files are read here, by the specification.
"""

import hashlib
import json
import re
import tarfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from blindcomm.inputs.errors import InputError, shown, unknown
from blindcomm.inputs.signature import GNURADIO_HEADER, identify, read_head
from blindcomm.inputs.text import decode_text
from blindcomm.inputs.variables import decoding
from blindcomm.recordings.readers.captures import CAPTURE_NAME, Capture, join_captures
from blindcomm.recordings.readers.extents import Extents
from blindcomm.recordings.readers.raw import interleaved
from blindcomm.recordings.recording import Recording, side_by_side

_DATATYPE = re.compile(r"([cr])(f32|f64|i32|i16|u32|u16|i8|u8)(_le|_be)?", re.IGNORECASE)
_MOST_METADATA = 64 << 20
_META, _COLLECTION = ".sigmf-meta", ".sigmf-collection"


@dataclass(frozen=True)
class Files:
    """Files by their names, which are relative to the folder or the archive."""

    listed: list[PurePosixPath]
    """All those of an archive; none for a folder."""
    open: Callable[[PurePosixPath], Extents]


def folder_files(folder: Path) -> Files:
    def open_file(name: PurePosixPath) -> Extents:
        path = folder / name
        if name.suffix == ".sigmf-meta" and not path.exists():
            raise InputError(
                f"{path}: this half of the SigMF pair is missing; "
                "to read the samples without it, give their type with --format"
            )
        read_head(path)
        return Extents.of_file(path)

    return Files([], open_file)


def archive_files(path: Path) -> Files:
    """The members of a plain tar file are read in place, and compressed ones from a copy."""
    kind = identify(read_head(path))
    if kind == "zip":
        with zipfile.ZipFile(path) as packed:
            entries = {PurePosixPath(name): name for name in packed.namelist()}
    else:
        with tarfile.open(path) as archive:
            members = {PurePosixPath(member.name): member for member in archive if member.isfile()}
    names = [*(entries if kind == "zip" else members)]

    def open_member(name: PurePosixPath) -> Extents:
        label = f"{path} ({name})"
        if name not in names:
            raise InputError(f"{path}: {name} is missing from the archive")
        if kind == "zip":
            with zipfile.ZipFile(path) as packed, packed.open(entries[name]) as entry:
                return Extents.of_stream(label, entry)
        member = members[name]
        if kind == "tar" and not member.issparse():
            return Extents.of_file(path).within([(member.offset_data, member.size)], label)
        with tarfile.open(path) as archive:
            stream = archive.extractfile(member)
            assert stream is not None
            return Extents.of_stream(label, stream)

    # macOS adds a hidden file of attributes for each one that it packs.
    return Files([name for name in names if not name.name.startswith("._")], open_member)


def read_sigmf(path: Path, names: list[str]) -> Recording:
    """Whole numbers are scaled to -1 ... 1. The names choose recordings, and a capture."""
    capture = next(filter(CAPTURE_NAME.fullmatch, names), None)
    notes: list[str] = []
    with decoding(path, "SigMF"):
        own = PurePosixPath(path.name)
        if path.suffix in (_META, ".sigmf-data"):
            files, metas, together = folder_files(path.parent), [own.with_suffix(_META)], True
        elif path.suffix == _COLLECTION:
            files = folder_files(path.parent)
            (metas, notes), together = _streams(files, own), True
        else:
            files = archive_files(path)
            collections = [name for name in files.listed if name.suffix == _COLLECTION]
            together = len(collections) == 1
            metas = [name for name in files.listed if name.suffix == _META]
            if together:
                metas, notes = _streams(files, collections[0])
        stems = [meta.stem for meta in metas]
        unique = len(set(stems)) == len(stems)
        choices = {meta.stem if unique else str(meta.with_suffix("")): meta for meta in metas}
        capture = None if capture in choices else capture
        chosen = _choose(path, choices, [name for name in names if name != capture], together)
        parts = [_recording(path, files, meta, capture) for meta in chosen]
    return side_by_side([part.noting(*notes) for part in parts])


def _choose(
    path: Path, choices: dict[str, PurePosixPath], names: list[str], together: bool
) -> list[PurePosixPath]:
    if not choices:
        raise InputError(f"{path}: holds no SigMF recording, or is truncated")
    for name in names:
        if name not in choices:
            raise InputError(f"{path}: {unknown('recording', name, choices)}")
    if not names and not together and len(choices) > 1:
        raise InputError(
            f"{path}: holds {len(choices)} recordings: {', '.join(list(choices)[:20])}; "
            "choose with --variable NAME, or --variable NAME,NAME for several sensors"
        )
    return [choices[name] for name in names or choices]


def _streams(files: Files, collection: PurePosixPath) -> tuple[list[PurePosixPath], list[str]]:
    """A collection's recordings and notes. A stream is a name and a hash, as object or tuple."""
    file = files.open(collection)
    header = _json(file, "collection")["collection"]
    metas = []
    for stream in header.get("core:streams") or []:
        name = stream.get("name") if isinstance(stream, dict) else stream
        name = name[0] if isinstance(name, list) and name else name
        if not isinstance(name, str) or not name:
            raise InputError(f"{file.name}: a stream needs a name, got {shown(stream)}")
        meta = collection.parent / f"{name.removesuffix(_META)}{_META}"
        # In an archive, each recording may have a folder of its own.
        elsewhere = [other for other in files.listed if other.name == meta.name]
        metas.append(elsewhere[0] if len(elsewhere) == 1 else meta)
    return metas, _extension_notes(header)


def _extension_notes(header: dict[str, Any]) -> list[str]:
    """A note for each extension that a reader must know, but for our own."""
    listed = header.get("core:extensions")
    if isinstance(listed, dict) and "name" not in listed:
        # Before SigMF 1.0, each name had the word "optional" or else the version that is needed.
        listed = [{"name": name, "optional": value == "optional"} for name, value in listed.items()]
    entries = listed if isinstance(listed, list) else [listed]
    return [
        f"The file requires the SigMF extension {shown(entry.get('name'))}, which blindcomm lacks; "
        "the samples are read by the core fields alone"
        for entry in entries
        if isinstance(entry, dict)
        and entry.get("optional") in (False, "false")
        and entry.get("name") != "blindcomm"
    ]


def _json(file: Extents, section: str) -> dict[str, Any]:
    if file.size > _MOST_METADATA:
        raise InputError(f"{file.name}: larger than the limit of {_MOST_METADATA:,} bytes")
    try:
        data = json.loads(decode_text(file.read(0, file.size), file.name).rstrip("\0\x1a \n"))
    except json.JSONDecodeError as error:
        raise InputError(f"{file.name}: the metadata is truncated or no JSON: {error}") from None
    if not isinstance(data, dict) or not isinstance(data.get(section), dict):
        raise InputError(f'{file.name}: SigMF metadata needs an object "{section}"')
    return data


def _number(name: str, section: dict[str, Any], key: str) -> float | None:
    value = section.get(f"core:{key}")
    try:
        if value is None or np.isfinite(value := float(value)):
            return value
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name}: core:{key} must be a number, got {shown(value)}")


def _count(name: str, section: dict[str, Any], key: str) -> int:
    """Zero where the key is absent. A sample's index may be too large for a float."""
    value, number = section.get(f"core:{key}"), _number(name, section, key) or 0.0
    if number < 0 or not number.is_integer():
        raise InputError(f"{name}: core:{key} must be a whole number from 0, got {shown(value)}")
    return value if isinstance(value, int) else int(number)


def _recording(path: Path, files: Files, meta: PurePosixPath, capture: str | None) -> Recording:
    name = (file := files.open(meta)).name
    metadata = _json(file, "global")
    header = metadata["global"]
    datatype = _DATATYPE.fullmatch(str(header.get("core:datatype")).strip().lower())
    if not datatype:
        raise InputError(
            f"{name}: core:datatype must be a SigMF type such as cf32_le, "
            f"got {shown(header.get('core:datatype'))}"
        )
    dtype = np.dtype(f"{'<>'[datatype[3] == '_be']}{datatype[2][0]}{int(datatype[2][1:]) // 8}")
    channels, real = _count(name, header, "num_channels") or 1, datatype[1] == "r"
    step = dtype.itemsize * channels * (1 if real else 2)

    data = _dataset(files, meta, name, header)
    captures = _captures(name, metadata)
    if not captures[0].header_bytes and GNURADIO_HEADER.match(data.read(0, 16)):
        raise InputError(
            f"{data.name}: has the headers of GNU Radio's File Meta Sink, which the SigMF "
            "metadata leaves out; open this file in place of the metadata"
        )
    size = data.size - _count(name, header, "trailing_bytes")
    size -= sum(capture.header_bytes for capture in captures)
    if size <= 0 or size % step:
        raise InputError(
            f"{data.name}: {size:,} bytes are no whole number of {step}-byte {datatype[0]} "
            "samples; the file is truncated or of another type"
        )
    if (needed := captures[-1].start) > size // step:
        raise InputError(
            f"{data.name}: the file is truncated or of another type: the metadata describes "
            f"{needed:,} {datatype[0]} samples, and there are {size // step:,}"
        )
    _verify(data, header.get("core:sha512"))

    starts = [0, *(capture.start * step for capture in captures[1:])]
    skipped = np.cumsum([capture.header_bytes for capture in captures])
    pieces = zip((starts + skipped).tolist(), np.diff([*starts, size]).tolist(), strict=True)
    zero = 2 ** (8 * dtype.itemsize - 1) * (dtype.kind == "u")
    recording = replace(
        interleaved(data.within(pieces), dtype, channels, real, zero), name=str(path)
    )
    recording = recording.at_rate(_number(name, header, "sample_rate"), "core:sample_rate")
    recording = recording.noting(*_extension_notes(header))
    return join_captures(recording, captures, capture, "core:frequency")


def _dataset(files: Files, meta: PurePosixPath, name: str, header: dict[str, Any]) -> Extents:
    # The specification puts the dataset in the metadata's own folder.
    dataset = re.split(r"[/\\]", header.get("core:dataset") or f"{meta.stem}.sigmf-data")[-1]
    try:
        return files.open(meta.with_name(dataset))
    except InputError:
        if header.get("core:metadata_only") is True:
            raise InputError(f"{name}: comes without samples, as core:metadata_only says") from None
        raise


def _captures(name: str, metadata: dict[str, Any]) -> list[Capture]:
    """The captures in the order of their samples.

    Indices count from `core:offset`; one below that shows a writer that counts from zero.
    """
    entries = metadata.get("captures") or [{}]
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f'{name}: "captures" must be a list of objects, got {shown(entries)}')
    starts = [_count(name, entry, "sample_start") for entry in entries]
    offset = _count(name, metadata["global"], "offset")
    offset *= min(starts) >= offset
    captures = [
        Capture(
            start - offset,
            _number(name, entry, "frequency"),
            _count(name, entry, "global_index") if "core:global_index" in entry else None,
            _count(name, entry, "header_bytes"),
        )
        for start, entry in zip(starts, entries, strict=True)
    ]
    return sorted(captures, key=lambda capture: capture.start)


def _verify(data: Extents, expected: object) -> None:
    if expected:
        digest = hashlib.sha512()
        for block in data.blocks():
            digest.update(block)
        if digest.hexdigest() != str(expected).strip().lower():
            raise InputError(
                f"{data.name}: the samples do not match core:sha512; "
                "the file is truncated or altered"
            )
