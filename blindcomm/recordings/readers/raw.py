"""Interleaved samples with no header."""

from pathlib import Path

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array
from blindcomm.recordings.recording import Recording

# Names as in SigMF: c for I and Q in turn or r for real, then the type. All are little-endian.
RAW_TYPES = {
    "cf32": "<f4",
    "cf64": "<f8",
    "ci16": "<i2",
    "ci8": "i1",
    "cu8": "u1",
    "rf32": "<f4",
    "ri16": "<i2",
}
_JUDGED_BYTES = 4096
_BYTE_SPREAD = 256 / 12**0.5  # the standard deviation of a byte that takes every value alike


def read_raw(path: Path, kind: str) -> Recording:
    """Whole numbers are scaled to -1 ... 1. An RTL-SDR's cu8 has its zero at 127.5."""
    dtype, parts = np.dtype(RAW_TYPES[kind]), 2 if kind[0] == "c" else 1
    size, step = path.stat().st_size, dtype.itemsize * parts
    if size % step:
        raise InputError(
            f"{path}: {size:,} bytes are no whole number of {step}-byte {kind} samples; "
            "the file is truncated or of another type"
        )

    def fetch(start: int, stop: int) -> Array:
        values = np.fromfile(path, dtype, (stop - start) * parts, offset=start * step).astype(float)
        if dtype.kind != "f":
            values -= 127.5 * (dtype.kind == "u")
            values /= 2 ** (8 * dtype.itemsize - 1)
        return (values.view(complex) if parts == 2 else values)[None]

    return Recording(str(path), 1, size // step, parts == 1, fetch)


def likely_type(head: bytes) -> str | None:
    """The complex type that these bytes plainly are, from how their values spread; else None."""
    rows = np.frombuffer(head, np.uint8, len(head) // 16 * 16).reshape(-1, 16)
    data = rows[rows.any(axis=1)].ravel()
    if len(data) < _JUDGED_BYTES:
        return None
    for kind in ("cf32", "cf64"):
        if _spread_like_floats(data.view(RAW_TYPES[kind])):
            return kind
    signed = data.view(np.int8)
    low, high = float(signed[::2].std()), float(signed[1::2].std())
    if high < 0.6 * low and high < 0.7 * _BYTE_SPREAD:
        return "ci16"
    if 0.8 * low < high < 1.25 * low:
        if data.std() < 0.7 * min(signed.std(), _BYTE_SPREAD):
            return "cu8"
        if signed.std() < 0.7 * min(data.std(), _BYTE_SPREAD):
            return "ci8"
    return None


def _spread_like_floats(values: Array) -> bool:
    """Other types read as floats are NaN, of absurd size, or spread over many powers of ten."""
    if not np.isfinite(values).all() or np.count_nonzero(values) < len(values) / 4:
        return False
    sizes = np.log10(np.abs(values[values != 0]))
    low, high, top = np.quantile(sizes, [0.55, 0.95, 1])
    return bool(top - low < 6 and -12 < high < 12 and len(np.unique(values)) > 1)
