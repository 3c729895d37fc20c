"""Which symbols are scored, which source each output carries, and with what delay."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from blindcomm.link.burst import Bursts
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.compiled import bare_kernel, read_only

# A match that explains this share of an output is taken without looking for a better one.
_CLEAR_SHARE = 0.3
# Nats by which a search's best match must stand above what chance gives among its candidates.
_EVIDENCE = 7.0
_SEARCH_SYMBOLS = 8192
_SEARCH_REACH = 512
# A first, quick search tries these delays on so many symbols.
_USUAL_DELAYS = range(-8, 40)
_QUICK_SYMBOLS = 64
_MOST_EDGE = 32


def scored_window(symbols: int, settle: int) -> range:
    """The symbols of a burst that count: not the edges, and not the first `settle`.

    >>> scored_window(2000, 0), scored_window(60, 20)
    (range(32, 1968), range(20, 54))
    """
    edge = min(_MOST_EDGE, symbols // 10)
    return range(max(edge, settle), symbols - edge)


class Window(NamedTuple):
    """The symbols from `start` to `stop` that are no pilots."""

    start: int
    stop: int
    data: Array | None = None
    """(symbols of the burst,), false at each pilot; None where there are none."""

    @property
    def size(self) -> int:
        if self.data is None:
            return max(self.stop - self.start, 0)
        return int(np.count_nonzero(self.data[self.start : self.stop]))

    @property
    def times(self) -> Array:
        """(size,): where its symbols are in the burst."""
        return self.pick(np.arange(self.stop))

    def pick(self, values: Array) -> Array:
        """Its part of values (..., symbols of the burst)."""
        return self._without_pilots(values[..., self.start : self.stop])

    def _without_pilots(self, run: Array) -> Array:
        return run if self.data is None else run.compress(self.data[self.start : self.stop], -1)

    def reached(self, count: int, delays: Array) -> tuple[Array, Array]:
        """From which of its symbols n, and up to which, n + delay is among `count` outputs."""
        first, stop = np.clip([-delays, count - delays], self.start, self.stop) - self.start
        if self.data is None:
            return first, stop
        earlier = np.concatenate([[0], self.data[self.start : self.stop].cumsum()])
        return earlier[first], earlier[stop]

    def delayed(self, y: Array, delays: Array) -> Array:
        """y[i, n + delays[i]] for each of its symbols n, and zeros where y has none.

        >>> Window(1, 5, np.arange(6) != 3).delayed(np.arange(6)[None], np.array([2]))
        array([[3, 4, 0]])
        """
        span, count = self.stop - self.start, y.shape[1]
        starts = np.clip(self.start + delays, -span, count)
        before, after = -starts.min(initial=0), (starts + span - count).max(initial=0)
        if before or after or span > count:
            y = np.pad(y, ((0, 0), (before, max(after, span - count))))
        values = sliding_window_view(y, span, axis=1)[np.arange(len(y)), starts + before]
        return self._without_pilots(values)

    def runs(self, y: Array, delays: Array) -> tuple[Array, Array]:
        """Rows with those values in a run, and where each starts. Only pilots cost a copy."""
        if self.data is None:
            return read_only(y, np.complex64), self.start + delays
        return read_only(self.delayed(y, delays), np.complex64), 0 * delays


class Peaks(NamedTuple):
    """The peak of each output's combined response."""

    source: Array
    delay: Array
    angle: Array


class Matches(NamedTuple):
    """For each output y: y[n + delay] is taken for symbol n of the source."""

    source: Array
    delay: Array
    first: Array
    stop: Array
    """The output reaches the scored symbols from `first` up to this one."""
    cross: Array
    """Sum of y conj(a), over those symbols a."""
    power: Array
    """Sum of |y|^2."""
    real_power: Array
    """Sum of Re(y)^2."""
    sent_power: Array
    """Sum of |a|^2."""
    angle: Array
    """Of the output against the source."""
    share: Array
    """The part of the output's power that the source explains; 0 where no source does."""

    def put(self, places: Array, others: "Matches", chosen: Array) -> None:
        """Replace the matches at these places by the others, where those are `chosen`."""
        for own, other in zip(self, others, strict=True):
            own[places[chosen]] = other[chosen]

    def stand_out(self, candidates: int) -> Array:
        """Whether each is better than the best of so many matches would be by chance."""
        # By chance a share exceeds t with probability (1 - t)^(n - 1), or its root for real values.
        freedom = (self.stop - self.first - 1) / np.where(self.real_power == self.power, 2, 1)
        nats = -freedom * np.log(np.maximum(1 - self.share, 1e-12))
        return np.asarray(nats > math.log(candidates) + _EVIDENCE)


