"""WAV and the other audio formats of libsndfile."""

import re
from pathlib import Path

from blindcomm.inputs.errors import InputError
from blindcomm.inputs.extras import import_extra
from blindcomm.inputs.variables import decoding
from blindcomm.numerics.arrays import Array
from blindcomm.recordings.recording import Recording

# A recorder that writes to a pipe cannot know the size, and declares one of about 2 or 4 GiB.
_UNKNOWN_SIZES = (range(0x7FFF0000, 0x80000001), range(0xFFFF0000, 1 << 32))


def read_wav(path: Path) -> Recording:
    """Each audio channel as a real sensor, scaled to -1 ... 1."""
    soundfile = import_extra("soundfile", "recordings")
    with decoding(path, "audio"):
        info = soundfile.info(path)
    # libsndfile reads a truncated file without complaint, and notes it in its log alone.
    cut = re.search(r"^data : (\d+) \(should be (\d+)\)", info.extra_info, re.MULTILINE)
    if cut and int(cut[1]) > int(cut[2]) and all(int(cut[1]) not in r for r in _UNKNOWN_SIZES):
        raise InputError(
            f"{path}: the file is truncated: its header declares {int(cut[1]):,} bytes of "
            f"samples, and there are {int(cut[2]):,}"
        )

    def fetch(start: int, stop: int) -> Array:
        with decoding(path, "audio"):
            frames: Array = soundfile.read(path, start=start, stop=stop, always_2d=True)[0]
            return frames.reshape(stop - start, info.channels).T

    return Recording(str(path), info.channels, info.frames, True, fetch, float(info.samplerate))
