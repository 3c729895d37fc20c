"""Recognition of one source that appears twice: in two outputs, or within one."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy

_LEAST_LIKENESS = 0.25
_MOST_SYMBOLS = 8192
_WORD = 64


def is_copy(y: Array, others: list[Array], delayed: bool, most_delay: int | None = None) -> bool:
    """Whether y (count,) is one of the others; if it may be `delayed`, up to `most_delay` apart."""
    if not others:
        return False
    outputs = np.array([row[:_MOST_SYMBOLS] for row in (y, *others)])
    count = outputs.shape[1]
    reach = min(count // 2, most_delay or count) if delayed else 0
    spectra = np.fft.fft(outputs, 1 << (count + reach).bit_length())
    products = np.fft.ifft(spectra[:1] * spectra[1:].conj())[:, np.arange(-reach, reach + 1)]
    energies = energy(outputs).sum(axis=1)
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
