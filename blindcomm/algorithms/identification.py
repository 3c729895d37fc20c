"""A mixing matrix's columns, up to scale, from fourth-order cumulants. Kofidis, section 9.1."""

import numpy as np

from blindcomm.numerics.arrays import Array, gaussian
from blindcomm.numerics.cumulants import eigenmatrices
from blindcomm.numerics.joint_diagonalization import joint_diagonalize
from blindcomm.numerics.tensors import HermitianSpace, dominant_eigenpair, hoevd_basis, parafac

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
