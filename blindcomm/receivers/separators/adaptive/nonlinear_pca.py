"""Nonlinear principal component analysis."""

from typing import Self

from pydantic import model_validator

from blindcomm.algorithms.online_separation import Form
from blindcomm.inputs.errors import FieldError
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.separators.adaptive.base import OnlineSeparator
from blindcomm.receivers.separators.adaptive.nonlinearities import Curve, Nonlinearity, Rule, peaked


class NonlinearPca(OnlineSeparator):
    """The nonlinear subspace rule of Oja and Karhunen.

    G <- G + step f(y) (u - G^H f(y))^H, with y = G u and white u, lowers E|u - G^H f(G u)|^2. Its
    sign is opposite to Infomax's, so here f(y) = tanh y is for sub-Gaussian outputs, and
    y - tanh y for super-Gaussian ones. Kofidis, sections 5.3.2 and 6.

    >>> import blindcomm, numpy as np
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], (2, 2000))
    >>> estimate = blindcomm.equalize([[1, 0.6], [0.4, 1]] @ sent, "nonlinear-pca")
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols), 1, atol=0.1))
    ('converged', True)
    """

    name = "nonlinear-pca"
    pace = 3.0
    needs_white = True

    whiten: bool = True
    """This rule needs white samples, so it cannot be turned off. With `textbook` the whitening
    is adaptive, V <- V + step (I - v v^H) V for v = V x, so that the pass is causal."""

    @model_validator(mode="after")
    def _check_white(self) -> Self:
        if not self.whiten:
            raise FieldError(("whiten",), "nonlinear PCA needs white samples; `easi` does not")
        return self

    def rule(self, nonlinearity: Nonlinearity, y: Array) -> Rule:
        tanh = Curve.of("tanh", y, self.textbook)
        f = Curve.line(y).plus(tanh, -1).where(peaked(nonlinearity, y), tanh)
        return Rule(Form.SUBSPACE, f, f)
