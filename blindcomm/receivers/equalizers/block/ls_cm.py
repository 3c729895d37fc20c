"""The least-squares constant modulus method."""

import numpy as np

from blindcomm.algorithms.acma import moments
from blindcomm.algorithms.ls_cm import nearest_square
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.tensors import HermitianSpace
from blindcomm.numerics.whitening import WhiteRows
from blindcomm.receivers.common.extraction import Extraction, width
from blindcomm.receivers.common.mixture import Survey
from blindcomm.receivers.contract import Layout
from blindcomm.receivers.equalizers.block.extraction import BlockExtractor
from blindcomm.receivers.equalizers.block.modulus_equations import (
    affordable_taps,
    check_equations,
    check_sub_gaussian,
)

# The weight of the distance from the last square, where a Gaussian direction of W has 1 or 2.
_PULL = 0.1
# Of |W|^2, in its top eigenvalue: at this share the next one is at most a third as large.
_NEARLY_SQUARE = 0.9


class LeastSquaresModulus(BlockExtractor):
    """The least-squares solution of the constant modulus equations, then its nearest square.

    |z w|^2 = 1 is linear in W = w w^H, so a burst of whitened regressors z gives P W = 1. The
    filter is the top eigenvector of the least-squares W. Kofidis, section 8.2.

    Each source and delay that can be equalized solves those equations, and W blends them all. So
    each further iteration minimizes |P W - c|^2 + pull |W - w w^H|^2 over W and the constant c,
    which picks the solution near the last square. The published step alone serves where one
    solution stands out, as it does for a single source without echoes. The further iterations
    start from its result, or from `init`.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([1, 1j, -1, -1j], (2, 50))
    >>> estimate = blindcomm.equalize([[1, 0.6j], [0.5, 1]] @ sent, "ls-cm", modulation="qpsk")
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols), 1, atol=0.01))
    ('converged', True)
    """

    name = "ls-cm"
    solves_equations = True
    algorithm = (moments, nearest_square)
    default_adds = "the removal of silences, and the further iterations"

    def length(self, layout: Layout) -> int:
        return affordable_taps(self.taps, layout)

    def pattern_length(self, survey: Survey) -> int:
        layout = survey.observation.layout
        taps = affordable_taps(self.taps, layout, survey.period)
        # A short burst affords its second tap only against an echo.
        spare = taps == 2 and self.taps is None and layout.sensors > 1
        return 1 if spare and not survey.has_memory else taps

    def check(self, layout: Layout) -> None:
        check_sub_gaussian(self.name, layout)
        taps = self.length(layout)
        check_equations(layout, taps, taps * width(layout))
        self.initial_filters(layout)

    def extract(
        self,
        white: WhiteRows,
        start: Array,
        alphabets: tuple[Alphabet, ...],
        rng: np.random.Generator,
    ) -> Extraction:
        from scipy.linalg import cho_factor, cho_solve

        space, (centred, mean) = HermitianSpace(white.rank, white.real), moments(white.array)
        values, weights = nearest_square(space, centred + np.outer(mean, mean), mean, start)
        if self.textbook:
            return Extraction(weights, True)
        if self.max_iterations == 1:
            square = values[-1] ** 2 >= _NEARLY_SQUARE * (values @ values)
            reason = "one step leaves a blend of several sources or delays; allow more iterations"
            return Extraction(weights, bool(square), {} if square else {"reason": reason})
        weights = start if self.init is not None else weights
        factor = cho_factor(centred + _PULL * np.eye(len(centred)), check_finite=False)
        for _ in range(self.max_iterations - 1):
            solution = cho_solve(factor, space.squares(weights), check_finite=False)
            before, weights = weights, np.linalg.eigh(space.unpack(solution))[1][:, -1]
            if 1 - abs(np.vdot(before, weights)) <= self.tolerance:
                return Extraction(weights, True)
        return Extraction(weights, False)
