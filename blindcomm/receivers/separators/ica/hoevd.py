"""The higher-order eigenvalue decomposition."""

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.cumulants import cumulant_tensor
from blindcomm.numerics.tensors import hoevd_basis
from blindcomm.numerics.whitening import decorrelated
from blindcomm.receivers.separators.base import Prepared, TensorSeparator
from blindcomm.receivers.separators.identifiability import alike_outputs, parts


class Hoevd(Prepared, TensorSeparator):
    """The higher-order eigenvalue decomposition of De Lathauwer, De Moor and Vandewalle.

    y = U^H z, where U holds the left singular vectors of the cumulant tensor of the whitened
    samples z, unfolded to N rows. The singular values are the sizes of the sources' kurtoses, so
    those must all differ. The diagnostics hold the outputs' `kurtoses`. Kofidis, section 8.1.

    >>> import blindcomm
    >>> rng = np.random.default_rng(0)
    >>> mixing, binary = np.array([[1, 0.6], [0.4, 1]]), rng.choice([-1, 1], (2, 5000))
    >>> blindcomm.equalize(mixing @ [binary[0], rng.uniform(-1, 1, 5000)], "hoevd").status
    'converged'
    >>> blindcomm.equalize(mixing @ binary, "hoevd").diagnostics["reason"]
    'not separable: outputs 0 and 1 have the same size of kurtosis'
    """

    name = "hoevd"
    algorithm = (hoevd_basis,)

    def diagonalize(self, tensor: Array, white: Array) -> tuple[Array, str | None]:
        weights = hoevd_basis(tensor).conj()
        tensors = [cumulant_tensor(decorrelated(part)) for part in parts(white @ weights)]
        unfolded = np.reshape(tensors, (len(tensors), 1, len(tensor), -1))
        # To first order, this is what each part adds to the product whose eigenvectors were taken.
        products = unfolded @ unfolded.mean(axis=0).conj().mT
        estimates = products + products.conj().mT - products.mean(axis=0)
        return weights, alike_outputs(estimates, "size of kurtosis")
