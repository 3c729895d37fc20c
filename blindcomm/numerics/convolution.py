"""MIMO FIR filtering, as regressors and as block-Toeplitz matrices.

A channel is `h[lag, sensor, source]` and a filter is `g[output, tap, sensor]`, both at the sample
rate. The regressor of symbol n holds `x[m, n * sps - k]` at index `k * sensors + m`.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from blindcomm.inputs.arrays import as_numbers
from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, read_only
from blindcomm.numerics.lanes import (
    AT_ONCE,
    WIDTH,
    add_products,
    multiply_add,
    pairs,
    store,
    swap,
)
from blindcomm.numerics.regressor_matrix import RegressorMatrix

_CHUNK_VALUES = 1 << 17
# For more outputs than this, copying the regressors once for a matrix product is faster.
_FEW_OUTPUTS = 8
_BLOCK = 1024  # outputs that are worked on at a time, which fit in a cache of 32 KiB


def output_length(samples: int, taps: int, sps: int) -> int:
    """Symbols that a filter puts out until the last sample has left it."""
    return -(-(samples + taps - 1) // sps)


def windows(x: Array, taps: int, sps: int) -> Array:
    """A read-only view (symbols, taps, sensors) of x (sensors, samples), zero outside it."""
    return regressor_rows(x, taps, sps).reshape(-1, taps, len(x))


def regressor_rows(x: Array, taps: int, sps: int) -> Array:
    """A read-only view (symbols, taps * sensors) of all regressors that hold a sample of x."""
    backward = np.zeros((x.shape[1] + 2 * (taps - 1), len(x)), x.dtype)
    backward[taps - 1 : taps - 1 + x.shape[1]] = x.T[::-1]
    return sliding_window_view(backward.ravel(), taps * len(x))[:: -sps * len(x)]


def regressors(x: Array, taps: int, sps: int = 1, most: int | None = None) -> Array:
    """The regressors that lie wholly inside x, (rows, taps * sensors).

    Where there are more than `most`, an evenly spaced choice of them.
    """
    inside = windows(x, taps, sps)[-(-(taps - 1) // sps) : -(-x.shape[1] // sps)]
    stride = 1 if most is None else max(1, -(-len(inside) // most))
    return np.array(inside[::stride], order="C").reshape(-1, taps * len(x))


def apply_filters(filters: Array, x: Array, sps: int = 1) -> Array:
    """y[i, n] = sum of filters[i, k, m] * x[m, n * sps - k], for `output_length` symbols.

    Both may be stacks, with one more axis in front.
    """
    kind, (outputs, taps, _) = np.result_type(filters, x), filters.shape[-3:]
    if kind == np.complex64 and outputs <= _FEW_OUTPUTS:
        y = _filtered_singles(
            filters.reshape(-1, *filters.shape[-3:]), np.array(x, copy=None, ndmin=3), sps
        )
        return y if x.ndim == 3 else np.asarray(y[0])
    if x.ndim == 3:
        return np.array([apply_filters(*pair, sps) for pair in zip(filters, x, strict=True)])
    if outputs > _FEW_OUTPUTS or kind not in (float, complex):
        return filter_stretch(filters, windows(x, taps, sps))
    matrix = RegressorMatrix.of_samples(x.astype(kind, copy=False), taps, sps, padded=True)
    return matrix.times(filters.reshape(outputs, -1))


def by_phase(x: Array, sps: int, lead: int, periods: int) -> Array:
    """complex64 (bursts, sps, sensors, periods) of x (bursts, sensors, samples), zero outside it.

    Entry [b, p, m, lead + n] is x[b, m, n * sps - p].
    """
    series = np.empty((len(x), sps, x.shape[1], periods), np.complex64)
    for phase in range(sps):
        start = lead + (phase > 0)
        taken = x[:, :, -phase % sps :: sps][:, :, : periods - start]
        stop = start + taken.shape[2]
        series[:, phase, :, start:stop] = taken
        series[:, phase, :, :start] = series[:, phase, :, stop:] = 0
    return series


def _filtered_singles(filters: Array, x: Array, sps: int) -> Array:
    (bursts, outputs, taps, sensors), run = filters.shape, 4 * WIDTH
    lead, length = (taps - 1) // sps, output_length(x.shape[2], taps, sps)
    # The kernel writes whole runs, so each row spills into the next one before that is written.
    room = np.empty(bursts * outputs * length + run, np.complex64)
    y, periods = room[:-run].reshape(bursts, outputs, length), lead + length + run
    tap, sensor = np.divmod(np.arange(taps * sensors), sensors)
    offsets = (tap % sps * sensors + sensor) * periods + lead - tap // sps
    weights = np.array(filters, np.complex64, order="C").reshape(bursts, outputs, -1)
    for first in range(0, bursts, step := _CHUNK_VALUES // (2 * x[0].size) + 1):
        some = slice(first, first + step)
        series = by_phase(x[some], sps, lead, periods)
        _filter_in_lanes(weights[some], series.reshape(len(series), -1), offsets, y[some])
    return y


@bare_kernel
def _filter_in_lanes(weights: Array, series: Array, offsets: Array, y: Array) -> None:
    """Several vectors of outputs at a time. g x is Re(g) x + j Im(g) x, and j is applied last."""
    zero, times_j = pairs(np.float32(0), np.float32(0)), pairs(np.float32(-1), np.float32(1))
    for burst in range(len(y)):
        for output in range(y.shape[1]):
            g, x, row = weights[burst, output], series[burst], y[burst, output]
            for n in range(0, len(row), AT_ONCE * WIDTH):
                sums = more = zero, zero, zero, zero
                for k in range(len(g)):
                    re, im = pairs(g[k].real, g[k].real), pairs(g[k].imag, g[k].imag)
                    sums = add_products(sums, re, im, x, n + offsets[k], WIDTH)
                    if AT_ONCE > 2:
                        more = add_products(more, re, im, x, n + offsets[k] + 2 * WIDTH, WIDTH)
                both = sums + more
                for i in range(AT_ONCE):
                    product = multiply_add(swap(both[2 * i + 1]), times_j, both[2 * i])
                    store(row, n + i * WIDTH, product)


def filter_stretch(filters: Array, view: Array) -> Array:
    """The outputs (outputs, symbols) for any run of `windows`."""
    flat = filters.reshape(len(filters), -1)
    y = np.empty((len(filters), len(view)), np.result_type(filters, view))
    step = max(1, _CHUNK_VALUES // flat.shape[1])
    for start in range(0, len(view), step):
        rows = np.ascontiguousarray(view[start : start + step]).reshape(-1, flat.shape[1])
        y[:, start : start + step] = flat @ rows.T
    return y


def convolve(h: Array, symbols: Array, sps: int = 1) -> Array:
    """Send symbols (sources, count) through h: (sensors, a whole number of symbol periods).

    Both may be stacks, with one more axis in front.
    """
    if h.ndim == 3:
        return np.asarray(convolve(h[None], symbols[None], sps)[0])
    (bursts, lags, sensors, _), count = h.shape, symbols.shape[2]
    x = np.zeros((bursts, sensors, sps, count + (lags - 1) // sps), complex)
    _add_echoes(np.array(h, complex, order="C"), read_only(symbols, complex), x)
    x = x if np.result_type(h, symbols).kind == "c" else x.real
    return np.ascontiguousarray(x.swapaxes(2, 3)).reshape(bursts, sensors, -1)


@bare_kernel
def _add_echoes(h: Array, symbols: Array, x: Array) -> None:
    """Add each tap's copy of the symbols to x (bursts, sensors, sampling phases, periods)."""
    (bursts, lags, sensors, sources), sps = h.shape, x.shape[2]
    for burst in range(bursts):
        for first in range(0, symbols.shape[2], _BLOCK):
            for source in range(sources):
                sent = symbols[burst, source, first : first + _BLOCK]
                for sensor in range(sensors):
                    for lag in range(lags):
                        tap = h[burst, lag, sensor, source]
                        row = x[burst, sensor, lag % sps, first + lag // sps :]
                        for n in range(len(sent)):
                            row[n] += tap * sent[n]


def block_toeplitz(channel: ArrayLike, taps: int, sps: int = 1) -> Array:
    """The matrix H that maps stacked symbols to a regressor: u(n) = H a(n).

    `channel` is (lags, sensors, sources), or 1-D for one sensor and one source. Row
    `k * sensors + m` is `x[m, n * sps - k]`, and column `d * sources + s` is `a[s, n - d]`.

    >>> block_toeplitz([1, 0.5], taps=2)
    array([[1. , 0.5, 0. ],
           [0. , 1. , 0.5]])
    """
    h = as_numbers(channel, "taps")
    h = h[:, None, None] if h.ndim == 1 else h
    if h.ndim != 3 or not h.size:
        raise InputError(f"a channel is (lags, sensors, sources), got the shape {h.shape}")
    if taps < 1 or sps < 1:
        raise InputError(f"taps and sps must be 1 or more, got {taps} and {sps}")
    return toeplitz_matrices(h, taps, sps)


def toeplitz_matrices(h: Array, taps: int, sps: int) -> Array:
    """`block_toeplitz` of each channel in a stack (..., lags, sensors, sources)."""
    lags, sensors, sources = h.shape[-3:]
    lag = np.arange(output_length(lags, taps, sps)) * sps - np.arange(taps)[:, None]
    padded = np.concatenate([h, np.zeros((*h.shape[:-3], 1, sensors, sources))], axis=-3)
    rows = np.where((lag >= 0) & (lag < lags), lag, lags)[:, None] * sensors
    blocks = padded.reshape(*h.shape[:-3], -1, sources).take(rows + np.arange(sensors)[:, None], -2)
    return np.asarray(blocks).reshape(*h.shape[:-3], taps * sensors, -1)


def combined_response(filters: ArrayLike, channel: ArrayLike, sps: int = 1) -> Array:
    """Channel and filters together at the symbol rate, g^T H: (outputs, delays, sources).

    >>> combined_response([[[1], [-0.5]]], [1, 0.5])[0, :, 0]
    array([ 1.  ,  0.  , -0.25])
    """
    g, h = as_numbers(filters, "filters"), as_numbers(channel, "taps")
    sources = h.shape[2] if h.ndim == 3 else 1
    if g.ndim != 3 or g.shape[2] != (h.shape[1] if h.ndim == 3 else 1):
        raise InputError(
            "filters are (outputs, taps, sensors) and a channel is (lags, sensors, sources), "
            f"got the shapes {g.shape} and {h.shape}"
        )
    response = g.reshape(len(g), -1) @ block_toeplitz(h, g.shape[1], sps)
    return np.asarray(response.reshape(len(g), -1, sources))
