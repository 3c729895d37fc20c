"""What the test of convergence knows of an output, and the symbols that it looks at."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from blindcomm.dsp.cleaning.silence import block_energies
from blindcomm.numerics.arrays import Array, rows_of

_BLOCK = 16  # symbols
_QUIET = 0.2  # of the power that blocks have where there is signal
_CHANNEL_REACH = 6  # symbols by which a source may lag behind its output's filter


class Context(NamedTuple):
    """What is known of an output besides its values. For a stack, arrays have a row for each."""

    parameters: Any = 0
    """How many real numbers were fitted to the samples to get it."""
    reach: int = 0
    """The span of its filter, in symbols."""
    samples: Array | None = None
    """(sensors, samples), to tell a silence from a loss of lock and to find slips."""
    sps: int = 1
    settle: int = 0
    """Leading symbols that are left out."""
    filtered: bool = False
    """Whether it comes from a linear filter with memory."""
    mixed: bool = False
    """Whether the samples hold further sources."""
    real: bool = False

    def rows(self, chosen: Array) -> "Context":
        """That of some outputs in a stack."""
        samples = None if self.samples is None else rows_of(self.samples, chosen)
        return self._replace(parameters=self.parameters[chosen], samples=samples)

    @property
    def lag(self) -> int:
        """The most symbols by which the output lags behind the samples."""
        return self.reach + _CHANNEL_REACH


def inner_part(count: int, reach: int, settle: int) -> slice:
    """All but the edges of a burst, where a filter that spans `reach` symbols is partly empty."""
    edge = min(reach + _BLOCK // 2, count // 6)
    return slice(min(max(edge, settle), count * 3 // 4), count - edge)


def without_silence(
    inner: slice, x: Array, rows: Array, sps: int, reach: int
) -> Iterator[tuple[Array, Array]]:
    """Each of these rows whose samples x hold a silence, and the positions in `inner` far from it.

    It is the samples that count, since an output that alone is quiet has lost its source.
    """
    if not len(rows):
        return
    blocks, margin = -(-inner.stop // _BLOCK), reach // _BLOCK + 1
    powers, whole = np.zeros((len(rows), blocks)), block_energies(x, _BLOCK * sps, rows)
    powers[:, : whole.shape[1]] = whole[:, :blocks]
    for k in np.flatnonzero((powers.min(axis=1) < _QUIET * powers.mean(axis=1)) & (blocks > 2)):
        silent = powers[k] < _QUIET * np.quantile(powers[k], 0.9)
        near = np.convolve(silent, np.ones(2 * margin + 1))[margin : margin + blocks] > 0
        if len(kept := np.flatnonzero(~np.repeat(near, _BLOCK)[inner])) >= 2 * _BLOCK:
            yield rows[k : k + 1], kept + inner.start
