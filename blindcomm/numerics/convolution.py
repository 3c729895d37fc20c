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
from blindcomm.numerics.compiled import exact_kernel, kernel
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
    padded = np.zeros((x.shape[1] + 2 * (taps - 1), len(x)), x.dtype)
    padded[taps - 1 : taps - 1 + x.shape[1]] = x.T
    return sliding_window_view(padded, taps, axis=0)[::sps, :, ::-1].transpose(0, 2, 1)


def regressors(x: Array, taps: int, sps: int = 1, most: int | None = None) -> Array:
    """The regressors that lie wholly inside x, (rows, taps * sensors).

    Where there are more than `most`, an evenly spaced choice of them.
    """
    inside = windows(x, taps, sps)[-(-(taps - 1) // sps) : -(-x.shape[1] // sps)]
    stride = 1 if most is None else max(1, -(-len(inside) // most))
    return np.array(inside[::stride], order="C").reshape(-1, taps * len(x))


def apply_filters(filters: Array, x: Array, sps: int = 1) -> Array:
    """y[i, n] = sum of filters[i, k, m] * x[m, n * sps - k], for `output_length` symbols."""
    kind = np.result_type(filters, x)
    if kind == np.complex64 and len(filters) <= _FEW_OUTPUTS and x.dtype == kind:
        y = np.zeros((len(filters), output_length(x.shape[1], filters.shape[1], sps)), kind)
        x = np.ascontiguousarray(x).view()
        x.flags.writeable = False  # one compiled form serves all callers
        _filter_single(np.array(filters, kind, order="C"), x, sps, y.view(np.float32))
        return y
    if len(filters) > _FEW_OUTPUTS or kind not in (float, complex):
        return filter_stretch(filters, windows(x, filters.shape[1], sps))
    x = x.astype(kind, copy=False)
    matrix = RegressorMatrix.of_samples(x, filters.shape[1], sps, padded=True)
    return matrix.times(filters.reshape(len(filters), -1))


@kernel
def _filter_single(filters: Array, x: Array, sps: int, y: Array) -> None:
    """Add to y, whose real and imaginary parts alternate. g x is Re(g) x + Im(g) (j x)."""
    outputs, taps, sensors = filters.shape
    lead = (taps - 1) // sps
    plain = np.empty(2 * (_BLOCK + lead), np.float32)
    turned = np.empty(2 * (_BLOCK + lead), np.float32)
    for first in range(0, y.shape[1] // 2, _BLOCK):
        count = min(_BLOCK, y.shape[1] // 2 - first)
        for m in range(sensors):
            for phase in range(min(sps, taps)):
                for n in range(count + lead):
                    at = (first - lead + n) * sps - phase
                    value = x[m, at] if 0 <= at < x.shape[1] else np.complex64(0)
                    plain[2 * n], plain[2 * n + 1] = value.real, value.imag
                    turned[2 * n], turned[2 * n + 1] = -value.imag, value.real
                for i in range(outputs):
                    target = y[i, 2 * first : 2 * (first + count)]
                    for k in range(phase, taps, sps):
                        a, b = filters[i, k, m].real, filters[i, k, m].imag
                        u, v = plain[2 * (lead - k // sps) :], turned[2 * (lead - k // sps) :]
                        for n in range(len(target)):
                            target[n] += a * u[n] + b * v[n]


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
    """Send symbols (sources, count) through h: (sensors, a whole number of symbol periods)."""
    lags, sensors, sources = h.shape
    periods = symbols.shape[1] + (lags - 1) // sps
    x = np.zeros((sensors, periods, sps), np.result_type(h, symbols))
    for phase in range(min(sps, lags)):
        part = h[phase::sps]
        if len(part) <= 4 and sources == 1 and x.dtype == complex:
            taps, sent = part.astype(complex, "C"), np.ascontiguousarray(symbols[0], complex)
            _add_echoes(taps, sent, x.reshape(sensors, -1), phase, sps)
        elif len(part) <= 4 * sources:
            for lag, matrix in enumerate(part):
                x[:, lag : lag + symbols.shape[1], phase] += np.dot(matrix, symbols)
        else:
            y = filter_stretch(part.transpose(1, 0, 2), windows(symbols, len(part), 1))
            x[:, : y.shape[1], phase] = y
    return x.reshape(sensors, -1)


@exact_kernel
def _add_echoes(taps: Array, sent: Array, x: Array, phase: int, sps: int) -> None:
    """Add one source's symbols through taps (lags, sensors, 1) to every sps-th sample of x."""
    for sensor in range(len(x)):
        for lag in range(len(taps)):
            tap, row = taps[lag, sensor, 0], x[sensor, lag * sps + phase :]
            for n in range(len(sent)):
                row[np.uint64(n * sps)] += tap * sent[n]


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
    lags, sensors, sources = h.shape
    lag = np.arange(output_length(lags, taps, sps)) * sps - np.arange(taps)[:, None]
    padded = np.concatenate([h, np.zeros((1, sensors, sources))])
    blocks = padded[np.where((lag >= 0) & (lag < lags), lag, lags)]
    return np.asarray(blocks.transpose(0, 2, 1, 3).reshape(taps * sensors, -1))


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
