"""A small picture of one burst, kept so that a report need not run any receiver."""

import io
from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array, energy
from blindcomm.scoring.alignment import scored_window
from blindcomm.scoring.scorer import Scores

MOST_OUTPUTS = 4

_MOST_DELAYS = 128
_MOST_LAGS = 256
_FREQUENCIES = 128


class SampleTrial(NamedTuple):
    """The first few outputs of a receiver and sources of a link."""

    outputs: Array
    """(outputs, symbols, 2): I and Q of symbols from all over the scored part."""
    response: Array
    """(outputs, delays, 2): the combined response's size against its peak, for the strongest source
    and for all others together. It has no outputs where the receiver is no linear filter."""
    channel: Array
    """(sources, lags): the size of the impulse response over all sensors, against its peak."""
    spectrum_db: Array
    """(sources, frequencies) over all sensors, from minus to plus half the sample rate."""

    def to_bytes(self) -> bytes:
        file = io.BytesIO()
        for values in self:
            np.save(file, values.clip(-1e4, 1e4).astype("<f2"))
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "SampleTrial":
        file = io.BytesIO(data)
        return cls(*(np.load(file).astype(float) for _ in cls._fields))


def sample_trial(scores: Scores, row: int, settle: int, symbols: int = 400) -> SampleTrial:
    """What a receiver made of one burst, with at most `symbols` of each output."""
    burst, response = scores.scorer.bursts[scores.which[row]], scores.response(row)
    window = scored_window(burst.symbols.shape[1], settle)
    count, step = min(scores.source.shape[1], MOST_OUTPUTS), -(-len(window) // symbols)
    first = window.start + scores.delay[row].max(initial=0)
    y = scores.estimates.symbols[row, :count, first : window.stop : step]
    h = burst.response(burst.link.samples)[:, :, :MOST_OUTPUTS]
    profile = energy(h).sum(axis=1).T
    folds = -(-len(h) // _FREQUENCIES)
    spectrum = energy(np.fft.fft(h, folds * _FREQUENCIES, axis=0)[::folds]).sum(axis=1).T
    with np.errstate(all="ignore"):
        return SampleTrial(
            np.stack([y.real, y.imag], axis=-1),
            np.empty((0, 0, 2)) if response is None else _sizes(response[:count]),
            np.sqrt(profile / profile.max())[:, :_MOST_LAGS],
            10 * np.log10(np.fft.fftshift(spectrum, axes=1) / spectrum.max() + 1e-12),
        )


def _sizes(response: Array) -> Array:
    """A long response is cut to the delays around its peak."""
    sizes = []
    for power in energy(response):
        delay, source = divmod(int(power.argmax()), power.shape[1])
        start = max(min(delay - _MOST_DELAYS // 2, len(power) - _MOST_DELAYS), 0)
        parts = np.stack([power[:, source], np.delete(power, source, axis=1).sum(axis=1)], axis=1)
        sizes.append(np.sqrt(parts[start : start + _MOST_DELAYS] / power.max()))
    return np.array(sizes)
