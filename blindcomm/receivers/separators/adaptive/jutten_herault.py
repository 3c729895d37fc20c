"""The network of Jutten and Herault."""

from blindcomm.algorithms.online_separation import Form
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.separators.adaptive.base import OnlineSeparator
from blindcomm.receivers.separators.adaptive.nonlinearities import (
    Nonlinearity,
    Rule,
    hebbian_curves,
)


class JuttenHerault(OnlineSeparator):
    """The network of Jutten and Herault (1991), in which outputs only inhibit each other.

    G[i, j] <- G[i, j] - step f(y_i) conj(g(y_j)) for i != j, with y = G u and a diagonal of ones;
    f and g are those of `anti-hebbian`. Kofidis, section 6.2.

    >>> import blindcomm, numpy as np
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], (2, 2000))
    >>> estimate = blindcomm.equalize([[1, 0.6], [0.4, 1]] @ sent, "jutten-herault")
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols), 1, atol=0.1))
    ('converged', True)
    """

    name = "jutten-herault"
    default_adds = f"a cascade of networks; {OnlineSeparator.default_adds}"

    cascade: bool = True
    """Every so often, fix the network and start a new one on its outputs. A single network, with
    `false` or `textbook`, often fails for more than three sources."""

    def rule(self, nonlinearity: Nonlinearity, y: Array) -> Rule:
        f, g = hebbian_curves(nonlinearity, y, self.textbook)
        return Rule(Form.LATERAL, f, g, cascade=self.cascade)
