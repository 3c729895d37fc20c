"""WAV and the other audio formats of libsndfile.

A recorder writes the size of the samples into the header when it closes the file. If it is stopped
first, writes to a pipe or passes 4 GiB, that size is wrong. So a size is believed only where the
end of the file or another chunk follows it.
"""

import io
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.inputs.extras import import_extra
from blindcomm.inputs.signature import read_head
from blindcomm.inputs.variables import decoding, scratch_file
from blindcomm.numerics.arrays import Array
from blindcomm.recordings.readers.extents import Extents
from blindcomm.recordings.recording import Recording

# libsndfile's name for each format tag and number of bytes a value.
_SUBTYPES = {
    (1, 1): "PCM_U8",
    (1, 2): "PCM_16",
    (1, 3): "PCM_24",
    (1, 4): "PCM_32",
    (3, 4): "FLOAT",
    (3, 8): "DOUBLE",
    (6, 1): "ALAW",
    (7, 1): "ULAW",
}
_EXTENSIBLE = 0xFFFE
_UNKNOWN_FRAMES = 1 << 62
_BLOCK_FRAMES = 1 << 16
_LONGEST_PACKET = 8192  # frames of Vorbis, and more than those of Opus or MP3
_HEADER = "the file's header"
SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"BW64")

_KNOWN = re.compile(rb"data|kiwi|LIST|auxi|id3 |ID3 |cue |bext|iXML|JUNK|smpl|PEAK|RIFF")
_NAME = re.compile(rb"[\w ]{4}")
_KEPT = (b"fmt ", b"ds64", b"auxi")
_MOST_KEPT_BYTES = 1 << 20
_TAIL_BYTES = 1 << 16  # at the end of a file, searched for chunks that follow the samples
_SECTOR_BYTES = 4096  # some recorders fill up the last one with zeros
_ID3V1_BYTES = 128
# What a recorder declares when it cannot know the size: about 2 or 4 GiB, or the most of 64 bits.
_PLACEHOLDERS = (
    range(0x7FFF0000, 0x80000001),
    range(0xFFFF0000, 1 << 32),
    range(1 << 62, 1 << 64),
)


@dataclass
class Chunks:
    order: Literal["little", "big"]
    headers: dict[bytes, bytes] = field(default_factory=dict)
    """The content of the chunks `fmt `, `ds64` and `auxi`."""
    pieces: list[tuple[int, int]] = field(default_factory=list)
    """The offset and the size in bytes of each run of samples."""
    notes: list[str] = field(default_factory=list)


def read_chunks(path: Path) -> Chunks:
    with path.open("rb") as file:
        return _Walk(path, file).chunks()


