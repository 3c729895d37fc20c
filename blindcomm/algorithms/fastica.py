"""FastICA, of Hyvarinen and Oja (1997) and Bingham and Hyvarinen (2000). Kofidis, section 7.

Its nonlinearities h(y) = y g(|y|^2), for real and complex y, also serve the online separators.
"""

from typing import Literal, NamedTuple

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.whitening import nearest_unitary

Shape = Literal["tanh", "cube", "gauss"]

_CHUNK_VALUES = 1 << 15


def fastica_step(Z: Array, W: Array, shape: Shape, newton: bool) -> Array:
    """w <- E[conj(z) f(y)] - E[df/dy] w for each column of W, which are then made orthonormal."""
    gradient, slope = score_moments(Z, W, None, shape)
    return nearest_unitary(gradient - newton * slope * W)


def score_moments(
    white: Array, weights: Array, improper: Array | None, shape: Shape
) -> tuple[Array, Array]:
    """E[conj(z) f(y)] and E[df/dy], in chunks that fit the cache.

    Given E[z z^T], the first is less its non-circular part E[df/dy*] conj(E[z z^T] w).
    """
    gradient = np.zeros(weights.shape, white.dtype)
    slope = np.zeros(weights.shape[1])
    pseudo = 0.0 if improper is None else (improper @ weights).conj()
    step = max(256, _CHUNK_VALUES // white.shape[1])
    for start in range(0, len(white), step):
        z = white[start : start + step].T
        score = Score.of(shape, (weights.T @ z).T)
        gradient += z.conj() @ score.values - z.shape[1] * score.conjugate_slope * pseudo
        slope += z.shape[1] * score.slope
    return gradient / len(white), slope / len(white)


def shape_for(alphabets: tuple[Alphabet, ...]) -> Shape | None:
    """The nonlinearity that suits the sources' laws, if they are known and of one kind."""
    if all(alphabet.kurtosis < 0 for alphabet in alphabets):
        return "cube"
    return "tanh" if all(alphabet.kurtosis > 0 for alphabet in alphabets) else None


def radial(shape: Shape, y: Array) -> tuple[Array, Array]:
    """h(y) / y, and the slope of h along the direction of y. Both are real."""
    square = energy(y)
    if shape == "cube":
        return square, 3 * square
    if shape == "gauss":
        bell = np.exp(-0.5 * square)
        return bell, bell * (1 - square)
    size = np.sqrt(square) + 1e-150
    bent = np.tanh(size)
    return bent / size, 1 - bent * bent


class Score(NamedTuple):
    """h on outputs (count, outputs), and its mean derivatives (outputs,)."""

    values: Array
    slope: Array
    """E dh/dy."""
    conjugate_slope: Array
    """E dh/dy*: zero for circular outputs, and for real ones, where `slope` holds it all."""

    @classmethod
    def of(cls, shape: Shape, y: Array) -> "Score":
        if np.iscomplexobj(y):
            ratio, slope = radial(shape, y)
            twist = (slope - ratio) / (2 * energy(y) + 1e-300)
            return cls(y * ratio, (slope + ratio).mean(axis=0) / 2, (y * y * twist).mean(axis=0))
        none = np.zeros(y.shape[1])
        if shape == "tanh":
            bent = np.tanh(y)
            return cls(bent, 1 - np.einsum("ni,ni->i", bent, bent) / len(y), none)
        ratio, slope = radial(shape, y)
        return cls(y * ratio, slope.mean(axis=0), none)
