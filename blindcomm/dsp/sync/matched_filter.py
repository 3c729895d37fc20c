"""The matched filter and sampling phase of a pulse that the receiver is not told."""

import numpy as np

from blindcomm.dsp.spectra import root_cosine
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.convolution import apply_filters

_REACH = 8  # symbols to each side, of the low-pass filter
_ROLLOFFS = (0.05, 0.15, 0.25, 0.35, 0.5, 0.75, 1.0)
_SYMBOLS = 16384


def matched_filter(x: Array, sps: int) -> Array:
    """Of the unit-energy root-Nyquist filters, the one that passes most: the matched filter."""
    if sps == 1:
        return np.ones(1)
    frequency = np.fft.fftfreq(64 * _REACH * sps, 1 / sps)
    shapes = []
    for rolloff in _ROLLOFFS:
        spectrum = root_cosine(frequency, 0.5, rolloff)
        pulse = np.fft.ifft(spectrum).real[np.arange(-_REACH * sps, _REACH * sps + 1)]
        pulse /= np.linalg.norm(pulse)
        shapes += [np.pad(pulse, (phase, sps - 1 - phase)) for phase in range(sps)]
    outputs = apply_filters(np.array(shapes)[:, :, None], x[None, : 8192 * sps], sps)
    return shapes[int(energy(outputs).sum(axis=1).argmax())]


def timed_pulse(x: Array, sps: int) -> Array:
    """The matched filter of x (sensors, samples), delayed to where it passes most power.

    That power is a sinusoid in the delay with a period of one symbol, so three values fix it.
    """
    pulse = np.pad(matched_filter(x[energy(x).sum(axis=1).argmax()], sps), sps)

    def delayed(symbols: Array) -> Array:
        turns = np.outer(symbols, np.fft.rfftfreq(len(pulse), 1 / sps))
        return np.fft.irfft(np.fft.rfft(pulse) * np.exp(-2j * np.pi * turns), len(pulse))

    delays = np.array([-1, 0, 1]) / 3
    trials = delayed(delays)[:, :, None]
    outputs = [apply_filters(trials, row[None, : _SYMBOLS * sps], sps) for row in x]
    line = energy(np.array(outputs)).sum(axis=(0, 2)) @ np.exp(2j * np.pi * delays)
    return np.asarray(delayed(np.angle(line) / (2 * np.pi))[0])
