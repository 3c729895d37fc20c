"""Deflation, after Delfosse and Loubaton (1995). Kofidis, section 7.

Sources that were found are removed by a projection, or by subtracting FIR copies of them.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.whitening import WhiteRows

# A lag counts if it shows this many times the correlation that chance gives.
_SIGNIFICANT = 10.0
_MARGIN = 2


def deflate(
    x: Array,
    Z: WhiteRows,
    sources: int,
    sps: int,
    taps: int,
    extract: Callable[[Array, int, Array], Array],
    estimate: Callable[[Array], Array] = lambda y: y,
) -> Array:
    """The filters W (rank, sources) on the white regressors Z of x, found one after another.

    `extract(rest, first, W)` gives the filter of one more source beside those of W, or zeros. It
    looks in the samples `rest`, which start at row `first` of Z. What is removed of a source is the
    `estimate` of it from its output y.
    """
    W, found = np.zeros((Z.rank, sources), float if Z.real else complex), []
    rest, skipped = x, 0
    for k in range(sources):
        if k:
            found.append(estimate(Z @ W[:, k - 1]))
        if taps == 1:
            rest = (Z @ orthogonal_complement(W[:, :k])).T
        elif k:
            rest, skipped = subtract(x, found, sps, -(-taps // sps))
        W[:, k] = extract(rest, len(Z) - x.shape[1] // sps + skipped, W[:, :k])
        if not W[:, k].any():
            break
    return W


def echo_reach(span: int) -> int:
    """The longest delay, in symbols, at which a signal counts as an echo for filters of this span.

    Further apart, two equal signals are two sources that send the same pattern.
    """
    return min(4 * span + 32, 256)


def orthogonal_complement(weights: Array) -> Array:
    """Orthonormal axes for what is orthogonal to the columns of weights (rank, found)."""
    return np.asarray(np.linalg.qr(weights, "complete")[0][:, weights.shape[1] :])


def subtract(samples: Array, sources: list[Array], sps: int, span: int) -> tuple[Array, int]:
    """The samples, less their least-squares fit by FIR copies of the sources.

    Each source, found by a filter `span` symbols long, runs to the samples' end but starts later.
    What is returned leaves out the ends, where a copy is not known: at a high SNR the source that
    is left there would be an outlier that attracts the next extraction. So it comes with the
    symbol at which it starts.
    """
    sensors, count = len(samples), len(sources[0])
    rows = samples.T.reshape(-1, sps * sensors)[-count:]
    reach = min(echo_reach(span), count // 8)
    lags = [_significant_lags(rows, source, reach) for source in sources]
    first = max(reach - min(lag.start for lag in lags), 0)
    known = slice(first, count - max(max(lag.stop for lag in lags) - 1 - reach, 0))
    copies = np.hstack(
        [_delayed_copies(one, reach)[known, lag] for one, lag in zip(sources, lags, strict=True)]
    )
    response = np.linalg.lstsq(copies.conj().T @ copies, copies.conj().T @ rows[known])[0]
    rest = (rows[known] - copies @ response).reshape(-1, sensors).T
    return rest, samples.shape[1] // sps - count + first


def _delayed_copies(values: Array, reach: int) -> Array:
    """A view (count, 2 * reach + 1) whose column reach + k is the values k symbols later."""
    return sliding_window_view(np.pad(values, reach), 2 * reach + 1)


def _significant_lags(rows: Array, source: Array, reach: int) -> slice:
    """The source's `_delayed_copies` from the first to the last that the rows hold."""
    size = 1 << (len(rows) + reach).bit_length()
    spectra = np.fft.fft(rows.T, size) * np.fft.fft(source, size).conj()
    power = energy(np.fft.ifft(spectra)[:, np.arange(reach, -reach - 1, -1)]).sum(axis=0)
    chance = energy(rows).sum() * energy(source).mean()
    lags = np.flatnonzero(power >= min(_SIGNIFICANT * chance, power.max()))
    return slice(max(lags[0] - _MARGIN, 0), min(lags[-1] + _MARGIN, 2 * reach) + 1)
