"""The constant modulus algorithm."""

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.receivers.gradient.base import GradientEqualizer
from blindcomm.receivers.gradient.errors import CMA, Rule


class Cma(GradientEqualizer):
    """The constant modulus algorithm of Godard (1980) and Treichler and Agee (1983).

    g(n + 1) = g(n) + step * y (R - |y|^2) conj(u), where u is the regressor, y = g u the output and
    R = E|a|^4 / E|a|^2. For a real alphabet y is the real part of g u. Kofidis, section 7.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], 2000)
    >>> estimate = blindcomm.equalize(np.convolve(sent, [1, 0.5]), "cma", modulation="bpsk")
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols[0, 20:-20]), 1, atol=0.05))
    ('converged', True)
    """

    name = "cma"

    def rule(self, alphabet: Alphabet) -> Rule:
        return Rule(CMA, np.float32(alphabet.dispersion))
