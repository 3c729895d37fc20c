"""Equivariant adaptive separation via independence."""

from blindcomm.algorithms.online_separation import Form
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.separators.adaptive.base import OnlineSeparator
from blindcomm.receivers.separators.adaptive.nonlinearities import (
    Curve,
    Nonlinearity,
    Rule,
    score_curve,
)


class Easi(OnlineSeparator):
    """EASI, of Cardoso and Laheld (1996): whitening and rotation in one equivariant step.

    G <- G + step (I - y y^H - f(y) y^H + y f(y)^H) G, with y = G u. A separation is stable if
    kappa_i + kappa_j > 0 for each pair; see the diagnostics' `stability`. Kofidis, section 6.1.

    >>> import blindcomm, numpy as np
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], (2, 2000))
    >>> estimate = blindcomm.equalize([[1, 0.6], [0.4, 1]] @ sent, "easi")
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols), 1, atol=0.1))
    ('converged', True)
    """

    name = "easi"

    def rule(self, nonlinearity: Nonlinearity, y: Array) -> Rule:
        return Rule(Form.EASI, score_curve(nonlinearity, y, self.textbook), Curve.line(y))
