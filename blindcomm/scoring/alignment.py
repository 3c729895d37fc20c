"""Which source each output carries, and with what delay."""

import math
from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array, energy
from blindcomm.scoring.counting import moments

# A match that explains this share of an output is taken without looking for a better one.
_CLEAR = 0.3
# Nats by which a search's best match must stand above what chance gives among its candidates.
_EVIDENCE = 7.0
_SEARCH_SYMBOLS = 8192
_SEARCH_REACH = 512


class Hint(NamedTuple):
    """The peak of an output's combined response."""

    source: int
    delay: int
    gain: complex


class Match(NamedTuple):
    """y[n + delay] is taken for symbol n of the source, for n from `start` to `stop`."""

    source: int
    delay: int
    start: int
    stop: int
    cross: complex
    """Sum of y conj(a)."""
    power: float
    """Sum of |y|^2."""
    real_power: float
    """Sum of Re(y)^2."""
    sent_power: float
    """Sum of |a|^2."""
    angle: float
    """Of the output against the source."""

    @property
    def share(self) -> float:
        """The part of the output's power that the source explains."""
        if not (0 < self.power < math.inf and self.sent_power):
            return 0.0
        return min(abs(self.cross) ** 2 / (self.power * self.sent_power), 1.0)


def compare(y: Array, sent: Array, window: range, source: int, delay: int) -> Match:
    """Hold one output (count,) against one of the sources (sources, symbols), both complex64."""
    start = max(window.start, -delay)
    stop = max(min(window.stop, len(y) - delay), start)
    sums = moments(y[start + delay : stop + delay], sent[source, start:stop])
    return Match(source, delay, start, stop, *sums, math.atan2(sums[0].imag, sums[0].real))


def identify(y: Array, sent: Array, window: range, hint: Hint | None) -> Match | None:
    """The source and delay that explain an output best, or None where none does.

    The best of many chance matches would have fewer errors than any receiver can, so where the
    symbols do not settle the matter, the combined response does.
    """
    hinted = None if hint is None else compare(y, sent, window, hint.source, hint.delay)
    if hinted is not None and hinted.share >= _CLEAR and _stands_out(hinted, 1):
        return hinted
    found, candidates = _search(y, sent, window)
    if _stands_out(found, candidates):
        return found if hinted is None or found.share > hinted.share else hinted
    if hint is None or hinted is None or not hinted.share:
        return None
    return hinted if _stands_out(hinted, 1) else hinted._replace(angle=float(np.angle(hint.gain)))


def one_to_one(matches: list[Match | None]) -> dict[int, int]:
    """For each source that was found, the output that carries it best."""
    found = [(match.share, -i, match.source) for i, match in enumerate(matches) if match]
    return {source: -negated for _, negated, source in sorted(found)}


def _stands_out(match: Match, candidates: int) -> bool:
    # By chance a share exceeds t with probability (1 - t)^(n - 1), or its root for real values.
    freedom = (match.stop - match.start - 1) / (2 if match.real_power == match.power else 1)
    return -freedom * math.log(max(1 - match.share, 1e-12)) > math.log(candidates) + _EVIDENCE


def _search(y: Array, sent: Array, window: range) -> tuple[Match, int]:
    """The peak of the cross-correlations late in the burst, and among how many it was."""
    start = max(window.start, window.stop - _SEARCH_SYMBOLS)
    reach = min(_SEARCH_REACH, len(window) // 2)
    delays = np.arange(-reach, reach + min(max(len(y) - sent.shape[1], 0), 16 * _SEARCH_REACH) + 1)
    size = 1 << (window.stop - start + len(delays)).bit_length()
    first = max(start - reach, 0)
    late = y[first : window.stop + delays[-1]].astype(complex)
    spectrum = np.fft.fft(np.where(np.isfinite(late), late, 0), size)
    products = np.fft.ifft(spectrum * np.fft.fft(sent[:, start : window.stop], size).conj())
    strength = energy(products[:, delays + start - first])
    source, index = np.unravel_index(strength.argmax(), strength.shape)
    return compare(y, sent, window, int(source), int(delays[index])), strength.size
