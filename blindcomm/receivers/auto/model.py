"""What `auto` believes about a stretch of samples.

Samples are held a symbol period to a row, x (periods, dimensions), and symbols as a (periods,
sources). The model is

    x[t] = sum over l, s, k of taps[l, s, k] * basis[n, k] * phasors[n, s] * a[n, s] + noise,

with n = t - first - l. The basis is the first few Legendre polynomials over the stretch.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import kernel


@dataclass(frozen=True, eq=False)
class Model:
    alphabets: tuple[Alphabet, ...]
    taps: Array
    """(lags, sources, terms, dimensions). Real where the samples are."""
    first: int
    """The lag of `taps[0]`. A source's response is centred on lag 0."""
    noise: Array
    """E[conj(w) w^T], (dimensions, dimensions)."""
    phasors: Array
    """(periods, sources): each source's carrier."""

    @property
    def real(self) -> bool:
        """Whether all symbols are real."""
        return all(alphabet.real for alphabet in self.alphabets)

    @property
    def parts(self) -> int:
        """Real numbers in a sample."""
        return 1 if np.isrealobj(self.noise) else 2

    @property
    def lags(self) -> range:
        return range(self.first, self.first + len(self.taps))

    @property
    def terms(self) -> int:
        return int(self.taps.shape[2])

    @property
    def inside(self) -> slice:
        """The periods that the stretch's ends do not disturb."""
        count = len(self.phasors)
        margin = min(len(self.taps) + 1 + min(len(self.taps) + 24, count // 50), count // 4)
        return slice(margin, count - margin)

    @cached_property
    def weights(self) -> Array:
        """basis * phasors, (periods, sources, terms)."""
        terms = basis(np.linspace(-1, 1, len(self.phasors)), self.terms)
        return np.ascontiguousarray(self.phasors[:, :, None] * terms[:, None, :], complex)

    @cached_property
    def whitener(self) -> Array:
        """W such that the density of the noise w is proportional to exp(-|w W|^2)."""
        return np.linalg.inv(np.linalg.cholesky(self.noise * (2 / self.parts))).conj().T

    def regressors(self, symbols: Array, lags: range) -> Array:
        """(periods, lags * sources * terms), which the taps multiply."""
        return lagged((symbols[:, :, None] * self.weights).reshape(len(symbols), -1), lags)

    def predict(self, symbols: Array) -> Array:
        """The samples that these symbols give."""
        return self.regressors(symbols, self.lags) @ self.taps.reshape(-1, self.taps.shape[3])

    def matched(self, x: Array) -> Array:
        """H^H x with the noise whitened, (periods, sources)."""
        filters = (self.taps @ self.whitener).conj() @ self.whitener.T
        ahead = lagged(x, range(-self.lags[-1], 1 - self.first))
        terms = ahead @ filters[::-1].transpose(0, 3, 1, 2).reshape(ahead.shape[1], -1)
        return np.asarray(
            np.einsum("nsk,nsk->ns", terms.reshape(self.weights.shape), self.weights.conj())
        )

    def gram(self) -> Array:
        """H^H H with the noise whitened, as a band over the symbols in order of time."""
        lags, sources, terms, _ = self.taps.shape
        white = (self.taps @ self.whitener).reshape(lags, sources * terms, -1)
        products = [
            np.einsum("lid,ljd->ij", white[: lags - d].conj(), white[d:]) for d in range(lags)
        ]
        shape = (lags, sources, terms, sources, terms)
        return _gram(np.array(products, complex).reshape(shape), self.weights, self.real)


def basis(times: Array, terms: int) -> Array:
    """Legendre polynomials of unit power on -1 to 1, (times, terms)."""
    if terms == 1:
        return np.ones((len(times), 1))
    return np.polynomial.legendre.legvander(times, terms - 1) * np.sqrt(2 * np.arange(terms) + 1)


def lagged(rows: Array, lags: range) -> Array:
    """Row t holds rows[t - lag] for each lag, and zeros outside: (count, lags * columns)."""
    count, columns = rows.shape
    before, after = max(lags[-1], 0), max(-lags[0], 0)
    padded = np.zeros((before + count + after, columns), rows.dtype)
    padded[before : before + count] = rows
    view = sliding_window_view(padded, len(lags), axis=0)[before - lags[-1] :][:count]
    return np.ascontiguousarray(view[:, :, ::-1].transpose(0, 2, 1)).reshape(count, -1)


def regress(rows: Array, target: Array) -> Array:
    """The weights that bring `rows @ weights` nearest to the target."""
    conjugate = rows.conj().T
    ridge = 1e-9 * len(rows) * np.eye(rows.shape[1])
    return np.linalg.solve(conjugate @ rows + ridge, conjugate @ target)


@kernel
def _gram(products: Array, weights: Array, real: bool) -> Array:
    periods, sources, terms = weights.shape
    band = np.zeros((periods * sources, len(products) * sources), np.complex128)
    for n in range(periods):
        for s in range(sources):
            for d in range(min(len(products), periods - n)):
                for r in range(s if d == 0 else 0, sources):
                    total = 0j
                    for k in range(terms):
                        for j in range(terms):
                            pair = weights[n + d, r, k].conjugate() * weights[n, s, j]
                            total += pair * products[d, r, k, s, j]
                    band[n * sources + s, d * sources + r - s] = total.real if real else total
    return band
