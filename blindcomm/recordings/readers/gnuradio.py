"""The files of GNU Radio's File Meta Sink: segments of samples, each with a header.

A header is two serialized dictionaries, one of fixed size and one of the stream's tags. It stands
before its segment, or with the other headers in a file whose name has `.hdr` added.
"""

import math
import re
import struct
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.inputs.signature import GNURADIO_HEADER
from blindcomm.recordings.readers.captures import Capture, join_captures
from blindcomm.recordings.readers.extents import Extents
from blindcomm.recordings.readers.raw import interleaved
from blindcomm.recordings.recording import Recording

Header = dict[str, Any]

_FIXED_BYTES = 149
_MOST_TAG_BYTES = 1 << 20
# A pair, a symbol after its length, and the code of the value's type.
_ENTRY = re.compile(rb"\x07\x02\x00[\x04-\x07](strt|bytes|size|type|cplx|rx_rate|rx_freq)(.)", re.S)
_BOOLEANS = {b"\x00": True, b"\x01": False}
_NUMBERS = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}
_TYPES = ("i1", "<i2", "<i4", "<i4", "<i8", "<f4", "<f8")


def header_file(path: Path) -> Path | None:
    """The file with the headers, if a File Meta Sink wrote this one."""
    for file in (path, Path(f"{path}.hdr")):
        with suppress(OSError):
            if file.is_file() and GNURADIO_HEADER.match(Extents.of_file(file).read(0, 16)):
                return file
    return None


def read_gnuradio(path: Path, capture: str | None) -> Recording:
    """Whole numbers are scaled to -1 ... 1. A capture is a run of segments at one frequency."""
    source = header_file(path) or path
    if source == path and path.suffix == ".hdr" and not (path := path.with_suffix("")).is_file():
        raise InputError(f"{path}: is missing, and holds the samples for the GNU Radio headers")
    headers, pieces, uncounted = _segments(Extents.of_file(source), Extents.of_file(path))
    used = [header for header, (_, size) in zip(headers, pieces, strict=True) if size] or headers
    for key in ("type", "cplx", "size", "rx_rate"):
        if len(values := sorted({header[key] for header in used})) > 1:
            raise InputError(
                f"{source}: the GNU Radio segments differ in {key}, from {values[0]:.12g} to "
                f"{values[-1]:.12g}; record each setting in a file of its own"
            )
    dtype, item, real = np.dtype(_TYPES[used[0]["type"]]), used[0]["size"], not used[0]["cplx"]
    kind = f"{'real' if real else 'complex'} {dtype}"
    channels, rest = divmod(item, dtype.itemsize * (1 if real else 2))
    if rest:
        raise InputError(
            f"{source}: the GNU Radio header gives items of {item} bytes, which cannot hold "
            f"{kind} samples; correct the type in the sink"
        )
    recording = interleaved(Extents.of_file(path, pieces), dtype, channels, real, 0)
    kind += f", in vectors of {channels} that are taken as channels" * (channels > 1)
    notes = [f"A file of GNU Radio's File Meta Sink, read by its headers as {kind}"]
    if uncounted:
        notes.append(f"No header counts the last {uncounted:,} bytes, which are read as well")
    starts = np.cumsum([0, *(size // item for _, size in pieces)]).tolist()
    captures = [Capture(starts[n], h.get("rx_freq"), None, 0) for n, h in enumerate(headers)]
    captures = [next(run) for _, run in groupby(captures, lambda capture: capture.frequency)]
    recording = recording.at_rate(used[0]["rx_rate"], "rx_rate").noting(*notes)
    return join_captures(recording, captures, capture, "rx_freq")


def _segments(source: Extents, data: Extents) -> tuple[list[Header], list[tuple[int, int]], int]:
    """The headers, the offset and size of their samples, and the bytes that none of them counts."""
    inline = source.name == data.name
    headers: list[Header] = []
    pieces, place, offset = [], 0, 0
    while place < source.size:
        # The sink writes a size of zero first, and the true one when the segment is complete.
        still_open = inline and headers and not headers[-1]["bytes"]
        if still_open and not GNURADIO_HEADER.match(source.read(place, place + _FIXED_BYTES)):
            break
        headers.append(header := _header(source, place))
        offset += header["strt"] * inline
        pieces.append((offset, header["bytes"]))
        offset += header["bytes"]
        place = offset if inline else place + header["strt"]
    if offset > data.size:
        raise InputError(
            f"{data.name}: the file is truncated: its GNU Radio headers describe {offset:,} bytes, "
            f"and there are {data.size:,}"
        )
    uncounted = data.size - offset
    pieces[-1] = (pieces[-1][0], pieces[-1][1] + uncounted)
    return headers, pieces, uncounted


def _header(source: Extents, place: int) -> Header:
    header = _entries(source.read(place, place + _FIXED_BYTES))
    length, count, item, kind = (header.get(key) for key in ("strt", "bytes", "size", "type"))
    if not (
        type(length) is type(count) is type(item) is type(kind) is int
        and {"cplx", "rx_rate"} <= header.keys()
        and _FIXED_BYTES <= length <= source.size - place
        and 0 <= kind < len(_TYPES)
        and item > 0
        and count >= 0
        and count % item == 0
    ):
        raise InputError(
            f"{source.name}: the GNU Radio header at byte {place:,} is truncated or damaged"
        )
    tags = source.read(place + _FIXED_BYTES, place + min(length, _MOST_TAG_BYTES))
    return _entries(tags) | header


def _entries(serialized: bytes) -> Header:
    found: Header = {}
    for entry in _ENTRY.finditer(serialized):
        key, code = entry[1].decode(), entry[2]
        if code in _BOOLEANS:
            found[key] = _BOOLEANS[code]
        with suppress(KeyError, struct.error):
            if math.isfinite(
                value := struct.unpack_from(_NUMBERS[code], serialized, entry.end())[0]
            ):
                found[key] = value
    return found
