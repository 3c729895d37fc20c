"""FastICA."""

from typing import Literal

import numpy as np
from pydantic import Field

from blindcomm.algorithms.fastica import (
    Shape,
    fastica_step,
    radial,
    score_moments,
    shape_for,
)
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, column_dots, gaussian
from blindcomm.numerics.whitening import WhiteRows, decorrelated, nearest_unitary
from blindcomm.receivers.common.extraction import Extraction, WhiteExtractor
from blindcomm.receivers.common.published import Published
from blindcomm.receivers.separators.base import (
    PREPARATION,
    BlockSeparator,
    Mixture,
    RotatingSeparator,
    Separation,
    unfinished,
)

# Newton's step can circle for ever where a source is nearly Gaussian. After this many it is halved.
_UNDAMPED = 30
_ROUGH_ROWS = 1000  # for each dimension


class FastIca(Published, RotatingSeparator, BlockSeparator, WhiteExtractor):
    """FastICA, of Hyvarinen and Oja, and of Bingham and Hyvarinen for complex sources.

    w <- E[conj(z) f(y)] - E[df/dy] w, where y = z^T w and z is the whitened samples; the vectors w
    are then made orthonormal. At most one source may be Gaussian. The diagnostics hold the
    `nonlinearity`, and the `iterations` on the whole burst. Kofidis, section 7.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], (2, 2000))
    >>> estimate = blindcomm.equalize([[1, 0.6], [0.4, 1]] @ sent, "fastica")
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols), 1, atol=0.1))
    ('converged', True)
    """

    name = "fastica"
    algorithm = (fastica_step, score_moments)
    default_adds = (
        "Novey and Adali's term for non-circular sources; a start from a part of a long burst; a "
        "damped step after 30 iterations; for `fixed-point`, the kurtosis's sign and the least "
        f"shift that makes the contrast convex; and {PREPARATION}"
    )

    approach: Literal["symmetric", "deflation"] = "symmetric"
    """All outputs at once, or one after another, each orthogonal to those before."""
    nonlinearity: Literal["auto", "tanh", "cube", "gauss"] = "auto"
    """f: tanh y, y^3 or y exp(-y^2/2). `auto` is `cube` for known sub-Gaussian laws, else tanh."""
    rule: Literal["newton", "fixed-point"] = "newton"
    """`fixed-point` leaves out E[df/dy] w. With `textbook` that fails on sub-Gaussian sources."""
    max_iterations: int = Field(500, ge=1, le=100_000)
    """The status is `not converged` if an output still moves after this many."""
    tolerance: float = Field(1e-7, gt=0, lt=1)
    """It has converged when 1 - |w^H w'| of two successive vectors is below this for all."""

    def separate(self, mixture: Mixture, rng: np.random.Generator) -> Separation:
        white, shape = mixture.white, self._shape(mixture.observation.alphabets)
        size = white.shape[1]
        weights = nearest_unitary(gaussian(rng, (size, size), np.isrealobj(white)))
        if self.init is not None:  # the white rows have been turned to it
            weights = np.eye(size, dtype=weights.dtype)
        if self.approach == "symmetric":
            weights, iterations, converged = self._iterate(white, weights, shape)
        else:
            iterations, converged = 0, True
            for found in range(size - 1):
                rest = weights[:, found:]
                w, taken, done = self._iterate(white @ rest, np.eye(size - found, 1), shape)
                weights[:, found:] = rest @ np.linalg.qr(w, mode="complete").Q
                iterations, converged = max(iterations, taken), converged and done
        reason = mixture.gaussian_sources(weights) or unfinished(converged, iterations)
        return Separation(weights, reason, {"iterations": iterations, "nonlinearity": shape})

    def extract(
        self,
        white: WhiteRows,
        start: Array,
        alphabets: tuple[Alphabet, ...],
        rng: np.random.Generator,
    ) -> Extraction:
        start = nearest_unitary(start[:, None])
        weights, iterations, converged = self._iterate(white.array, start, self._shape(alphabets))
        return Extraction(weights[:, 0], converged, {"iterations": iterations})

    def _shape(self, alphabets: tuple[Alphabet, ...]) -> Shape:
        if self.nonlinearity == "auto":
            return shape_for(alphabets) or "tanh"
        return self.nonlinearity

    def _iterate(self, white: Array, weights: Array, shape: Shape) -> tuple[Array, int, bool]:
        """Orthonormal weights at rest, the iterations taken, and whether they came to rest."""
        improper = white.T @ white / len(white)
        stride = len(white) // (_ROUGH_ROWS * white.shape[1])
        if stride >= 4 and not self.textbook:
            # In a long burst, a part of the samples brings the weights near at a part of the cost.
            rough = self.model_copy(update={"tolerance": 1e-3, "max_iterations": _UNDAMPED})
            weights = rough._iterate(decorrelated(white[::stride]), weights, shape)[0]
        for iteration in range(1, self.max_iterations + 1):
            previous = weights
            if self.textbook:
                weights = fastica_step(white, weights, shape, self.rule == "newton")
            else:
                gradient, slope = score_moments(white, weights, improper, shape)
                excess = column_dots(weights, gradient).real - slope
                sign = np.copysign(1, excess)
                if self.rule == "newton":
                    shift = (iteration > _UNDAMPED) * np.abs(excess) - sign * slope + 1e-12
                else:
                    shift = _convex_shift(shape, white @ weights, sign)
                weights = nearest_unitary(sign * gradient + shift * weights)
            if np.abs(column_dots(previous, weights)).min() >= 1 - self.tolerance:
                return weights, iteration, True
        return weights, self.max_iterations, False


def _convex_shift(shape: Shape, y: Array, sign: Array) -> Array:
    """The least c for which sign f(y) + c y rises at every sample. The contrast then never falls.

    Without it the step climbs the fourth moment, whose peak is the worst sub-Gaussian mixture.
    """
    ratio, slope = radial(shape, y)
    return np.asarray(-np.minimum(sign * ratio, sign * slope).min(axis=0))
