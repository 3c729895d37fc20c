"""The symbols of a burst that are scored."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from blindcomm.numerics.arrays import Array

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
        run = values[..., self.start : self.stop]
        return run if self.data is None else run.compress(self.data[self.start : self.stop], -1)

    def delayed(self, y: Array, delays: Array) -> tuple[Array, Array, Array]:
        """y[i, n + delays[i]] for each of its symbols n, and zeros where y has none.

        Also returns, for each row of those values, where y's part of it starts and stops.

        >>> Window(1, 5, np.arange(6) != 3).delayed(np.arange(6)[None], np.array([2]))
        (array([[3, 4, 0]]), array([0]), array([2]))
        """
        span, count = self.stop - self.start, y.shape[1]
        starts = np.clip(self.start + delays, -span, count)
        before, after = -starts.min(initial=0), (starts + span - count).max(initial=0)
        if before or after or span > count:
            y = np.pad(y, ((0, 0), (before, max(after, span - count))))
        values = sliding_window_view(y, span, axis=1)[np.arange(len(y)), starts + before]
        first, stop = np.clip([-starts, count - starts], 0, span)
        if self.data is None:
            return np.ascontiguousarray(values), first, stop
        data = self.data[self.start : self.stop]
        earlier = np.concatenate([[0], data.cumsum()])
        return values.compress(data, axis=1), earlier[first], earlier[stop]
