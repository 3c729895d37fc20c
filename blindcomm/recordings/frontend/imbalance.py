"""Gain, phase and skew between a receiver's I and Q branches.

Once a carrier offset has been taken out, the image that they cause turns against the signal and
no fixed filter can remove it. So they are measured blindly and undone before that.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from blindcomm.numerics.arrays import Array, energy
from blindcomm.recordings.frontend.band import READ_VALUES
from blindcomm.recordings.frontend.spectra import TINY
from blindcomm.recordings.recording import Recording

_SIGNIFICANT = 3.5  # standard errors
_LARGEST_IMAGE = 0.5  # more than this is no fault of a receiver, but an improper signal
_CLOCK_ERROR = 0.002
_REACH = 24  # samples to each side, of the filter that delays a branch
_SHORTEST = 1024  # symbols


def balanced(recording: Recording, start: int, stop: int, sps: float) -> Recording:
    """The recording with the faults undone that a stretch of circular signal shows for sure."""
    x = recording.read(start, min(stop, start + READ_VALUES // recording.sensors))
    if x.shape[1] < _SHORTEST * sps:
        return recording
    skews = [_skew(row, sps) for row in x]
    x = np.array([_aligned(row, skew) for row, skew in zip(x, skews, strict=True)])
    images = np.array([[_image(row)] for row in x])
    if not images.any() and not any(skews):
        return recording

    def fetch(first: int, last: int) -> Array:
        rows = recording.read(first - _REACH, last + _REACH)
        y = np.array([_aligned(row, skew) for row, skew in zip(rows, skews, strict=True)])
        return np.asarray((y - images * y.conj())[:, _REACH:-_REACH])

    return replace(recording, fetch=fetch)


def _image(x: Array) -> complex:
    """The w for which x - w conj(x) is circular."""
    parts = np.array([np.mean(part**2) for part in np.array_split(x, 64)])
    ratio = complex(parts.mean() / (energy(x).mean() + TINY))
    sure = abs(parts.mean()) ** 2 > _SIGNIFICANT**2 / 2 * parts.var() / len(parts)
    if not sure or abs(ratio) > _LARGEST_IMAGE:
        return 0j
    return complex(ratio / (1 + np.sqrt(1 - abs(ratio) ** 2)))


def _skew(x: Array, sps: float) -> float:
    """Samples by which Q is later than I: each shows the symbol clock, at its own phase."""
    size = fft.next_fast_len(len(x))
    edge, reach = round(size / sps / 2), int(size * min(0.25, (sps - 1) / 2) / sps)
    near = max(64, int(_CLOCK_ERROR * size / sps))
    if reach < 2 * near:
        return 0.0
    edges = fft.rfft([x.real, x.imag], size)[:, edge - reach : edge + reach]
    edges *= np.hanning(2 * reach)
    squares = fft.fft(fft.ifft(edges, 4 * reach) ** 2)[:, 2 * reach - near : 2 * reach + near]
    power = energy(squares).sum(axis=0)
    i, q = squares[:, power.argmax()]
    if power.max() < 30 * np.median(power):
        return 0.0
    noise = np.median(energy(squares[1] * i - squares[0] * q)) / np.log(2)
    angle = float(np.angle(i * np.conj(q)))
    sure = (angle * abs(i * q)) ** 2 > _SIGNIFICANT**2 * noise / 2
    return angle / (2 * np.pi) * sps if sure else 0.0


def _aligned(x: Array, skew: float) -> Array:
    if not skew:
        return x
    lags = np.arange(-_REACH, _REACH + 1)
    taps = np.sinc(lags - skew) * np.kaiser(len(lags), 5)
    return np.asarray(x.real + 1j * ndimage.correlate1d(x.imag, taps))
