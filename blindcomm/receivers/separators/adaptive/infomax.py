"""Infomax, or maximum likelihood, by a stochastic gradient."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from blindcomm.algorithms.online_separation import Form
from blindcomm.inputs.errors import FieldError
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.separators.adaptive.base import OnlineSeparator
from blindcomm.receivers.separators.adaptive.nonlinearities import (
    Curve,
    Nonlinearity,
    Rule,
    score_curve,
)

# The Hessian of two outputs that are nearly Gaussian is nearly singular, and is damped by this.
_DAMPING = 0.25


class Infomax(OnlineSeparator):
    """Bell and Sejnowski's Infomax (1995), by default with the natural gradient and extended.

    G <- G + step (I - f(y) y^H) G with y = G u, or G + step (inv(G)^H - f(y) u^H) for the plain
    gradient. f is minus the slope of the log density assumed for the sources: tanh y, like that of
    the logistic law, or y^3. The diagnostics' `stability` holds each output's `variance`,
    `k` = E f'(y), `m` = E y^2 f'(y) and `kappa`. With no stabilizer, a separation is stable if
    m > -1, k > 0, and (1 + kappa_i) (1 + kappa_j) > 1 for each pair. Kofidis, section 6.

    >>> import blindcomm, numpy as np
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], (2, 2000))
    >>> estimate = blindcomm.equalize([[1, 0.6], [0.4, 1]] @ sent, "infomax")
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols), 1, atol=0.1))
    ('converged', True)
    """

    name = "infomax"

    gradient: Literal["natural", "plain"] = "natural"
    """The natural gradient is equivariant: it learns alike for every mixing matrix."""
    stabilizer: Literal["none", "hessian", "transpose"] = "none"
    """Makes a nonlinearity work that does not suit the sources: by the inverse of the Hessian, or
    by y f(y)^H in place of f(y) y^H for the outputs whose kappa is negative."""

    @model_validator(mode="after")
    def _check_stabilizer(self) -> Self:
        if self.stabilizer != "none" and self.gradient == "plain":
            raise FieldError(("stabilizer",), "this needs `gradient: natural`")
        return self

    def rule(self, nonlinearity: Nonlinearity, y: Array) -> Rule:
        f, line = score_curve(nonlinearity, y, self.textbook), Curve.line(y)
        if self.stabilizer == "hessian":
            return Rule(Form.NEWTON, f, line, _inverse_hessian(f))
        if self.stabilizer == "transpose":
            return Rule(Form.RELATIVE, f, line, swapped=f.kappa < 0)
        return Rule(Form.PLAIN if self.gradient == "plain" else Form.RELATIVE, f, line)


def _inverse_hessian(f: Curve) -> Array:
    """For independent outputs, F[i, j] = -(k_i power_j E[i, j] + product_i conj(E[j, i]))."""
    own = np.outer(f.slope, f.power)
    determinant = own * own.T - np.outer(f.product, f.product)
    inverse = 0.5 * determinant / (determinant**2 + _DAMPING**2)
    inverse = np.copysign(np.maximum(np.abs(inverse), 0.5 / (1 + own * own.T)), determinant)
    np.fill_diagonal(inverse, 0)
    return np.array([own.T * inverse + np.eye(len(own)), -f.product[:, None] * inverse])