class Sent:
    """The scored symbols of a stack of bursts.

    Its methods take complex64 outputs y (outputs, count), and `which` burst each is of.
    """

    def __init__(self, bursts: Bursts, window: Window) -> None:
        self.bursts, self.window = bursts, window
        self._symbols = np.ascontiguousarray(window.pick(bursts.symbols), np.complex64)
        self.labels = np.ascontiguousarray(window.pick(bursts.labels).swapaxes(0, 1))
        """(sources, bursts, symbols)."""

    def compare(self, y: Array, which: Array, source: Array, delay: Array) -> Matches:
        """Hold each output against one source, at one delay."""
        values, origin = self.window.runs(y, delay)
        first, stop = self.window.reached(y.shape[1], delay)
        sums, parts = np.empty((5, len(y))), self._symbols.view(np.float32)
        _sums_of_products(values.view(np.float32), origin, parts, which, source, first, stop, sums)
        cross, (power, real_power, sent_power) = sums[0] + 1j * sums[1], sums[2:]
        share = np.minimum(energy(cross) / (power * sent_power), 1.0)
        share[~((power > 0) & (power < math.inf) & (sent_power > 0))] = 0
        figures = cross, power, real_power, sent_power, np.angle(cross), share
        return Matches(source.copy(), delay.copy(), first, stop, *figures)

    def identify(self, y: Array, which: Array, peaks: Peaks | None) -> Matches:
        """The source and delay that explain each output best.

        The best of many chance matches would have fewer errors than any receiver can, so where the
        symbols do not settle the matter, the combined response does.
        """
        window, link = self.window, self.bursts.link
        if peaks is None:
            best = self.compare(y[:, :0], which, 0 * which, 0 * which)
        else:
            best = self.compare(y, which, peaks.source, peaks.delay)
            np.copyto(best.angle, peaks.angle, where=~best.stand_out(1))
        (rest,) = np.nonzero(~((best.share >= _CLEAR_SHARE) & best.stand_out(1)))
        if len(rest) and link.memoryless and window.stop - window.start >= 4 * _QUICK_SYMBOLS:
            quick = self._quick_search(y[rest], which[rest])
            # Uncorrelated candidates share the output's power, so none can beat one with over half.
            clear = (quick.share > 0.5) & quick.stand_out(len(link.sources) * _SEARCH_SYMBOLS)
            best.put(rest, quick, clear)
            rest = rest[~clear]
        if len(rest):
            found, candidates = self._search(y[rest], which[rest])
            best.put(rest, found, found.stand_out(candidates) & (found.share > best.share[rest]))
        return best

    def _quick_search(self, y: Array, which: Array) -> Matches:
        """The peak of the cross-correlations at the usual delays, over a short run of symbols."""
        start, delays = (self.window.start + self.window.stop) // 2, np.array(_USUAL_DELAYS)
        run = Window(start + delays[0], start + delays[-1] + _QUICK_SYMBOLS)
        lagged = sliding_window_view(run.delayed(y, 0 * which), _QUICK_SYMBOLS, axis=1)
        sent = self.bursts.symbols[which, :, None, start : start + _QUICK_SYMBOLS]
        products = np.vecdot(sent.astype(np.complex64), lagged[:, None])
        return self._at_peak(y, which, products, delays)

    def _search(self, y: Array, which: Array) -> tuple[Matches, int]:
        """The peak of the cross-correlations late in the burst, and among how many it was."""
        window, sent = self.window, self.bursts.symbols
        start = max(window.start, window.stop - _SEARCH_SYMBOLS)
        reach = min(_SEARCH_REACH, (window.stop - window.start) // 2)
        excess = min(max(y.shape[1] - sent.shape[2], 0), 16 * _SEARCH_REACH)
        delays, first = np.arange(-reach, reach + excess + 1), max(start - reach, 0)
        size = 1 << (window.stop - start + len(delays)).bit_length()
        late = y[:, None, first : window.stop + delays[-1]].astype(complex)
        spectra = np.fft.fft(np.where(np.isfinite(late), late, 0), size)
        spectra = spectra * np.fft.fft(sent[which, :, start : window.stop], size).conj()
        products = np.fft.ifft(spectra)[:, :, delays + start - first]
        return self._at_peak(y, which, products, delays), products[0].size

    def _at_peak(self, y: Array, which: Array, products: Array, delays: Array) -> Matches:
        """The matches at the largest of the correlations (outputs, sources, delays)."""
        source, index = np.divmod(energy(products).reshape(len(y), -1).argmax(axis=1), len(delays))
        return self.compare(y, which, source, delays[index])


@bare_kernel
def _sums_of_products(
    y: Array,
    origin: Array,
    sent: Array,
    which: Array,
    source: Array,
    first: Array,
    stop: Array,
    sums: Array,
) -> None:
    """The sums of `Matches`, in double precision. Real and imaginary parts come in turn."""
    for row in range(len(y)):
        values = y[row, 2 * (origin[row] + first[row]) :]
        symbols = sent[which[row], source[row], 2 * first[row] :]
        re = im = in_phase = quadrature = sent_power = 0.0
        for n in range(stop[row] - first[row]):
            yi, yq = np.float64(values[2 * n]), np.float64(values[2 * n + 1])
            ai, aq = np.float64(symbols[2 * n]), np.float64(symbols[2 * n + 1])
            re += yi * ai + yq * aq
            im += yq * ai - yi * aq
            in_phase += yi * yi
            quadrature += yq * yq
            sent_power += ai * ai + aq * aq
        sums[0, row], sums[1, row], sums[2, row] = re, im, in_phase + quadrature
        sums[3, row], sums[4, row] = in_phase, sent_power
