"""The trellis search on samples and a channel, for a burst of any length."""

from typing import Any

import numpy as np

from blindcomm.dsp.detection.trellis import Path, search
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.banded import channel_equations

_LEAST_NOISE = 1e-9  # of the channel's energy
_WINDOW_VALUES = 1 << 20  # in the band of one window
_OVERLAP = 128  # symbol periods beyond the channel's memory, at each end of a window


def detect_sequence(
    x: Array,
    channel: Array,
    alphabets: tuple[Alphabet, ...],
    noise: float,
    *,
    sps: int = 1,
    sent: range | None = None,
    known: Array | None = None,
    **options: Any,
) -> Path:
    """Detect the symbols that went through `channel` and gave x (sensors, samples).

    `channel` is (lags, sensors, sources) at the sample rate. A moving one has a further first axis
    of knots, evenly spread from the first sample to the end of the last. `noise` is N0: the
    variance of complex noise, and twice that of real noise.

    The echo of symbol n starts at sample n * sps. The result has a row for each n in `sent`, and
    the sources are silent outside it. So a range that starts below 0 says that x is cut from a
    stream. By default it is the periods of x. `known` and the `options` are those of `search`.

    >>> from blindcomm.link.modulations import make_alphabet
    >>> x, h = np.convolve([1, -1, -1, 1], [0.4, 0.8, 0.4]), np.array([0.4, 0.8, 0.4])
    >>> bpsk = (make_alphabet("bpsk", True),)
    >>> detect_sequence(x[None], h[:, None, None], bpsk, 0.1, sent=range(4)).symbols.real.T
    array([[ 1., -1., -1.,  1.]])
    """
    knots, rows = np.array(channel, ndmin=4), np.ascontiguousarray(x.T, complex)
    sent = range(-(-len(rows) // sps)) if sent is None else sent
    noise = max(noise, _LEAST_NOISE * float(energy(knots).sum()) / len(knots), 1e-300)
    memory, sources = (knots.shape[1] - 1) // sps, len(alphabets)
    margin = memory + _OVERLAP

    def window(start: int, stop: int, told: Array | None) -> Path:
        """Symbols `start` to `stop` of those sent, from the samples that no other one reaches."""
        first = (sent.start + start + memory) * sps if start else 0
        last = (sent.start + stop) * sps if stop < len(sent) else len(rows)
        shift, spacing = sent.start + start, len(rows) / max(len(knots) - 1, 1)
        symbols, seen = range(shift, shift + stop - start), slice(max(first, 0), max(last, 0))
        gram, matched = channel_equations(rows, knots, spacing, sps, symbols, seen)
        gram *= 1 / noise
        return search(gram, matched * (1 / noise), alphabets, known=told, **options)

    size = max(_WINDOW_VALUES // ((memory + 1) * sources**2), 8 * margin)
    if len(sent) <= size:
        return window(0, len(sent), known)
    # The search runs backward in time, and each window starts from the decisions of the last.
    decided = np.full((len(sent), sources), np.nan, complex)
    parts = []
    for end in range(len(sent), 0, -size):
        begin = max(end - size, 0)
        start, stop = max(begin - margin, 0), min(end + margin, len(sent))
        told = (
            np.full_like(decided[start:stop], np.nan) if known is None else known[start:stop] + 0j
        )
        told[max(stop - memory, end) - start :] = decided[max(stop - memory, end) : stop]
        parts.append(window(start, stop, told).cut(begin - start, end - start))
        decided[begin:end] = parts[-1].symbols
    *arrays, crowded, work = zip(*parts[::-1], strict=True)
    joined: list[Any] = [np.concatenate(pieces) for pieces in arrays]
    share = float(np.average(crowded, weights=list(map(len, arrays[0]))))
    return Path._make([*joined, share, sum(work)])
