"""What the first bytes of a file say that it is."""

import re
from pathlib import Path

from blindcomm.inputs.errors import InputError
from blindcomm.inputs.text import detect_encoding

# A serialized dictionary that starts with one of the File Meta Sink's keys, in any order.
GNURADIO_HEADER = re.compile(
    rb"[\x07\x09]\x07\x02\x00[\x04-\x07](strt|bytes|size|type|cplx|rx_rate|rx_time|version)"
)

_HEAD_BYTES = 1 << 16
_SPREADSHEET = re.compile(rb"xl/(workbook|worksheets|_rels|theme)|opendocument\.spreadsheet")
_SIGNATURES = {
    b"RIFF": "wav",
    b"RIFX": "wav",
    b"RF64": "wav",
    b"BW64": "wav",
    b"fLaC\0": "wav",
    b"OggS\0": "wav",
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "zip",
    b"MATLAB 5.0 MAT": "mat",
    b"MATLAB 7.3 MAT": "mat",
    b"\x89HDF\r\n": "hdf5",
    b"\x89PNG\r\n": "png",
    b"%PDF-": "pdf",
    b"\x1f\x8b\x08": "gzip",
    b"\xfd7zXZ\0": "xz",
    b"7z\xbc\xaf\x27\x1c": "7z",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\xd0\xcf\x11\xe0\xa1\xb1": "spreadsheet",
}


def read_head(path: Path) -> bytes:
    """The start of a file that exists and is not empty."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is a folder or a stream, and a file is needed")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeEncodeError:
        raise InputError(
            f"{path}: the locale cannot spell this name; set the variable PYTHONUTF8=1"
        ) from None
    if not head:
        raise InputError(f"{path}: the file is empty")
    return head


def refuse_container(path: Path, kind: str | None) -> None:
    """Say what to do with a file that may hold the data, but in a form that is not read."""
    if kind == "spreadsheet":
        raise InputError(f"{path}: this is a spreadsheet's own format; save the sheet as CSV")
    if kind in ("gzip", "xz", "7z", "zstd", "tar"):
        raise InputError(f"{path}: this is a {kind} archive; unpack it first")


def identify(head: bytes) -> str | None:
    """The kind of file that starts with these bytes; None for binary data without a header.

    >>> identify(b"time,volts\\n0,1.5\\n"), identify(bytes(range(256)))
    ('text', None)
    """
    if head.startswith(b"PK") and _SPREADSHEET.search(head):
        return "spreadsheet"
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    if GNURADIO_HEADER.match(head):
        return "GNU Radio"
    if head[257:262] == b"ustar":
        return "tar"
    text = head.decode(detect_encoding(head), "replace").rstrip("\0\x1a")
    plain = sum(" " <= letter <= "~" or letter in "\t\r\n" for letter in text)
    controls = any(letter < "\t" for letter in text)
    slack = 32 if "\n" in text or "\r" in text else 0  # for a title in another script
    return "text" if plain and not controls and plain >= 0.8 * len(text) - slack else None
