"""Short-time spectra, and the smoothing that goes with them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from blindcomm.numerics.arrays import Array, energy

TINY = 1e-150


def short_spectra(x: Array, size: int, hop: int, bins: int | None = None) -> Array:
    """Spectra (..., frames, bins) of Hann-weighted frames; white noise keeps its power."""
    x = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, max(size - x.shape[-1], 0))])
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    frames = sliding_window_view(x, size, axis=-1)[..., ::hop, :]
    return np.asarray(fft.fft(frames * (window / np.linalg.norm(window)), bins))


def local_mean(x: Array, width: float) -> Array:
    """The mean of about `width` neighbours along the last axis, with triangular weights."""
    size = int(0.35 * min(width, 4 * x.shape[-1])) * 2 + 1
    return np.asarray(ndimage.uniform_filter1d(ndimage.uniform_filter1d(x, size), size))


def unit_power(x: Array, width: float = 256) -> Array:
    """Each row over the root of its local mean power."""
    return np.asarray(x / np.sqrt(np.abs(local_mean(energy(x), width)) + TINY))


def root_cosine(frequency: Array, edge: float, width: float) -> Array:
    """A low-pass response that has half its power at `edge`, and falls over `width`."""
    return np.asarray(np.cos(np.pi / 2 * np.clip((np.abs(frequency) - edge) / width + 0.5, 0, 1)))


def matched(x: Array, sps: float) -> Array:
    """x (sensors, samples) through a root-raised-cosine filter of a middling roll-off."""
    if sps == 1:
        return x
    size = fft.next_fast_len(x.shape[1] + round(16 * sps))
    y: Array = fft.ifft(fft.fft(x, size) * root_cosine(fft.fftfreq(size, 1 / sps), 0.5, 0.4))
    return y[:, : x.shape[1]].real if np.isrealobj(x) else y[:, : x.shape[1]]
