"""The MMSE filters of known channel matrices: linear ones, and those with decision feedback."""

from functools import cached_property

import numpy as np

from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.banded import factor, invert
from blindcomm.numerics.compiled import kernel

_NEGLIGIBLE = 1e-9  # of H's energy for the noise, and of its largest singular value for another
_LEAST_NOISE = 1e-9  # of the channel's energy


class Wiener:
    """For u = H a + noise, where column `delay * sources + s` of H is source s at that delay.

    The filters (H H^H + noise I)^+ H are found as H (H^H H + noise I)^-1, since H^H H is a narrow
    band. What does not depend on the noise is worked out once for each H of a stack.
    """

    def __init__(self, matrices: Array, sources: int, covariances: Array | None = None) -> None:
        """`covariances` are those of the noise at the level 1, where it is not white."""
        self._whiteners = None
        if covariances is not None:
            self._whiteners = np.linalg.inv(np.linalg.cholesky(covariances))
            matrices = self._whiteners @ matrices
        self._matrices, self._sources = matrices, sources
        flat = matrices.reshape(len(matrices), -1)
        self._least_noise = _NEGLIGIBLE * np.vecdot(flat, flat).real

    def design(
        self, which: Array, noise: Array, wanted: list[int], delays: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """For each of `which` matrices at its noise level: filters, delays and errors.

        The filters (designs, wanted, rows) are unbiased, and apply with no conjugate. Without
        `delays` (wanted,), each source gets the one of least error. The errors (designs, delays,
        sources) are the mean squared ones of the biased filter for each column.
        """
        rows, columns = self._matrices.shape[1:]
        filters = np.zeros((len(which), len(wanted), rows), complex)
        errors = np.empty((len(which), columns // self._sources, self._sources))
        chosen = np.full((len(which), len(wanted)), -1 if delays is None else delays)
        given = which, noise, np.array(wanted), chosen, errors, filters
        clean = noise <= self._least_noise[which]
        if not clean.all():
            matrices = np.ascontiguousarray(self._matrices, complex)
            _by_cholesky(self._bands, matrices, np.flatnonzero(~clean), *given)
        if clean.any():
            self._by_svd(np.flatnonzero(clean), *given)
        filters = filters if self._matrices.dtype.kind == "c" else filters.real
        if self._whiteners is not None:
            filters = filters @ self._whiteners[which % len(self._whiteners)]
        return filters, chosen, errors

    def _by_svd(
        self,
        designs: Array,
        which: Array,
        noise: Array,
        wanted: Array,
        delays: Array,
        errors: Array,
        filters: Array,
    ) -> None:
        """As `_by_cholesky`, with a pseudo-inverse."""
        left, values, right = (part[which[designs]] for part in self._singular)
        weights = np.where(values, values / (values**2 + noise[designs, None] + 1e-300), 0)[:, None]
        gains, shares = values[:, None] * weights @ energy(right), energy(right)
        # Among delays that are equally good, as all are without noise, the quietest filter.
        each = np.where(gains > 0, 1 - gains + 1e-9 * np.log(weights**2 @ shares + 1e-30), 2)
        errors[designs] = each.reshape(len(designs), -1, self._sources)
        if delays[designs[0], 0] < 0:
            delays[designs] = errors[designs].argmin(axis=1)[:, wanted]
        columns = (delays[designs] * self._sources + wanted)[:, None]
        own = (np.take_along_axis(right, columns, 2).mT * weights @ left.mT).conj()
        filters[designs] = own / np.maximum(np.take_along_axis(gains, columns, 2).mT, 1e-30)

    @cached_property
    def _bands(self) -> Array:
        """Of H^H H. Columns that lie further apart than any row reaches have no product."""
        h, size = self._matrices, self._matrices.shape[2]
        used = np.asarray(h.any(axis=0))
        used = used[used.any(axis=1)]
        width = (size - used[:, ::-1].argmax(axis=1) - used.argmax(axis=1)).max(initial=1)
        bands = np.zeros((len(h), size, width), complex)
        for k in range(width):
            bands[:, : size - k, k] = np.vecdot(h.mT[:, k:], h.mT[:, : size - k])
        return bands

    @cached_property
    def _singular(self) -> tuple[Array, Array, Array]:
        """U, S and V^H, with zeros for the singular values that do not count."""
        left, values, right = np.linalg.svd(self._matrices, full_matrices=False)
        return left, values * (values > _NEGLIGIBLE * values[:, :1]), right


@kernel
def _by_cholesky(
    bands: Array,
    matrices: Array,
    designs: Array,
    which: Array,
    noise: Array,
    wanted: Array,
    delays: Array,
    errors: Array,
    filters: Array,
) -> None:
    """Write these designs' errors and filters, and their delays if those are below 0."""
    (_, size, width), sources = bands.shape, errors.shape[2]
    diagonal, zeros = np.empty(size), np.zeros(size, np.complex128)
    for design in designs:
        band, matrix = bands[which[design]], matrices[which[design]]
        diagonal[:] = noise[design]
        lower, z = factor(band, diagonal, zeros)
        inverse = invert(lower, z)[1]
        for column in range(size):
            errors[design, column // sources, column % sources] = (
                noise[design] * inverse[column, 0].real
            )
        for i, source in enumerate(wanted):
            if delays[design, i] < 0:
                delays[design, i] = errors[design, :, source].argmin()
            column = delays[design, i] * sources + source
            gain, g = 0.0, filters[design, i]
            for k in range(size):  # L D L^H z is the column's unit vector
                z[k] = k == column
                for j in range(1, min(width, k + 1)):
                    z[k] -= lower[k - j, j] * z[k - j]
            for k in range(size - 1, -1, -1):
                z[k] *= lower[k, 0].real
                for j in range(1, min(width, size - k)):
                    z[k] -= lower[k, j].conjugate() * z[k + j]
            for row in range(len(matrix)):
                total = 0j
                for k in range(size):
                    total += matrix[row, k] * z[k]
                g[row] = total.conjugate()
                gain += (g[row] * matrix[row, column]).real
            for row in range(len(matrix)):
                g[row] *= 1 / (gain if gain > 1e-30 else 1e-30)


class DecisionFeedback:
    """For u = H a + noise, where column `delay * sources + s` of H is source s at that delay.

    With H^H H + noise I = L L^H, the forward filters are rows of L^-1 H^H and their response is the
    same rows of L^H. `noise` is a variance, or the covariance of the noise in a regressor, which is
    then whitened first.
    """

    def __init__(self, matrix: Array, sources: int, noise: float | Array) -> None:
        least = _LEAST_NOISE * energy(matrix).sum(axis=0).reshape(-1, sources).sum(axis=1).max()
        self._whitener = None
        if isinstance(noise, np.ndarray):
            self._whitener, noise = np.linalg.inv(np.linalg.cholesky(noise)), 1.0
            matrix = self._whitener @ matrix
        self.noise = float(max(noise, least, 1e-300))
        """The variance of an output's white error. Like any MMSE filter's, it holds a(n) too."""
        self._matrix, self._sources, gram = matrix, sources, matrix.conj().T @ matrix
        self._factor = np.linalg.cholesky(gram + self.noise * np.eye(len(gram)))

    def errors(self) -> Array:
        """The mean squared error at each delay, summed over the sources."""
        each = self.noise / energy(self._factor.diagonal())
        return np.asarray(each.reshape(-1, self._sources).sum(axis=1))

    def filters(self, delay: int) -> tuple[Array, Array]:
        """The forward filters (sources, rows), and their response (lags, sources, sources).

        Their output at n + delay is sum of response[l] @ a(n - l), plus the error. The response has
        minimum phase, and its lag 0 is upper triangular.
        """
        sources, factor = self._sources, self._factor
        rows = slice(delay * sources, (delay + 1) * sources)
        unit = np.eye(rows.stop)[:, rows]
        inverse = np.linalg.solve(factor[: rows.stop, : rows.stop].conj().T, unit)
        forward = (self._matrix[:, : rows.stop] @ inverse).conj().T
        response = factor[rows.start :, rows].conj().reshape(-1, sources, sources).swapaxes(1, 2)
        return forward if self._whitener is None else forward @ self._whitener, response