class _Walk:
    def __init__(self, path: Path, file: IO[bytes]) -> None:
        self._path, self._file, self._end = path, file, path.stat().st_size
        self._found = Chunks("big" if file.read(4) == b"RIFX" else "little")

    def chunks(self) -> Chunks:
        place: int | None = 0
        while place is not None and place + 8 <= self._end:
            name, size = self._header(place)
            start = place + 8
            if name in SIGNATURES:  # at the start, and again where files were joined
                if (form := self._bytes(start, 4)) != b"WAVE" and len(form) == 4:
                    raise InputError(f"{self._path}: this RIFF file is no WAV file, but {form!r}")
                place = start + 4
                continue
            if name == b"data":
                size = self._data_size(start, size)
                self._found.pieces.append((start, size))
            elif name in _KEPT:
                self._keep(name, self._bytes(start, min(size, _MOST_KEPT_BYTES)))
            place = self._following(start + size, size)
            if place is None and not self._found.pieces:
                place = start + size + size % 2
            elif place is None and (rest := self._end - start - size) > 0:
                self._found.notes.append(f"The last {rest:,} bytes are no WAV chunk, and not read")
        if not self._found.pieces or b"fmt " not in self._found.headers:
            raise InputError(f"{self._path}: the WAV file is truncated or damaged in its header")
        return self._found

    def _keep(self, name: bytes, content: bytes) -> None:
        if self._found.headers.setdefault(name, content) != content and name == b"fmt ":
            raise InputError(f"{self._path}: holds several WAV files that differ in their format")

    def _bytes(self, place: int, count: int) -> bytes:
        self._file.seek(place)
        return self._file.read(count)

    def _header(self, place: int) -> tuple[bytes, int]:
        header = self._bytes(place, 8)
        return header[:4], int.from_bytes(header[4:], self._found.order)

    def _following(self, stop: int, size: int, depth: int = 0) -> int | None:
        """Where the next chunk starts, or the end of the file; None if neither follows.

        A chunk of odd size is followed by a byte of padding, which some writers leave out.
        """
        for place in dict.fromkeys((stop + size % 2, stop)):
            if place > self._end:
                continue
            if place == self._end or self._is_trailer(place):
                return self._end
            name, length = self._header(place)
            if _KNOWN.fullmatch(name):
                return place
            # Samples may look like one chunk by chance, but not like a chain of them.
            if _NAME.fullmatch(name) and (
                depth == 3 or self._following(place + 8 + length, length, depth + 1)
            ):
                return place
        return None

    def _is_trailer(self, place: int) -> bool:
        """Whether the rest of the file is a music player's tag, or padding."""
        rest, start = self._end - place, self._bytes(place, 4)
        if start in (b"ID3\3", b"ID3\4") or (start[:3] == b"TAG" and rest == _ID3V1_BYTES):
            return True
        return rest < _SECTOR_BYTES and not any(self._bytes(place, rest))

    def _data_size(self, start: int, declared: int) -> int:
        if declared == 0xFFFFFFFF and b"ds64" in self._found.headers:
            declared = int.from_bytes(self._found.headers[b"ds64"][8:16], "little")
        there = self._end - start
        if declared <= there and self._following(start + declared, declared):
            return declared
        unknown = not declared or any(declared in sizes for sizes in _PLACEHOLDERS)
        if declared > there and not unknown:
            if not self._found.pieces:
                raise InputError(
                    f"{self._path}: the file is truncated: its header declares {declared:,} "
                    f"bytes of samples, and there are {there:,}"
                )
            self._found.notes.append("The last data chunk is truncated, and read as far as it goes")
            return there
        size = self._last_chunks(start) - start
        if unknown:
            cause = "has no size, as when the recorder is stopped or writes to a pipe"
        elif (size - declared) % (1 << 32) == 0:
            cause = "cannot hold a size of more than 4 GiB"
        else:
            cause = f"declares only {declared:,} bytes of samples"
        self._found.notes.append(f"The WAV header {cause}; all {size:,} bytes are read")
        return size

    def _last_chunks(self, start: int) -> int:
        """Where the chunks after the samples start; the end of the file if there are none."""
        first = max(start, self._end - _TAIL_BYTES)
        for match in _KNOWN.finditer(self._bytes(first, _TAIL_BYTES)):
            size = self._header(place := first + match.start())[1]
            if self._following(place + 8 + size, size):
                return place
        return self._end


def read_wav(path: Path) -> Recording:
    """Each audio channel as a real sensor, scaled to -1 ... 1."""
    soundfile = import_extra("soundfile", "recordings")
    if read_head(path).startswith(SIGNATURES):
        chunks = read_chunks(path)
        if recording := _uncompressed(path, chunks, soundfile):
            return _with_tuning(recording, chunks.headers.get(b"auxi", b""))
        if chunks.notes or len(chunks.pieces) > 1:
            raise InputError(f"{path}: the WAV file is compressed, and its header has a wrong size")
    with decoding(path, "audio"):
        info = soundfile.info(path)
        if info.format in ("OGG", "MP3") or info.frames > _UNKNOWN_FRAMES:
            return _decoded(path, info, soundfile)
    # libsndfile reads a truncated file without complaint, and notes it in its log alone.
    cut = re.search(r"^ *(?:data|riff|SSND) : (\d+) \(should be (\d+)\)", info.extra_info, re.M)
    if cut and int(cut[1]) > int(cut[2]):
        raise InputError(
            f"{path}: the file is truncated: its header declares {int(cut[1]):,} bytes, "
            f"and there are {int(cut[2]):,}"
        )

    def fetch(start: int, stop: int) -> Array:
        with decoding(path, "audio"):
            frames: Array = soundfile.read(path, start=start, stop=stop, always_2d=True)[0]
            return frames.reshape(stop - start, info.channels).T

    recording = Recording(str(path), info.channels, info.frames, True, fetch)
    return recording.at_rate(info.samplerate, _HEADER)


