"""What a radio adds to a recording before any signal: a DC offset, and clicks."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array, energy
from blindcomm.recordings.frontend.band import READ_VALUES
from blindcomm.recordings.recording import Recording

_CLICK = 6.0  # times the mean magnitude nearby, which noise passes once in a million samples
_NEARBY = 32  # symbols


def standardized(recording: Recording) -> Recording:
    """The recording at about unit size, less each sensor's mean where that is beyond chance."""
    size = min(recording.length, READ_VALUES // (16 * recording.sensors))
    starts = np.linspace(0, recording.length - size, min(16, -(-recording.length // size)))
    x = np.hstack([recording.read(start, start + size) for start in starts.astype(int)])
    if x.shape[1] >= recording.length and (x == x[:, :1]).all():
        raise InputError(f"{recording.name}: holds no signal: every sample is zero or a constant")
    scale = float(np.abs(x).max()) or 1.0
    x /= scale
    parts = np.array([part.mean(axis=1) for part in np.array_split(x, min(32, size), axis=1)])
    mean = x.mean(axis=1)
    offset = np.where(energy(mean) * len(parts) > 9 * parts.var(axis=0), mean, 0)[:, None]
    return replace(
        recording, fetch=lambda start, stop: recording.read(start, stop) / scale - offset
    )


def without_clicks(recording: Recording, sps: float) -> Recording:
    """The recording with lone peaks cut down, before a filter can smear them over many symbols."""
    size = round(_NEARBY * sps)

    def fetch(start: int, stop: int) -> Array:
        x = recording.read(start, stop)
        sizes, firsts = np.abs(x), np.arange(0, max(stop - start - size, 0) + 1, size)
        counts = np.diff(firsts, append=stop - start)
        levels = np.add.reduceat(sizes, firsts, axis=1) / counts
        limits = _CLICK * ndimage.maximum_filter1d(levels, 3)
        if not (np.maximum.reduceat(sizes, firsts, axis=1) > limits).any():
            return x
        limits = np.repeat(limits, counts, axis=1)
        return np.asarray(x * np.divide(limits / 3, sizes, np.ones(x.shape), where=sizes > limits))

    return replace(recording, fetch=fetch)
