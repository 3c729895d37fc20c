"""SigMF pairs, archives and collections, through the sigmf library."""

import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from blindcomm.inputs.errors import InputError, shown
from blindcomm.inputs.extras import import_extra
from blindcomm.inputs.signature import read_head
from blindcomm.inputs.text import read_text
from blindcomm.inputs.variables import decoding
from blindcomm.numerics.arrays import Array
from blindcomm.recordings.recording import Recording, side_by_side

_DATATYPE = re.compile(r"[cr](f32|f64|i32|i16|u32|u16|i8|u8)(_le|_be)?")
_MOST_METADATA = 64 << 20


def read_sigmf(path: Path) -> Recording:
    """The values are the library's: whole numbers are scaled to -1 ... 1."""
    library = import_extra("sigmf.sigmffile", "recordings")
    with decoding(path, "SigMF"), warnings.catch_warnings(action="ignore"):
        if path.suffix == ".sigmf-collection":
            names = library.fromfile(path, skip_checksum=True).get_stream_names()
            parts = [read_sigmf(path.with_name(f"{name}.sigmf-meta")) for name in names]
            return side_by_side(parts)
        if path.suffix in (".sigmf-meta", ".sigmf-data"):
            return _recording(path, _open_pair(path.with_suffix(".sigmf-meta"), library))
        return _recording(path, library.fromarchive(path))


def _open_pair(meta: Path, library: Any) -> Any:
    if not meta.exists():
        raise InputError(
            f"{meta}: this half of the SigMF pair is missing; "
            "to read the samples without it, give their type with --format"
        )
    read_head(meta)
    try:
        metadata = json.loads(read_text(meta, _MOST_METADATA))
    except json.JSONDecodeError as error:
        raise InputError(f"{meta}: the metadata is truncated or no JSON: {error}") from None
    header = metadata.get("global") if isinstance(metadata, dict) else None
    datatype = header.get("core:datatype") if isinstance(header, dict) else None
    if not header or not isinstance(datatype, str) or not _DATATYPE.fullmatch(datatype):
        raise InputError(
            f"{meta}: core:datatype must be a SigMF type such as cf32_le, got {shown(datatype)}"
        )
    # The specification puts the dataset in the metadata's own folder.
    data = meta.with_name(Path(header.get("core:dataset") or f"{meta.stem}.sigmf-data").name)
    read_head(data)
    metadata = {"captures": [], "annotations": [], **metadata}
    extra = sum(capture.get("core:header_bytes", 0) for capture in metadata["captures"])
    size = data.stat().st_size - extra - header.get("core:trailing_bytes", 0)
    step = library.dtype_info(datatype)["sample_size"] * header.get("core:num_channels", 1)
    if size <= 0 or size % step:
        raise InputError(
            f"{data}: {size:,} bytes are no whole number of {step}-byte {datatype} samples; "
            "the file is truncated or of another type"
        )
    marked = [
        entry.get("core:sample_start", 0) + entry.get("core:sample_count", 0)
        for entry in (*metadata["captures"], *metadata["annotations"])
    ]
    needed = max(marked, default=0) - header.get("core:offset", 0)
    if needed > size // step:
        raise InputError(
            f"{data}: the file is truncated or of another type: the metadata describes "
            f"{needed:,} {datatype} samples, and there are {size // step:,}"
        )
    file = library.SigMFFile(metadata=metadata)
    offset = sum(capture.get("core:header_bytes", 0) for capture in metadata["captures"][:1])
    file.set_data_file(data, skip_checksum=True, offset=offset, size_bytes=size)
    if "core:sha512" in header:
        try:
            file.calculate_hash()
        except library.SigMFFileError:
            raise InputError(
                f"{data}: the samples do not match core:sha512; the file is truncated or altered"
            ) from None
    return file


def _recording(path: Path, file: Any) -> Recording:
    captures, sensors = file.get_captures() or [{}], file.num_channels
    # The library skips the header of the first capture, but not those of later ones.
    later = [capture for capture in captures[1:] if capture.get("core:header_bytes")]
    first = file.get_global_field("core:offset", 0)
    edges = [0, *(capture["core:sample_start"] - first for capture in later), file.sample_count]
    offsets = np.cumsum([file.data_offset, *(capture["core:header_bytes"] for capture in later)])

    def fetch(start: int, stop: int) -> Array:
        parts = []
        for offset, low, high in zip(offsets, edges, edges[1:], strict=False):
            if (count := min(stop, high) - max(start, low)) > 0:
                file.data_offset = int(offset)
                with decoding(path, "SigMF"):
                    parts.append(file.read_samples(max(start, low), count).reshape(count, sensors))
        return np.concatenate(parts).T

    rate, frequency = file.get_global_field("core:sample_rate"), captures[0].get("core:frequency")
    return Recording(
        str(path),
        sensors,
        file.sample_count,
        not file.is_complex_data,
        fetch,
        None if rate is None else float(rate),
        None if frequency is None else float(frequency),
    )
