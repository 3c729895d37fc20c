"""An estimate of the symbol rate, for a recording that comes without one."""

import numpy as np
from scipy import fft, ndimage

from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array, energy
from blindcomm.recordings.frontend.band import READ_VALUES
from blindcomm.recordings.frontend.spectra import TINY, local_mean, short_spectra
from blindcomm.recordings.recording import Recording

_TRIAL_RATIO = 1.2
_FEWEST_SYMBOLS = 100
_EVIDENCE = 8.0  # nats
_SEARCHED_PIECES = 64


def estimate_sps(recording: Recording) -> float:
    """Samples a symbol, from the loudest part of a recording.

    The width of the spectrum gives the rate roughly. The product of the band's two edges has a
    spectral line at exactly the symbol rate.
    """
    x = _loudest(recording)
    size = fft.next_fast_len(x.shape[1])
    spectrum = fft.fft(x, size)
    bins = min(1 << 13, max(size // 16, 8))
    power = energy(short_spectra(x, bins, bins // 2)).mean(axis=(0, 1))
    width = _width(power, recording.real) * size / bins
    trials = width * _TRIAL_RATIO ** np.arange(-6, 7)
    # In a real signal, the mirror image of a passband would show a line at twice the carrier.
    kept = spectrum * (fft.fftfreq(size) > 0) if recording.real else spectrum
    found = []
    for trial in trials[(trials > _FEWEST_SYMBOLS) & (trials < size)]:
        within = ndimage.uniform_filter1d(power, max(1, round(trial * bins / size)), mode="wrap")
        centre = within[: bins // 2 if recording.real else bins].argmax() * size / bins
        found.append(_edge_line(kept, centre, trial))
        if recording.real and centre < trial / 4:
            found.append(_edge_line(spectrum, 0, trial))
    evidence, rate = max(found, default=(0.0, 0.0))
    if evidence < _EVIDENCE:
        raise InputError(
            f"{recording.name}: found no symbol rate; give --symbol-rate or --sps "
            "(--sps 1 for one sample a symbol)"
        )
    return float(size / rate)


def _loudest(recording: Recording) -> Array:
    """The loudest piece, with its quiet parts made quieter still."""
    size = min(recording.length, READ_VALUES // min(recording.sensors, 4))
    count = min(_SEARCHED_PIECES, -(-recording.length // size))
    starts = np.linspace(0, recording.length - size, count).astype(int)
    start = max(starts, key=lambda start: energy(recording.read(start, start + size)).sum())
    x = recording.read(start, start + size)[:4]
    level = np.abs(local_mean(energy(x).sum(axis=0), max(size / 128, 1024)))
    return np.asarray(x * np.maximum(level - 0.9 * np.quantile(level, 0.1), 0) / (level + TINY))


def _width(power: Array, real: bool) -> float:
    """The width in bins of the band that stands out most surely from the noise floor."""
    excess = ndimage.median_filter(power, 9, mode="wrap") - np.quantile(power, 0.1)
    widths = np.unique(np.geomspace(4, len(power), 60).astype(int))
    scores = [ndimage.uniform_filter1d(excess, w, mode="wrap").max() * w**0.6 for w in widths]
    width = float(widths[np.argmax(scores)])
    return min(width, len(power) / 2) if real else width


def _edge_line(spectrum: Array, centre: float, trial: float) -> tuple[float, float]:
    """Evidence for a symbol rate near a trial value, and that rate, in bins."""
    reach, size = int(trial / 4), spectrum.shape[1]
    offsets, half = np.arange(-reach, reach), round(trial / 2)
    count = fft.next_fast_len(8 * reach)
    upper, lower = (
        fft.ifft(
            spectrum[:, (round(centre) + side + offsets) % size] * np.hanning(2 * reach), count
        )
        for side in (half, -half)
    )
    # Zeros in time make the line's place finer than a bin.
    lines = energy(fft.fft(upper[:, None] * lower.conj(), 2 * count)).sum(axis=(0, 1))
    near = int(trial * (_TRIAL_RATIO - 1) * 1.4)
    # At a rate of one symbol a sample, the two edges are the same bins.
    lines = lines[np.arange(-near, max(min(near, int(1.94 * size) - 4 * half), 8 - near))]
    peak = int(lines.argmax())
    floor = np.median(lines[max(peak - near // 2, 0) : peak + near // 2]) / np.log(2) + TINY
    return float(lines[peak] / floor - np.log(size)), 2 * half + (peak - near) / 2
