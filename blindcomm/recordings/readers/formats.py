"""Which reader a file gets, and what its name says of the sample rate, frequency and type."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from blindcomm.inputs.errors import InputError, unknown
from blindcomm.inputs.signature import identify, read_head, refuse_container
from blindcomm.inputs.units import parse_unit
from blindcomm.link.limits import MAX_SENSORS
from blindcomm.recordings.readers.arrays import from_samples, read_arrays
from blindcomm.recordings.readers.captures import CAPTURE_NAME
from blindcomm.recordings.readers.gnuradio import header_file, read_gnuradio
from blindcomm.recordings.readers.raw import RAW_TYPES, likely_type, read_raw
from blindcomm.recordings.readers.sigmf import read_sigmf
from blindcomm.recordings.readers.text import read_text_recording
from blindcomm.recordings.readers.wav import read_wav
from blindcomm.recordings.recording import Recording

Source = str | os.PathLike[str] | ArrayLike

FORMATS = ("sigmf", "wav", "npy", "npz", "mat", "text", *RAW_TYPES)
_ALIASES = {
    **dict.fromkeys(("sigmf-meta", "sigmf-data", "sigmf-collection"), "sigmf"),
    **dict.fromkeys(("csv", "tsv", "txt"), "text"),
    **dict.fromkeys(("fc32", "cfile", "c64", "complex", "complex64"), "cf32"),
    **dict.fromkeys(("fc64", "c128", "complex128"), "cf64"),
    **dict.fromkeys(("cs16", "sc16", "complex32s"), "ci16"),
    **dict.fromkeys(("cs8", "sc8", "complex16s"), "ci8"),
    "complex16u": "cu8",
    **dict.fromkeys(("h5", "hdf5"), "mat"),
    **dict.fromkeys(("flac", "ogg", "w64", "rf64"), "wav"),
}
# The format of each kind of content that has one.
_CONTENTS = {"wav": "wav", "npy": "npy", "zip": "npz", "mat": "mat", "hdf5": "mat", "text": "text"}
_HEADERS = {".wav": "WAV", ".npy": "NumPy", ".npz": "zip", ".csv": "text", ".txt": "text"}
_COMPARED = 1 << 16
_NUMBER = r"(?<![\d.,])(\d+(?:[.,p]\d+)?(?:e\d+)?)"
_END = r"(?![a-z\d])"
_GQRX = re.compile(r"\d{8}_\d{6}_(\d+)_(\d+)_fc" + _END)
_RTL_433 = re.compile(rf"{_NUMBER}M_{_NUMBER}k{_END}")
_SATDUMP = re.compile(r"\dSPS_\d+Hz\.(f32|s16|s8|u8)$")
_SATDUMP_TYPES = {"f32": "cf32", "s16": "ci16", "s8": "ci8", "u8": "cu8"}
_RATE = re.compile(rf"{_NUMBER}([kmg]?sps){_END}", re.IGNORECASE)
_NAMED_RATE = re.compile(rf"(?<![a-z])fs[_=-]?{_NUMBER}([kmg]?hz|[kmg]|){_END}", re.IGNORECASE)
_FREQUENCY = re.compile(rf"{_NUMBER}([kmg]?hz){_END}", re.IGNORECASE)
_LOWEST_RATE = 1000  # in hertz; qpsk_8sps gives the samples a symbol


def read_recording(
    source: Source,
    *,
    format: str | None = None,
    variable: str | None = None,
    iq: bool | None = None,
) -> Recording:
    """Open a file, or wrap an array. `read()` of the result gives the samples, (sensors, count).

    `format` is needed where neither the file's name nor its header tells it. `variable` names the
    variables, columns or SigMF recordings to read, with commas between them. `iq` takes real
    channels in pairs as I and Q, which is the default where their titles say so, and for two or
    four of them except in SigMF. The result's `notes` say what was unusual about the file.

    >>> read_recording([[1, 2, 3], [0, 1, 0]]).read()
    array([[1.+0.j, 2.+1.j, 3.+0.j]])
    """
    if isinstance(source, str | os.PathLike):
        path = _completed(Path(source))
        format = _choose_format(path, format)
        recording = _open(path, format, variable)
    else:
        recording = from_samples(source)
    if not recording.length:
        raise InputError(f"{recording.name}: the file is empty: it has a header, but no samples")
    recording = _with_pairs(recording, iq, by_count=format != "sigmf")
    if isinstance(source, str | os.PathLike):
        recording = with_name_settings(recording, path)
    if recording.sensors > MAX_SENSORS:
        raise InputError(
            f"{recording.name}: the limit is {MAX_SENSORS} sensors, got {recording.sensors}"
        )
    return recording


def _with_pairs(recording: Recording, iq: bool | None, by_count: bool) -> Recording:
    """A reader pairs the channels itself where their titles say so."""
    titled = recording.unpaired is not None
    recording = recording.unpaired or recording
    if iq is None and recording.real and (titled or (by_count and recording.sensors in (2, 4))):
        recording = _without_copy(recording)
        iq = recording.sensors > 1
    return recording.paired() if iq else recording


def _completed(path: Path) -> Path:
    """A SigMF recording may be named without its suffix."""
    meta = Path(f"{path}.sigmf-meta")
    return meta if not os.path.exists(path) and os.path.exists(meta) else path  # noqa: PTH110


def _choose_format(path: Path, given: str | None) -> str:
    head = read_head(path)
    if header_file(path):  # whatever is named, since its headers would pass for samples
        return "gnuradio"
    if given is not None:
        name = str(given).lower().removeprefix(".").removesuffix("_le")
        if _ALIASES.get(name, name) not in FORMATS:
            raise InputError(unknown("format", given, FORMATS))
        return _ALIASES.get(name, name)
    suffix = "sigmf" if ".sigmf" in path.suffixes[-2:] else path.suffix.lower()[1:]
    named, content = type_in_name(path) or _ALIASES.get(suffix, suffix), identify(head)
    found = likely_type(head) if content is None else _CONTENTS.get(content)
    if named == "sigmf" or named == found:
        return named
    refuse_container(path, content)
    if named == "raw" and found == "cf32":  # as gqrx writes it, under any name
        return found
    hint = f"; if that is right, give --format {found}" if found else ""
    if named not in FORMATS:
        if content and found:
            return found
        raise InputError(
            f"{path}: neither the name nor a header tells the type of the samples; give --format "
            f"with one of {', '.join(FORMATS)}" + (f". They look like {found}" if found else "")
        )
    if content or (found and named in RAW_TYPES and RAW_TYPES[named] != RAW_TYPES[found]):
        raise InputError(f"{path}: is named {named}, but its content is {found or content}{hint}")
    if header := _HEADERS.get(path.suffix.lower()):
        raise InputError(
            f"{path}: is named {named}, but is no {header} file; if it holds raw samples, "
            f"give --format {found or 'with one of ' + ', '.join(RAW_TYPES)}"
        )
    return named


def _open(path: Path, format: str, variable: str | None) -> Recording:
    names = [name.strip() for name in variable.split(",")] if variable else []
    if format == "text":
        return read_text_recording(path, names)
    if format in ("npy", "npz", "mat"):
        return read_arrays(path, names)
    if format == "sigmf":
        return read_sigmf(path, names)
    if format == "gnuradio" and (not variable or CAPTURE_NAME.fullmatch(variable)):
        return read_gnuradio(path, variable)
    if names:
        raise InputError(
            f"{path}: --variable is for .npz, .mat, SigMF and text files, not for {format}"
        )
    return read_raw(path, format) if format in RAW_TYPES else read_wav(path)


def _without_copy(recording: Recording) -> Recording:
    """Mono sound is often saved as stereo, with one signal twice or with one side silent."""
    if recording.sensors != 2:
        return recording
    equal, used = True, np.zeros(2, bool)
    for start in range(0, recording.length, _COMPARED):
        both = recording.read(start, min(start + _COMPARED, recording.length))
        equal, used = equal and np.array_equal(*both), used | both.any(axis=1)
        if used.all() and not equal:
            return recording
    if equal:
        return recording.only(slice(0, 1)).noting("The two channels are equal, so one is read")
    kept = slice(0, 1) if used[0] else slice(1, 2)
    return recording.only(kept).noting("One of the two channels is zero, so the other is read")


def type_in_name(path: Path) -> str | None:
    """The type of raw samples whose suffix alone does not tell it.

    >>> type_in_name(Path("gqrx_20240101_120000_145800000_1800000_fc.raw"))
    'cf32'
    """
    if path.suffix.lower() == ".raw" and (_GQRX.search(path.name) or path.stem.endswith("_fc")):
        return "cf32"
    found = _SATDUMP.search(path.name)
    return _SATDUMP_TYPES[found[1]] if found else None


def with_name_settings(recording: Recording, path: Path) -> Recording:
    """The name fills in what the content of the file does not give."""
    rate, frequency = _settings(path.name)
    if rate and recording.sample_rate is None and not recording.rate_conflict:
        recording = recording.at_rate(rate, "the file's name")
        if recording.unpaired:
            recording = with_name_settings(recording.unpaired, path).paired()
    # The name of demodulated sound has the frequency too, but its 0 Hz does not stand for that.
    if frequency and recording.frequency is None and not recording.real:
        recording = replace(recording, frequency=frequency)
    return recording


def _settings(name: str) -> tuple[float | None, float | None]:
    if found := _GQRX.search(name):
        return float(found[2]), float(found[1])
    if found := _RTL_433.search(name):
        return _hertz(found[2], "k"), _hertz(found[1], "M")
    # Universal Radio Hacker parts the fields with hyphens, and writes 2_4MSps for 2.4.
    name = re.sub(r"(?<=-)(\d{1,3})_(\d{1,3}[KMG](?:Hz|Sps))(?=[-.])", r"\1.\2", name)
    rates = {_hertz(*found) for found in (*_RATE.findall(name), *_NAMED_RATE.findall(name))}
    rates = {rate for rate in rates if rate >= _LOWEST_RATE}
    frequencies = [_hertz(*found) for found in _FREQUENCY.findall(_NAMED_RATE.sub("", name))]
    return rates.pop() if len(rates) == 1 else None, max(frequencies, default=None)


def _hertz(number: str, unit: str) -> float:
    prefix = parse_unit(f"{unit[:1]}Hz")
    return float(f"{float(re.sub('[,pP]', '.', number)) * (prefix.scale if prefix else 1):.12g}")
