"""What repeats: one source in two outputs or within one, idle padding, and test patterns."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy

_LEAST_LIKENESS = 0.25
_MOST_SYMBOLS = 8192
_WORD = 64
_IDLE_RUN = 6  # equal symbols in a row; a binary source has such a run once in 64 symbols


def is_copy(y: Array, others: list[Array], delayed: bool, most_delay: int) -> bool:
    """Whether y (count,) is one of the others; if it may be `delayed`, up to `most_delay` apart."""
    if not others:
        return False
    outputs = np.array([row[:_MOST_SYMBOLS] for row in (y, *others)])
    count = outputs.shape[1]
    reach = min(count // 2, most_delay) if delayed else 0
    padded = np.zeros(count + 2 * reach, outputs.dtype)
    padded[reach : reach + count] = outputs[0]
    products = np.array([np.correlate(padded, row) for row in outputs[1:]])
    energies = np.vecdot(outputs, outputs).real
    # Unrelated outputs show a likeness of about 1 / count, which matters in a short burst.
    least = min(_LEAST_LIKENESS + 16 / count, 0.9)
    return bool((energy(products).max(axis=1) > least * energies[0] * energies[1:]).any())


def repeated_bits(labels: Array, alphabet: Alphabet, reach: int) -> Array:
    """For each row of labels, the delay up to `reach` at which one bit repeats another; else 0.

    A filter can build a perfect alphabet from a smaller one: a(n) + j a(n - 1) is QPSK if a is
    BPSK, and 2 a(n) + a(n - 1) is 16-QAM if a is QPSK. Nothing but this repetition shows that.
    """
    codes, planes = _lattice_codes(alphabet)
    reach = min(reach, labels.shape[1] - _WORD - 1)
    if planes < 2 or reach < 1:
        return np.zeros(len(labels), int)
    start = (labels.shape[1] - _WORD - 1 - reach) // 2
    some = codes[labels[:, start : start + _WORD + 1 + reach]]
    # It is the changes that are compared, so that neither a sign nor idle padding counts.
    changes = (some[:, None, 1:] ^ some[:, None, :-1]) & 1 << np.arange(planes)[:, None] > 0
    runs = np.ascontiguousarray(sliding_window_view(changes, _WORD, axis=2))
    words = np.packbits(runs).view(np.uint64).reshape(runs.shape[:3])
    one, other = np.nonzero(~np.eye(planes, dtype=bool))
    early, late = words[:, one, :1], words[:, other, 1:]
    either, both = np.bitwise_count(early | late), np.bitwise_count(early & late)
    # Unrelated bits share a third of their changes. A bit that changes at nearly every symbol, as
    # in a preamble, says nothing.
    repeats = ((either >= 20) & (either <= 50) & (both > 0.78 * either)).any(axis=1)
    return np.asarray((repeats.argmax(axis=1) + 1) * repeats.any(axis=1))


@lru_cache(64)
def _lattice_codes(alphabet: Alphabet) -> tuple[Array, int]:
    """Each point's row and column in plain binary, and the number of bits; none off a lattice."""
    labels = alphabet.grid.labels
    codes = np.zeros(len(alphabet.points), np.int64)
    if labels.size != len(codes) or labels.size != 1 << alphabet.bits:
        return codes, 0
    codes[labels.ravel()] = np.arange(labels.size)
    return codes, alphabet.bits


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
