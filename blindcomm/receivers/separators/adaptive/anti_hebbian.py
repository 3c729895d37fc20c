"""Nonlinear anti-Hebbian learning."""

from blindcomm.algorithms.online_separation import Form
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.separators.adaptive.base import OnlineSeparator
from blindcomm.receivers.separators.adaptive.nonlinearities import (
    Nonlinearity,
    Rule,
    hebbian_curves,
)


class AntiHebbian(OnlineSeparator):
    """Nonlinear anti-Hebbian learning, in the form of Cichocki, Unbehauen and Rummert (1994).

    G <- G + step (I - f(y) g(y)^H) G, with y = G u. For sub-Gaussian outputs f(y) = y^3 and
    g(y) = tanh y, and for super-Gaussian ones f(y) = tanh y and g(y) = y. Kofidis, section 6.2.

    >>> import blindcomm, numpy as np
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], (2, 2000))
    >>> estimate = blindcomm.equalize([[1, 0.6], [0.4, 1]] @ sent, "anti-hebbian")
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols), 1, atol=0.1))
    ('converged', True)
    """

    name = "anti-hebbian"

    equivariant: bool = True
    """If false, the change is I - f(y) g(y)^H itself, which works only near the start."""

    def rule(self, nonlinearity: Nonlinearity, y: Array) -> Rule:
        form = Form.RELATIVE if self.equivariant else Form.ADDITIVE
        return Rule(form, *hebbian_curves(nonlinearity, y, self.textbook))