def _uncompressed(path: Path, chunks: Chunks, soundfile: Any) -> Recording | None:
    """libsndfile believes the header's size and reads one data chunk, so it gets bare samples."""

    def number(start: int, stop: int) -> int:
        return int.from_bytes(chunks.headers[b"fmt "][start:stop], chunks.order)

    tag = number(24, 26) if number(0, 2) == _EXTENSIBLE else number(0, 2)
    channels, step = number(2, 4), number(12, 14)
    subtype = _SUBTYPES.get((tag, step // max(channels, 1)))
    if not channels or not subtype or step % channels or number(14, 16) > 8 * step // channels:
        return None
    data = Extents.of_file(path, chunks.pieces)
    layout = {"format": "RAW", "subtype": subtype, "endian": chunks.order, "channels": channels}

    def fetch(start: int, stop: int) -> Array:
        bare = io.BytesIO(data.read(start * step, stop * step))
        with decoding(path, "WAV"):
            frames: Array = soundfile.read(bare, always_2d=True, samplerate=1, **layout)[0]
        return frames.T

    recording = Recording(str(path), channels, data.size // step, True, fetch)
    return recording.at_rate(number(4, 8), _HEADER).noting(*chunks.notes)


def _with_tuning(recording: Recording, auxi: bytes) -> Recording:
    """The `auxi` chunk is XML from SDR Console, and a structure from HDSDR, SDRuno and others.

    The structure has two times of 16 bytes, the centre frequency and the converter's rate. That
    rate may be the one before decimation, so it counts only where the header has none.
    """
    text = auxi.replace(b"\0", b"").decode("latin-1")
    if "<?xml" in text or "<SDR-XML" in text:
        values = dict(re.findall(r'(\w+)="(\d+\.?\d*)"', text))
        frequency, rate = (float(values.get(key, 0)) for key in ("RadioCenterFreq", "SampleRate"))
    else:
        frequency, rate = (float(int.from_bytes(auxi[n : n + 4], "little")) for n in (32, 36))
    if recording.sample_rate is None:
        recording = recording.at_rate(rate, "the auxi chunk")
    return replace(recording, frequency=frequency or None) if recording.sensors > 1 else recording


def _decoded(path: Path, info: Any, soundfile: Any) -> Recording:
    """A stream whose true length shows only when it is decoded, which is done once."""
    step = 4 * info.channels

    def fetch(start: int, stop: int) -> Array:
        store.seek(start * step)
        values = np.frombuffer(store.read((stop - start) * step), np.float32)
        return values.reshape(-1, info.channels).T

    store = scratch_file(fetch)
    with soundfile.SoundFile(path) as file:
        while len(block := file.read(_BLOCK_FRAMES, "float32")):
            store.write(block.tobytes())
    length = store.tell() // step
    recording = Recording(str(path), info.channels, length, True, fetch)
    if info.frames > _UNKNOWN_FRAMES or "lacks an end-of-stream" in info.extra_info:
        recording = recording.noting("The stream has no proper end, and is read as far as it goes")
    elif length != info.frames:
        counts = f"declares {info.frames:,} samples, and decodes to {length:,}"
        if length < info.frames - _LONGEST_PACKET:
            raise InputError(f"{path}: the file is truncated or damaged: it {counts}")
        recording = recording.noting(f"The file {counts}")
    return recording.at_rate(info.samplerate, _HEADER)
