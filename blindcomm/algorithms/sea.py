"""The super-exponential algorithm of Shalvi and Weinstein (1993). Kofidis, sections 7 and 9.2.

On white data it is the symmetric higher-order power method.
"""

from math import comb

import numpy as np

from blindcomm.numerics.arrays import Array, column_dots, energy


def power_step(white: Array, weights: Array) -> tuple[Array, Array]:
    """The published step: cum(y, y*, y, conj(z)) with y = z w, and each y's kurtosis.

    `white` is (count, rank), and `weights` holds a unit vector w in each column.
    """
    y = white @ weights
    cubed = y * energy(y)
    if np.iscomplexobj(white):
        cubed -= y.conj() * (np.einsum("nk,nk->k", y, y) / len(y))
        cumulant = (cubed.conj().T @ white).conj().T / len(y) - 2 * weights
    else:
        cumulant = white.T @ cubed / len(y) - 3 * weights
    return cumulant, column_dots(weights, cumulant).real


def higher_step(white: Array, weights: Array, order: int) -> tuple[Array, Array]:
    """`power_step` for the cumulant of y `order` times, y* once fewer, and conj(z).

    That cumulant is E[conj(z) A(y)], where A is y's Appell polynomial: the monomial less all that
    lower cumulants explain. Its coefficients are those of 1 / (y's moment generating function).
    """
    y = white @ weights
    terms = [(i, j) for i in range(order + 1) for j in range(order)]
    powers = {(i, j): y**i * y.conj() ** j for i, j in terms}
    moments = {term: values.mean(axis=0) for term, values in powers.items()}
    inverse = {(0, 0): moments[0, 0]}

    def convolved(series: dict[tuple[int, int], Array], i: int, j: int) -> Array:
        return np.asarray(
            sum(
                comb(i, k) * comb(j, m) * value * series[i - k, j - m]
                for (k, m), value in inverse.items()
                if k <= i and m <= j
            )
        )

    for i, j in terms[1:]:
        inverse[i, j] = -convolved(moments, i, j)
    cumulant = white.conj().T @ convolved(powers, order, order - 1) / len(y)
    return cumulant, column_dots(weights, cumulant).real


def iterate(
    white: Array, starts: Array, iterations: int, tolerance: float, order: int = 2
) -> tuple[Array, Array, Array]:
    """Iterate each column of `starts` on white rows (count, rank) until it converges.

    Returns the unit weights (rank, starts), their kurtoses (cumulants of 2 * `order` factors), and
    whether each converged.
    """
    weights = (starts / np.linalg.norm(starts, axis=0)).astype(white.dtype)
    kurtosis = np.zeros(weights.shape[1])
    moving = np.arange(weights.shape[1])
    for _ in range(iterations):
        current = weights[:, moving]
        cumulant, kurtosis[moving] = (
            power_step(white, current) if order == 2 else higher_step(white, current, order)
        )
        cumulant *= np.copysign(1, kurtosis[moving]) / (np.linalg.norm(cumulant, axis=0) + 1e-30)
        change = 1 - np.abs(column_dots(current, cumulant))
        weights[:, moving] = cumulant
        moving = moving[change > tolerance]
        if not len(moving):
            break
    return weights, kurtosis, ~np.isin(np.arange(len(kurtosis)), moving)
