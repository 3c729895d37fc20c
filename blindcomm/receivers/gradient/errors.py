"""The error functions of the gradient equalizers.

Each gives e = -dJ/dy* for a cost J(y), so that the update is g += step * e * conj(u).
"""

from typing import NamedTuple

import numpy as np

from blindcomm.numerics.compiled import inline

CMA = 0


class Rule(NamedTuple):
    """An error function and its constants."""

    kind: int
    dispersion: np.float32
    """Godard's R = E|a|^4 / E|a|^2."""


@inline
def error(re: np.float32, im: np.float32, rule: Rule) -> tuple[np.float32, np.float32]:
    """Real and imaginary parts of the error at the output re + j im."""
    # CMA: J = (|y|^2 - R)^2 / 2
    gap = rule.dispersion - re * re - im * im
    return re * gap, im * gap
