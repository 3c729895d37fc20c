"""The part of an output that is new: without idle padding, and without a test pattern's repeats."""

import numpy as np

from blindcomm.numerics.arrays import Array, energy

_IDLE_RUN = 6  # equal symbols in a row; a binary source has such a run once in 64 symbols


def new_labels(values: Array, labels: Array, most: int) -> tuple[Array, float]:
    """Those of the first `most` decisions that repeat nothing, and the share of such values."""
    some = values[:most]
    period = _period(some)
    labels = labels[:period]
    if len(labels) > _IDLE_RUN:
        window = np.ones(_IDLE_RUN - 1)
        runs = np.convolve(labels[1:] == labels[:-1], window, "full") == len(window)
        labels = labels[1:][np.convolve(runs, window, "valid") == 0]
    return labels, len(labels) / len(values if period < len(some) else some)


def _period(values: Array) -> int:
    """After how many symbols the values repeat; their number if they do not."""
    spectrum = energy(np.fft.fft(values - values.mean(), 1 << (2 * len(values) - 1).bit_length()))
    correlation = abs(np.fft.ifft(spectrum)[: len(values) // 2])
    correlation /= len(values) - np.arange(len(correlation))
    later = correlation * np.maximum.accumulate(correlation < correlation[0] / 3)
    (periods,) = np.nonzero(later > max(0.6 * correlation[0], 0.9 * later.max()))
    return int(periods[0]) if len(periods) else len(values)
