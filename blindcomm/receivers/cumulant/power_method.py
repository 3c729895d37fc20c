"""The super-exponential iteration on white data, which is the higher-order power method."""

import numpy as np

from blindcomm.numerics.arrays import Array, column_dots, energy


def power_step(white: Array, weights: Array) -> tuple[Array, Array]:
    """cum(y, y*, y, conj(z)) for unit columns of weights, with y = z w; and each y's kurtosis."""
    y = white @ weights
    cubed = y * energy(y)
    if np.iscomplexobj(white):
        cubed -= y.conj() * (np.einsum("nk,nk->k", y, y) / len(y))
        cumulant = (cubed.conj().T @ white).conj().T / len(y) - 2 * weights
    else:
        cumulant = white.T @ cubed / len(y) - 3 * weights
    return cumulant, column_dots(weights, cumulant).real


def iterate(
    white: Array, starts: Array, iterations: int, tolerance: float
) -> tuple[Array, Array, Array]:
    """Iterate each column of `starts` on white rows (count, rank) until it stands still.

    Returns the unit weights (rank, starts), their kurtoses, and whether each came to rest.
    """
    weights = (starts / np.linalg.norm(starts, axis=0)).astype(white.dtype)
    kurtosis = np.zeros(weights.shape[1])
    moving = np.arange(weights.shape[1])
    for _ in range(iterations):
        cumulant, kurtosis[moving] = power_step(white, weights[:, moving])
        cumulant *= np.copysign(1, kurtosis[moving]) / (np.linalg.norm(cumulant, axis=0) + 1e-30)
        change = 1 - np.abs(column_dots(weights[:, moving], cumulant))
        weights[:, moving] = cumulant
        moving = moving[change > tolerance]
        if not len(moving):
            break
    return weights, kurtosis, ~np.isin(np.arange(len(kurtosis)), moving)
