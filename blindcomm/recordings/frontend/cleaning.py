"""A recording without what the radio added, and a block of steady power in white noise.

The radio may add a DC offset, clicks and IQ imbalance."""

from dataclasses import replace

import numpy as np
from numpy import fft

from blindcomm.dsp.cleaning.imbalance import SKEW_REACH, find_skew, image_weight, without_skew
from blindcomm.dsp.cleaning.level_steps import limit_clicks
from blindcomm.dsp.cleaning.tones import constant_offset
from blindcomm.dsp.spectra import TINY, fast_length, local_mean, matched, moving_mean, short_spectra
from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array, energy, gaussian
from blindcomm.recordings.frontend.band import READ_VALUES
from blindcomm.recordings.recording import Recording

_FEWEST_BALANCED = 1024  # symbols
_NEARBY = 32  # symbols
_GAIN_SYMBOLS = 512
_BLOCK = 32  # symbols
_PERIOD = 8  # symbols, after which padding repeats
_REPEATING = 0.7  # a correlation that random data reaches in one block of 10,000
_FADING = 2.0  # the range of power within a block that is left to the receiver
_FRAME_SYMBOLS = (64, 512)
_FRAMES = 40
_EMPTY = 0.1  # of the noise level
_MOST_SENSORS = 4


def standardized(recording: Recording) -> Recording:
    """The recording at about unit size, less each sensor's mean where that is beyond chance."""
    size = min(recording.length, READ_VALUES // (16 * recording.sensors))
    starts = np.linspace(0, recording.length - size, min(16, -(-recording.length // size)))
    x = np.hstack([recording.read(start, start + size) for start in starts.astype(int)])
    if x.shape[1] >= recording.length and (x == x[:, :1]).all():
        raise InputError(f"{recording.name}: holds no signal: every sample is zero or a constant")
    scale = float(np.abs(x).max()) or 1.0
    x /= scale
    offset = constant_offset(x)

    def fetch(start: int, stop: int) -> Array:
        x = recording.read(start, stop)
        x *= 1 / scale
        return np.asarray(np.subtract(x, offset, out=x)) if offset.any() else x

    return replace(recording, fetch=fetch)


def without_clicks(recording: Recording, sps: float) -> Recording:
    """The recording with lone peaks cut down, before a filter can smear them over many symbols."""
    size = round(_NEARBY * sps)
    return replace(recording, fetch=lambda a, b: limit_clicks(recording.fetch(a, b), size))


def balanced(recording: Recording, start: int, stop: int, sps: float) -> Recording:
    """The recording with the faults undone that a stretch of circular signal shows for sure."""
    x = recording.read(start, min(stop, start + READ_VALUES // recording.sensors))
    if x.shape[1] < _FEWEST_BALANCED * sps:
        return recording
    skews = [find_skew(row, sps) for row in x]
    x = np.array([without_skew(row, skew) for row, skew in zip(x, skews, strict=True)])
    images = np.array([[image_weight(row)] for row in x])
    if not images.any() and not any(skews):
        return recording

    def fetch(first: int, last: int) -> Array:
        rows = recording.read(first - SKEW_REACH, last + SKEW_REACH)
        y = np.array([without_skew(row, skew) for row, skew in zip(rows, skews, strict=True)])
        return np.asarray((y - images * y.conj())[:, SKEW_REACH:-SKEW_REACH])

    return replace(recording, fetch=fetch)


def levelled(x: Array, sps: int) -> Array:
    """The samples with deep fading taken out, as a radio's gain control would."""
    size, y = _BLOCK * sps, matched(x, sps)
    count = (y.shape[1] - _PERIOD * sps) // size
    if count < 2:
        return x
    shape = len(y), count, size
    early, late = (y[:, lag : lag + count * size].reshape(shape) for lag in (0, _PERIOD * sps))
    powers = np.vecdot(early, early).real.sum(axis=0, dtype=float)
    # Idle padding has the power of its few symbols, which says nothing of the channel's gain.
    data = np.abs(np.vecdot(early, late).sum(axis=0)) < _REPEATING * powers
    data = np.convolve(~data, np.ones(3))[1:-1] == 0
    if data.any():
        powers = np.interp(np.arange(count), np.flatnonzero(data), powers[data])
    powers = np.abs(local_mean(powers, _GAIN_SYMBOLS / _BLOCK))
    low, high = np.quantile(powers, [0.05, 0.95])
    if high <= _FADING * low or not data.any():
        return x
    gains = 1 / np.sqrt((powers + 1e-3 * high + TINY) / size)
    return np.asarray(x * np.interp(np.arange(x.shape[1]) / size - 0.5, np.arange(count), gains))


def filled(x: Array) -> Array:
    """x at two samples a symbol, with noise in the outer band that a filter has left empty.

    That band holds no signal, so nothing is lost. Left empty, it would let a filter's taps drift,
    and make any model with white noise fit badly. Frequencies one symbol rate apart carry the same
    data, so the smallest eigenvalue of their covariance is the level of the noise.
    """
    frame = int(np.clip(x.shape[1] // (2 * _FRAMES), *_FRAME_SYMBOLS)) // 2 * 2
    spectra = short_spectra(x, 2 * frame, frame)
    pairs = np.concatenate(np.split(spectra[:_MOST_SENSORS], 2, axis=2)).transpose(2, 0, 1)
    least = np.linalg.eigvalsh(pairs @ pairs.conj().transpose(0, 2, 1))[:, 0] / spectra.shape[1]
    # At a steep edge of the signal's band, leakage between bins lifts a few of them.
    level = np.quantile(least, 0.87)
    power = moving_mean(energy(spectra).mean(axis=(0, 1)), frame // 20, circular=True)
    if np.mean(power < _EMPTY * level) < 0.03:
        return x
    frequencies, size = fft.fftfreq(2 * frame, 0.5), fast_length(x.shape[1])
    missing = np.maximum(level - power, 0) * (np.abs(frequencies) > 0.5)
    shape = np.sqrt(np.interp(fft.fftfreq(size, 0.5), frequencies, missing, period=2))
    white = gaussian(np.random.default_rng(0), (len(x), size), np.isrealobj(x))
    noise = fft.ifft(fft.fft(white) * shape)[:, : x.shape[1]]
    return np.asarray(x + (noise.real if np.isrealobj(x) else noise))
