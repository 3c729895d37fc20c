"""Comon's inversion (1998): the sources as polynomials in the samples. Kofidis, section 9.2.

Each alphabet is the set of roots of a polynomial, such as a^2 = 1 or a^4 = -1. Reduced by those,
the monomials of x = H a and its conjugate are linear in finitely many monomials of a. With enough
of the first, least squares solves for the second, and all but a itself are discarded. Two
polynomials are equal after that reduction if they agree on every vector of symbols, so the system
is written on those vectors, which serves any alphabet.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement, count
from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array, energy

_MOST_MONOMIALS = 1000
_EXACT = 1e-10
_CHUNK_ROWS = 2048

Monomial = tuple[int, ...]


class Polynomial(NamedTuple):
    monomials: list[Monomial]
    coefficients: Array
    """(monomials, sources)."""
    exact: bool
    """Whether it gives the symbols back where there is no noise."""

    def __call__(self, x: Array) -> Array:
        """The soft symbols (count, sources) for samples (count, dimensions)."""
        chunks = np.array_split(x, -(-len(x) // _CHUNK_ROWS))
        return np.vstack([_evaluate(chunk, self.monomials) @ self.coefficients for chunk in chunks])


def inverse_polynomial(H: Array, a: Array, symmetry: int) -> Polynomial:
    """The polynomial of the lowest degree that takes each x = H a back to a.

    a (vectors, sources) lists all vectors of symbols, and `symmetry` rotations map them onto
    themselves.
    """
    monomials: list[Monomial] = []
    for further in _by_degree(len(H), np.isrealobj(H), symmetry):
        if len(monomials) + len(further) > _MOST_MONOMIALS:
            break
        monomials += further
        coefficients, exact = solve_monomials(a @ H.T, a, monomials)
        if exact or len(monomials) > 4 * len(a):
            break
    return Polynomial(monomials, coefficients, exact)


def solve_monomials(rows: Array, symbols: Array, monomials: list[Monomial]) -> tuple[Array, bool]:
    """The least-squares map from the rows' monomials to their symbols.

    Also returns whether that map is exact.
    """
    table = _evaluate(rows, monomials)
    coefficients = np.linalg.lstsq(table, symbols)[0]
    return coefficients, bool(energy(table @ coefficients - symbols).mean() < _EXACT)


def _by_degree(size: int, real: bool, symmetry: int) -> Iterator[list[Monomial]]:
    """For each degree that has any, the monomials that turn as the symbols do.

    A monomial lists its factors, and size + i stands for the conjugate of x_i.
    """
    for degree in count(1):
        factors = combinations_with_replacement(range(size if real else 2 * size), degree)
        turning = [
            one for one in factors if (degree - 2 * sum(i >= size for i in one) - 1) % symmetry == 0
        ]
        if turning:
            yield [(), *turning] if degree == symmetry == 1 else turning


def _evaluate(rows: Array, monomials: list[Monomial]) -> Array:
    factors = np.vstack([rows.T, rows.T.conj()])
    return np.array([factors[list(one)].prod(axis=0) for one in monomials]).T
