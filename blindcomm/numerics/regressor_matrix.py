"""The matrix U whose rows are the regressors of a burst, without storing it.

Each column of U is a stretch of the samples. Products with U therefore read the samples alone,
which stay in the processor's cache, and U^H U follows from its first few rows.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, bare_part

# Rows that are worked on at a time, so that their samples and outputs fit in a cache of 32 KiB.
_BLOCK = 512
SUMMED = 4096
"""Terms that are summed in the precision of the values, before double precision takes over."""


class RegressorMatrix(NamedTuple):
    """Column j is `values[:, offsets[j] : offsets[j] + count]`."""

    values: Array
    """(parts, any): the real parts, and for a complex matrix the imaginary parts. From a stack of
    samples it has their first axis too, and then serves `rows`, `covariance` and `of_bursts`."""
    offsets: Array
    """(columns,)."""
    newer: Array
    """(columns,): the earlier column that is this one a symbol later, or -1."""
    length: int
    """The number of rows."""

    @classmethod
    def of_samples(
        cls, x: Array, taps: int, sps: int, stacked: bool = False, padded: bool = False
    ) -> "RegressorMatrix":
        """Row n holds x[m, n * sps - k] in column k * sensors + m, for x (sensors, samples).

        Only rows that lie wholly inside x are kept, unless x is `padded` with zeros. Then they run
        from its first sample until its last has left the filter. With `stacked`, the real parts of
        a row are followed by its imaginary parts.

        >>> RegressorMatrix.of_samples(np.array([[1.0, 2, 3]]), 2, 1).dense().tolist()
        [[2.0, 1.0], [3.0, 2.0]]
        """
        *bursts, sensors, samples = x.shape
        lead, count = -(-(taps - 1) // sps), -(-(samples + taps - 1) // sps)
        # Each of the sps sampling phases is a series at the symbol rate.
        parts = (x.real, x.imag) if x.dtype.kind == "c" else (x,)
        series = np.zeros((*bursts, len(parts), sps, sensors, lead + count))
        for (index, part), phase in product(enumerate(parts), range(sps)):
            start = lead + (phase > 0)
            taken = part[..., -phase % sps :: sps][..., : lead + count - start]
            series[..., index, phase, :, start : start + taken.shape[-1]] = taken
        offsets, newer = _columns(sensors, taps, sps, lead + count, stacked)
        values = series.reshape(*bursts, 1 if stacked else len(parts), -1)
        matrix = cls(values, offsets, newer, count)
        return matrix if padded else matrix.rows(lead, -(-samples // sps))

    @classmethod
    def of_rows(cls, rows: Array, lags: range = range(1), kind: type = float) -> "RegressorMatrix":
        """Row t holds rows[t - lag] for each lag, with zeros outside the rows (count, columns)."""
        (count, columns), before = rows.shape, max(lags[-1], 0)
        periods, parts = before + count + max(-lags[0], 0), 1 + (rows.dtype.kind == "c")
        series = np.zeros((parts, columns, periods), kind)
        series[:, :, before : before + count] = _parts(rows).T
        offsets, newer = _columns(columns, len(lags), 1, periods, False)
        offsets = offsets + (before - lags[-1])
        return cls(series.reshape(parts, -1), offsets, newer, count)

    @property
    def real(self) -> bool:
        return bool(self.values.shape[-2] == 1)

    def of_bursts(self, index: int | Array) -> "RegressorMatrix":
        return RegressorMatrix(self.values[index], *self[1:])

    def rows(self, first: int, stop: int) -> "RegressorMatrix":
        """U[first:stop], for indices from 0 to the number of rows."""
        return RegressorMatrix(self.values, self.offsets + first, self.newer, max(stop - first, 0))

    def dense(self) -> Array:
        """U itself, with each column contiguous."""
        columns = np.empty((len(self.offsets), self.length), float if self.real else complex)
        _copy(self.values, self.offsets, columns.view(float))
        return columns.T

    def covariance(self) -> Array:
        """U^H U over the number of rows."""
        products = np.empty(self.values.shape[:-2] + self.offsets.shape * 2, complex)
        for burst in product(*map(range, products.shape[:-2])):
            _products(self.values[burst], self.offsets, self.newer, self.length, products[burst])
        return np.asarray((products.real if self.real else products) / self.length)

    def times(self, weights: Array) -> Array:
        """U g for each row g of weights (outputs, columns): (outputs, count)."""
        parts = np.empty((len(weights), len(self.values), self.length), self.values.dtype)
        for g, y in zip(np.array(weights, complex, order="C"), parts, strict=True):
            multiply(self.values, self.offsets, g, y)
        if self.real:
            return parts[:, 0]
        outputs = np.empty((len(weights), self.length), complex)
        outputs.real, outputs.imag = parts[:, 0], parts[:, 1]
        return outputs

    def correlations(self, y: Array, reach: int = 0) -> Array:
        """U^H y / count for y (..., count) at each delay: (..., columns, 2 * reach + 1).

        Column reach + k is for y's values k symbols later, which are zero past its ends.
        """
        parts = _parts(y.reshape(-1, self.length)).mT[:, : len(self.values)]
        padded = np.zeros(
            (len(parts), len(self.values), self.length + 2 * reach), self.values.dtype
        )
        padded[:, : parts.shape[1], reach : reach + self.length] = parts
        sums = np.empty((len(padded), len(self.offsets), 2 * reach + 1), complex)
        _correlations(self.values, self.offsets, self.newer, padded, sums)
        sums = sums.reshape(*y.shape[:-1], *sums.shape[1:])
        return np.asarray((sums.real if self.real else sums) * (1 / self.length))


def _parts(values: Array) -> Array:
    """A view with a further, last axis: the real part, and the imaginary one if there is any."""
    return values[..., None].view(values.real.dtype)


@lru_cache(64)
def _columns(sensors: int, taps: int, sps: int, periods: int, stacked: bool) -> tuple[Array, Array]:
    """`offsets` and `newer`, for series (parts, phases, sensors, periods)."""
    part, tap, sensor = np.indices((1 + stacked, taps, sensors)).reshape(3, -1)
    lead = -(-(taps - 1) // sps)
    offsets = ((part * sps + tap % sps) * sensors + sensor) * periods + lead - tap // sps
    return offsets, np.where(tap >= sps, np.arange(len(tap)) - sps * sensors, -1)


@bare_kernel
def multiply(values: Array, offsets: Array, g: Array, y: Array) -> None:
    """y = U g, for complex g (columns,). y is (parts, count), as `values` is."""
    columns, count = len(offsets), y.shape[1]
    cast = y.dtype.type
    for first in range(0, count, _BLOCK):
        stop = min(first + _BLOCK, count)
        y_re, y_im = y[0, first:stop], y[-1, first:stop]
        for n in range(stop - first):
            y_re[n] = y_im[n] = 0.0
        # Two columns at a time halve the loads and stores of y.
        for j in range(0, columns, 2):
            k = min(j + 1, columns - 1)
            a, b = cast(g[j].real), cast(g[j].imag)
            c, d = cast(g[k].real * (k - j)), cast(g[k].imag * (k - j))
            u_re, u_im = values[0, offsets[j] + first :], values[-1, offsets[j] + first :]
            v_re, v_im = values[0, offsets[k] + first :], values[-1, offsets[k] + first :]
            if len(values) == 1:
                for n in range(stop - first):
                    y_re[n] += a * u_re[n] + c * v_re[n]
            else:
                for n in range(stop - first):
                    p, q, r, s = u_re[n], u_im[n], v_re[n], v_im[n]
                    y_re[n] += a * p - b * q + c * r - d * s
                    y_im[n] += a * q + b * p + c * s + d * r


@bare_kernel
def inner(u: Array, u_first: int, v: Array, v_first: int, count: int) -> complex:
    """The sum of conj(u) v over `count` values. Both are (parts, any)."""
    total = 0j
    for first in range(0, count, SUMMED):
        u_re, u_im = u[0, u_first + first :], u[-1, u_first + first :]
        v_re, v_im = v[0, v_first + first :], v[-1, v_first + first :]
        re = im = u.dtype.type(0)
        if len(u) == 1:
            for n in range(min(count - first, SUMMED)):
                re += u_re[n] * v_re[n]
        else:
            for n in range(min(count - first, SUMMED)):
                re += u_re[n] * v_re[n] + u_im[n] * v_im[n]
                im += u_re[n] * v_im[n] - u_im[n] * v_re[n]
        total += complex(re, im)
    return total


@bare_part
def _product(u: Array, m: int, v: Array, n: int) -> complex:
    """One term of `inner`."""
    a, b, c, d = u[0, m], u[-1, m] * (len(u) - 1), v[0, n], v[-1, n] * (len(u) - 1)
    return complex(a * c + b * d, a * d - b * c)


@bare_kernel
def _products(values: Array, offsets: Array, newer: Array, count: int, sums: Array) -> None:
    """U^H U. Two columns that are both delayed by a symbol gain one product and lose one."""
    for i in range(len(offsets)):
        for j in range(i + 1):
            p, q = offsets[i], offsets[j]
            if newer[i] < 0 or newer[j] < 0:
                total = inner(values, p, values, q, count)
            else:
                total = sums[newer[i], newer[j]] + _product(values, p, values, q)
                total -= _product(values, p + count, values, q + count)
            sums[i, j], sums[j, i] = total, total.conjugate()


@bare_kernel
def _correlations(values: Array, offsets: Array, newer: Array, y: Array, sums: Array) -> None:
    """U^H y at each delay, by the same recursion as `_products`."""
    delays = sums.shape[2]
    count = y.shape[2] - delays + 1
    for row in range(len(y)):
        for i in range(len(offsets)):
            for k in range(delays):
                p = offsets[i]
                if newer[i] < 0 or k == delays - 1:
                    sums[row, i, k] = inner(values, p, y[row], k, count)
                else:
                    total = sums[row, newer[i], k + 1] + _product(values, p, y[row], k)
                    sums[row, i, k] = total - _product(values, p + count, y[row], k + count)


@bare_kernel
def _copy(values: Array, offsets: Array, columns: Array) -> None:
    """Write the columns, with real and imaginary parts in turn."""
    for j in range(len(offsets)):
        re, im, column = values[0, offsets[j] :], values[-1, offsets[j] :], columns[j]
        if len(values) == 1:
            for n in range(len(column)):
                column[n] = re[n]
        else:
            for n in range(len(column) // 2):
                column[2 * n], column[2 * n + 1] = re[n], im[n]
