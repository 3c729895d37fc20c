"""The analytical constant modulus algorithm."""

import numpy as np
from pydantic import Field

from blindcomm.algorithms.acma import (
    Solutions,
    acma,
    moments,
    nearest_members,
    rank_one_members,
)
from blindcomm.algorithms.deflation import echo_reach
from blindcomm.dsp.sync.correction import Carrier
from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.whitening import WhiteRows, whiten
from blindcomm.receivers.common.extraction import check_separable, reported, width
from blindcomm.receivers.common.filter_length import Taps
from blindcomm.receivers.common.mixture import Survey, with_sources_counted
from blindcomm.receivers.common.pipeline import BurstByBurst
from blindcomm.receivers.common.published import Published
from blindcomm.receivers.contract import Estimate, Layout
from blindcomm.receivers.convergence.duplicates import is_copy
from blindcomm.receivers.equalizers.block.frame import WhiteFrame
from blindcomm.receivers.equalizers.block.modulus_equations import (
    affordable_taps,
    check_equations,
    check_sub_gaussian,
    unknowns,
)

_JUDGED_ROWS = 20_000
# In strong noise the solutions hide among the other eigenvectors. Trying this many removes a
# quarter of the errors of 1,000 QPSK symbols at 5 dB.
_FEWEST_SOLUTIONS = 4
_IMPROPER = 0.9


class Acma(Published, BurstByBurst):
    """The analytical constant modulus algorithm of van der Veen and Paulraj (1996).

    |z w|^2 = 1 is linear in W = w w^H, for whitened regressors z. It takes a basis of the space of
    solutions W, and diagonalizes that jointly, which gives every source's filter at once. Without
    noise it is exact from a little over sources^2 snapshots. For real sources it solves for real,
    symmetric W on the stacked real and imaginary parts. Kofidis, section 8.2.

    With echoes each source is a solution at several delays. Such copies are recognized by
    their correlation, and the one of most constant modulus is kept. The diagnostics hold the
    `taps`, the number of `solutions`, and each output's rms `modulus_error`. Of an instantaneous
    mixture it gives the `mixing` matrix. If `sources` is not given, it counts those of such a
    mixture, and otherwise returns one.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([1, 1j, -1, -1j], (2, 20))
    >>> x = [[1, 0.6j], [0.5, 1]] @ sent
    >>> estimate = blindcomm.equalize(x, "acma", modulation="qpsk", sources=2)
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols), 1))
    ('converged', True)
    """

    name = "acma"
    algorithm = (acma, Solutions, moments, rank_one_members)
    default_adds = (
        "the removal of silences and, with several taps, a wider space of solutions where it is "
        "small or lacks a source, and projections that bring each square nearer to that space"
    )

    taps: Taps = None
    """Samples at each sensor. By default 1 if the samples show no echo, else up to 28 weights."""
    max_iterations: int = Field(100, ge=1, le=100_000)
    """The status is `not converged` if the diagonalization needs more sweeps than this."""
    carrier: Carrier = "track"
    """How the phase is restored: `track` follows it where it moves, `fixed` takes one angle."""

    def check(self, layout: Layout) -> None:
        check_sub_gaussian(self.name, layout)
        check_separable(self.name, layout)
        if not layout.real_sources and sum(alphabet.real for alphabet in layout.alphabets) > 1:
            raise InputError(
                "acma cannot separate several real sources beside complex ones, since a + jb has "
                "a constant modulus too; try deflation"
            )
        taps = affordable_taps(self.taps, layout)
        check_equations(layout, taps, layout.sources if taps == 1 else taps * width(layout))

    def output(self, survey: Survey, rng: np.random.Generator) -> Estimate:
        observation, layout = survey.observation, survey.observation.layout
        taps = affordable_taps(self.taps, layout)
        if not self.textbook:
            survey = survey.active(2 * unknowns(taps * width(layout), layout))
        flat = self.taps == 1 or unknowns(width(layout), layout) >= layout.symbols
        if self.taps is None and not flat:
            flat = not survey.has_memory if width(layout) > 1 else taps == 1
            taps = 1 if flat else affordable_taps(None, layout, survey.period)
        active = survey.observation
        if flat:
            active = with_sources_counted(active)
            layout = active.layout
            check_equations(layout, 1, layout.sources)
        frame = WhiteFrame.of(active, taps, layout.sources if flat else None)
        Z, reach = frame.white.array, echo_reach(-(-taps // layout.sps))
        if flat or self.textbook:
            weights, converged = acma(Z, layout.sources, not flat, self.max_iterations)
            count = weights.shape[1]
        else:
            weights, converged, count = self._search(frame.white, layout.sources, reach)
        if self.textbook and not flat:
            weights = weights[:, _distinct(_outputs(frame.white, weights), reach, layout.sources)]
        outputs = _outputs(frame.white, weights)
        found = len(_distinct(outputs, 0, layout.sources)) if flat else len(outputs)
        reason = frame.gaussian_reason(weights, layout.alphabets)
        if not converged:
            reason = f"the diagonalization still moved after {self.max_iterations} sweep(s)"
        elif found < layout.sources:
            reason = f"only {found} of the {layout.sources} sources were found"
        elif _hides_real_sources(outputs):
            reason = "two of the sources are real, and a + jb passes for one; name the modulation"
        missing = np.zeros((len(weights), layout.sources - weights.shape[1]))
        return frame.estimate(
            np.hstack([weights, missing]),
            observation,
            mixing=frame.mixing(weights) if flat else None,
            **reported(reason, taps=taps, solutions=count, modulus_error=_errors(outputs)),
        )

    def _search(self, white: WhiteRows, sources: int, reach: int) -> tuple[Array, bool, int]:
        """Widen the space of solutions until it holds every source, and not just strong ones."""
        solutions = Solutions(white.array)
        count = solutions.count(sources)
        candidates = np.zeros((white.rank, 0))
        Z = white.array[:_JUDGED_ROWS].T.astype(np.float32 if white.real else np.complex64)
        while True:
            basis = solutions.basis(count)
            members, converged = rank_one_members(basis, self.max_iterations)
            candidates = np.hstack([candidates, members, nearest_members(basis, members)])
            candidates = candidates[:, _distinct(candidates.T.astype(Z.dtype) @ Z, reach, sources)]
            enough = candidates.shape[1] == sources and count >= _FEWEST_SOLUTIONS
            if enough or count == white.rank:
                return candidates, converged, count
            count = min(max(2 * count, _FEWEST_SOLUTIONS), white.rank)


def _outputs(white: WhiteRows, weights: Array) -> Array:
    return np.asarray(weights.T @ white.array[:_JUDGED_ROWS].T)


def _hides_real_sources(outputs: Array) -> bool:
    """Whether complex outputs span two real sources, of which a + jb passes for a solution."""
    if np.isrealobj(outputs) or len(outputs) < 2 or outputs.shape[1] < 8 * len(outputs):
        return False
    white = outputs.T @ whiten(outputs.T).matrix
    return bool(np.sum(np.linalg.svdvals(white.T @ white / len(white)) > _IMPROPER) > 1)


def _errors(outputs: Array) -> Array:
    deviations = np.abs(outputs) - 1
    return np.asarray(np.sqrt(np.vecdot(deviations, deviations) / outputs.shape[1]))


def _distinct(outputs: Array, reach: int, most: int) -> list[int]:
    """Of each group of copies the output of most constant modulus, best first."""
    chosen: list[int] = []
    for index in np.argsort(_errors(outputs)):
        if len(chosen) < most and not is_copy(
            outputs[index], list(outputs[chosen]), reach > 0, reach
        ):
            chosen.append(index)
    return chosen
