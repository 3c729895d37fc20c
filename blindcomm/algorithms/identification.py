"""A mixing matrix from second- and fourth-order statistics. Kofidis, section 9.1.

Three methods find its columns up to scale. `Statistics.scaled` gives them their lengths and phases.
"""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy, gaussian, stack_parts
from blindcomm.numerics.cumulants import cumulant_tensor, eigenmatrices
from blindcomm.numerics.joint_diagonalization import joint_diagonalize
from blindcomm.numerics.tensors import HermitianSpace, dominant_eigenpair, hoevd_basis

Method = Literal["quadricovariance", "quantics", "parafac"]

_WEAK = 0.05  # an alphabet's moment below this is too weak to give a phase
_STEP, _MOST_STEPS = 1e-6, 40  # of the finite differences, and of the least-squares fit
_PENCIL_POINTS = 24, 400  # on the circle of real combinations, and on the sphere of complex ones


def by_quadricovariance(tensor: Array, sources: int) -> Array:
    """Cardoso's method (1991): the combinations of the eigenmatrices that have rank 1.

    X has rank 1 if x_ij x_kl = x_il x_kj. For X = sum of q_s E_s that is linear in q q^T, and the
    solutions are diagonalized by the rotation that is sought.
    """
    values, matrices = eigenmatrices(tensor)
    matrices = matrices[:sources] * np.sqrt(np.abs(values[:sources]))[:, None, None]
    products = np.einsum("sij,tkl->ijklst", matrices, matrices)
    minors = (products - products.swapaxes(1, 3)).reshape(-1, sources, sources)
    space = HermitianSpace(sources, real=True)
    equations = space.pack(minors + minors.mT)
    kernel = np.linalg.eigh((equations.conj().T @ equations).real)[1][:, :sources]
    rotation = joint_diagonalize(space.unpack(kernel.T), tolerance=1e-6).basis
    return np.array([dominant_eigenpair(one)[1] for one in np.tensordot(rotation.T, matrices, 1)]).T


def by_parafac(tensor: Array, sources: int, rng: np.random.Generator) -> Array:
    """Alternating least squares from the HO-EVD's vectors, and random ones for further sources."""
    further = gaussian(rng, (len(tensor), max(sources - len(tensor), 0)), np.isrealobj(tensor))
    start = np.hstack([hoevd_basis(tensor)[:, :sources], further])
    return parafac(tensor, start / np.linalg.norm(start, axis=0))


def parafac(tensor: Array, start: Array, sweeps: int = 300, tolerance: float = 1e-6) -> Array:
    """Unit columns h (size, terms) of the tensor, by alternating least squares from `start`.

    The four factors are free, and come out alike by themselves.
    """
    factors = [start, start.conj(), start, start.conj()]
    unfolded = [np.moveaxis(tensor, mode, 0).reshape(len(tensor), -1) for mode in range(4)]
    ridge, before = 1e-9 * np.eye(start.shape[1]), np.inf
    for _ in range(sweeps):
        for mode in range(4):
            others = np.einsum("ir,jr,kr->rijk", *factors[:mode], *factors[mode + 1 :])
            others = others.reshape(len(others), -1)
            gram = others.conj() @ others.T + ridge
            solved = np.linalg.solve(gram, others.conj() @ unfolded[mode].T).T
            factors[mode] = solved / (np.linalg.norm(solved, axis=0) + 1e-300)
        error = float(np.linalg.norm(unfolded[3] - solved @ others) / np.linalg.norm(tensor))
        if before - error < tolerance:
            break
        before = error
    return factors[0]


def by_quantics(plain: Array, sources: int, rng: np.random.Generator) -> Array:
    """Comon and Mourrain's method (1996), for cum(x, x, x, x) of two dimensions.

    The tensor is a binary quartic, and a sum of fourth powers. By Sylvester's theorem the columns
    are the roots of a polynomial in the kernel of the quartic's Hankel matrix. For three sources
    that kernel is a plane, so this returns points all over it, for other statistics to choose from.
    """
    quartic = np.array([plain[(0,) * (4 - k) + (1,) * k] for k in range(5)])
    hankel = quartic[np.add.outer(np.arange(5 - sources), np.arange(sources + 1))]
    kernel = np.linalg.svd(hankel)[2][2:].conj()
    real = np.isrealobj(plain)
    count = 1 if sources == 2 else _PENCIL_POINTS[not real]
    if real and count > 1:
        angles = np.pi * (np.arange(count) + rng.random()) / count
        polynomials = np.column_stack([np.cos(angles), np.sin(angles)]) @ kernel
    else:
        polynomials = gaussian(rng, (count, len(kernel)), real) @ kernel
    companions = np.tile(np.eye(sources, k=-1, dtype=plain.dtype), (count, 1, 1))
    companions[:, :, -1] = -polynomials[:, :-1] / (polynomials[:, -1:] + 1e-30)
    roots = np.linalg.eigvals(companions)
    # Noise can turn two close real roots into a conjugate pair, which this sets apart again.
    roots = roots.real + roots.imag if real else roots
    columns = np.stack([np.ones(roots.shape), roots], axis=1)
    return np.asarray(columns / np.linalg.norm(columns, axis=1, keepdims=True))


