"""Separation by the changes of the sources' variances."""

import numpy as np
from pydantic import Field

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.joint_diagonalization import joint_diagonalize
from blindcomm.receivers.common.filter_length import check_rows
from blindcomm.receivers.contract import Layout
from blindcomm.receivers.separators.base import (
    BlockSeparator,
    Mixture,
    Prepared,
    RotatingSeparator,
    Separation,
    unfinished,
)
from blindcomm.receivers.separators.identifiability import alike_outputs

_USUAL_BLOCK = 64
_PARTS = 4  # of each block, whose scatter shows how much of a change is chance
_MOST_VALUES = 1 << 21


class Nonstationary(Prepared, RotatingSeparator, BlockSeparator):
    """Joint diagonalization of the covariances of successive blocks.

    The unitary Q that makes Q^H R_b Q most nearly diagonal for all blocks b together, where R_b is
    the covariance of the whitened samples in block b. The sources may be white and Gaussian, but
    no two variances may rise and fall together. The diagnostics hold the outputs' `variances` in
    each block. Kofidis, section 10.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).standard_normal((2, 4000))
    >>> sent[0, :2000] *= 3
    >>> blindcomm.equalize([[1, 0.6], [0.4, 1]] @ sent, "nonstationary").status
    'converged'
    """

    name = "nonstationary"

    block: int | None = Field(None, ge=_PARTS)
    """Symbols in a block, over which variances should change little. By default about 64."""
    max_iterations: int = Field(200, ge=1, le=100_000)
    """Sweeps over all pairs of outputs."""

    def check(self, layout: Layout) -> None:
        super().check(layout)
        check_rows(layout, 1, 2 * (self.block or _PARTS))

    def separate(self, mixture: Mixture, rng: np.random.Generator) -> Separation:
        count, size = mixture.white.shape
        usual = max(min(_USUAL_BLOCK, count // 4), count * size**2 // _MOST_VALUES)
        estimates = _block_covariances(mixture.white, min(self.block or usual, count))
        found = joint_diagonalize(estimates.mean(axis=0), sweeps=self.max_iterations)
        reason = alike_outputs(found.basis.conj().T @ estimates @ found.basis, "course of variance")
        reason = reason or unfinished(found.converged, self.max_iterations)
        return Separation(found.basis, reason, {"variances": found.diagonals.real.T})


def _block_covariances(white: Array, block: int) -> Array:
    """(parts, blocks, size, size); the mean over the parts is each block's covariance."""
    length = block // _PARTS
    whole = len(white) - len(white) % (length * _PARTS)
    pieces = white[:whole].reshape(-1, _PARTS, length, white.shape[1]).swapaxes(0, 1)
    return np.asarray(pieces.conj().mT @ pieces / length)
