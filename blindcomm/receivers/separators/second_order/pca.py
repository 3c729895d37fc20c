"""Principal component analysis."""

import numpy as np

from blindcomm.numerics.whitening import covariance, principal_whitening
from blindcomm.receivers.separators.base import BlockSeparator, Mixture, Prepared, Separation
from blindcomm.receivers.separators.identifiability import alike_outputs, parts


class Pca(Prepared, BlockSeparator):
    """Principal component analysis: uncorrelated outputs, the strongest first.

    y = D^(-1/2) U^H x, where U D U^H is the covariance of x. These are the sources only if the
    mixing matrix has orthogonal columns of different lengths. The diagnostics hold all of the
    covariance's `eigenvalues`. Kofidis, section 3.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).uniform(-1, 1, (2, 2000))
    >>> estimate = blindcomm.equalize([[2, 1], [2, -1], [1, 0]] @ sent, "pca")
    >>> estimate.symbols.shape, estimate.status
    ((2, 2000), 'converged')
    """

    name = "pca"
    algorithm = (principal_whitening,)

    def separate(self, mixture: Mixture, rng: np.random.Generator) -> Separation:
        variances, size = mixture.whitening.variances, mixture.whitening.rank
        components = mixture.white * np.sqrt(variances[:size] / variances[size - 1])
        estimates = np.array([[covariance(part)] for part in parts(components)])
        reason = alike_outputs(estimates, "power")
        return Separation(np.eye(size), reason, {"eigenvalues": variances})