def most_sources(method: Method, dimensions: int, alphabets: tuple[Alphabet, ...]) -> int:
    """How many sources of this kind the method can identify in a generic mixture.

    These limits count equations. The tutorial's 4 M >= 2 N + 3 is sufficient but not necessary.
    """
    m, real = dimensions, all(alphabet.real for alphabet in alphabets)
    if method == "quantics":
        return 3 if m == 2 and np.abs(own_statistics(alphabets)[3]).min() > _WEAK else 0
    if method == "quadricovariance":
        # Each pair of sources takes one of the independent equations that a rank of 1 sets.
        equations = m**2 * (m**2 - 1) // 12 if real else math.comb(m, 2) ** 2
        return (1 + math.isqrt(1 + 8 * equations)) // 2
    # The tensor needs more free entries than the terms have, by one term's worth.
    entries, term = (math.comb(m + 3, 4), m) if real else (math.comb(m + 1, 2) ** 2, 2 * m - 1)
    return max(m, entries // term - 1)


@lru_cache(maxsize=16)
def own_statistics(alphabets: tuple[Alphabet, ...]) -> Array:
    """(4, sources): each alphabet's E|a|^2, E a^2, cum(a, a*, a, a*) and cum(a, a, a, a)."""
    squares = np.array([alphabet.moment(2) for alphabet in alphabets])
    fourth = np.array([alphabet.moment(4) for alphabet in alphabets])
    kurtoses = [alphabet.kurtosis for alphabet in alphabets]
    return np.array([np.ones(len(alphabets)), squares, kurtoses, fourth - 3 * squares**2])


class Statistics:
    """Matrices here are (..., dimensions, sources), and take the sources to the white rows."""

    def __init__(self, white: Array, noise_shape: Array, alphabets: tuple[Alphabet, ...]) -> None:
        """`noise_shape` (dimensions,) is the noise's variance in each column, up to a factor."""
        self.real = np.isrealobj(white)
        self.circular = cumulant_tensor(white)
        self.plain = self.circular if self.real else cumulant_tensor(white, ())
        own = own_statistics(alphabets)
        self._own = own.real if self.real else own
        second = [white.T @ other / len(white) for other in (white.conj(), white)]
        self._measured = [values.ravel() for values in (*second, self.circular, self.plain)]
        self._noise = np.diag(noise_shape / np.linalg.norm(noise_shape)).ravel()

    def residuals(self, mixing: Array) -> Array:
        """Measured less implied statistics, as real values, for whatever level of noise."""
        kinds = (0, 2) if self.real else range(4)
        parts = [self._measured[k] - _terms(mixing, k) @ self._own[k] for k in kinds]
        parts[0] = parts[0] - (parts[0] @ self._noise)[..., None] * self._noise
        parts[0] = 2 * parts[0]
        values = np.concatenate(parts, axis=-1)
        return values if self.real else stack_parts(values, -1)

    def misfit(self, mixing: Array) -> Array:
        return np.asarray(energy(self.residuals(mixing)).sum(axis=-1))

    def scaled(self, directions: Array) -> Array:
        """Unit columns at the lengths and phases that the alphabets' own statistics call for."""
        mixing = directions * np.abs(self._weights(directions, 2))[..., None, :] ** 0.25
        if self.real:
            return np.asarray(mixing)
        angles = np.where(
            np.abs(self._own[1]) > _WEAK,
            np.angle(self._weights(directions, 1)) / 2,
            np.angle(self._weights(directions, 3)) / 4,
        )
        return np.asarray(mixing * np.exp(1j * angles)[..., None, :])

    def fitted(self, start: Array) -> Array:
        """The nearest matrix of least misfit, by Levenberg and Marquardt's method."""
        from scipy.optimize import least_squares

        def matrix(values: Array) -> Array:
            return values.view(start.dtype).reshape(*values.shape[:-1], *start.shape)

        def residuals(values: Array) -> Array:
            return self.residuals(matrix(np.ascontiguousarray(values)))

        def jacobian(values: Array) -> Array:
            moved = residuals(values + _STEP * np.eye(len(values)))
            return np.asarray((moved - residuals(values)).T / _STEP)

        values = np.ascontiguousarray(start).view(float).ravel()
        found = least_squares(
            residuals, values, jacobian, method="lm", x_scale=1.0, ftol=1e-4, max_nfev=_MOST_STEPS
        )
        return matrix(found.x)

    def _weights(self, directions: Array, kind: int) -> Array:
        """The least-squares factor on each source's term in one statistic."""
        terms = _terms(directions, kind) * self._own[kind]
        gram = terms.conj().mT @ terms + 1e-9 * np.eye(terms.shape[-1])
        return np.linalg.solve(gram, terms.conj().mT @ self._measured[kind][:, None])[..., 0]


def _terms(mixing: Array, kind: int) -> Array:
    """Each column's h h*, h h, h h* h h* or h h h h, as (..., entries, sources)."""
    pairs = _columnwise(mixing, mixing if kind % 2 else mixing.conj())
    return pairs if kind < 2 else _columnwise(pairs, pairs)


def _columnwise(a: Array, b: Array) -> Array:
    products = a[..., :, None, :] * b[..., None, :, :]
    return np.asarray(products.reshape(*a.shape[:-2], -1, a.shape[-1]))
