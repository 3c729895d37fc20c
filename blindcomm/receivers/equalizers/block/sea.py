"""The super-exponential algorithm, and its starts from the cumulants."""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import Field

from blindcomm.algorithms.sea import ascend, higher_step, iterate, power_step
from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, gaussian
from blindcomm.numerics.cumulants import cumulant_tensor, kurtoses
from blindcomm.numerics.tensors import RankOne, hoevd_basis, two_rank_one_steps
from blindcomm.numerics.whitening import WhiteRows
from blindcomm.receivers.common.extraction import Extraction, width
from blindcomm.receivers.common.initial_filters import Init, taps_or
from blindcomm.receivers.contract import Layout
from blindcomm.receivers.equalizers.block.extraction import BlockExtractor

MAX_HOEVD_WEIGHTS = 64


class Sea(BlockExtractor):
    """The super-exponential algorithm of Shalvi and Weinstein (1993).

    w <- cum(y, y*, y, conj(z)), then scaled to unit norm, where z is the whitened regressor and
    y = z w the output. Each step cubes the combined response. It is the symmetric higher-order
    power method, and serves sub- and super-Gaussian sources alike. Kofidis, sections 7 and 9.2.
    Gaussian noise of any colour adds nothing to the cumulant, and enters by the whitening alone.

    The diagnostics hold the output's `kurtosis` and the `start_kurtosis`. The start `rank1` adds
    `bounds`, between which |start_kurtosis| lies if all sources have kurtoses of one sign. No
    filter can exceed the upper one.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], 2000)
    >>> estimate = blindcomm.equalize(np.convolve(sent, [1, 0.5]), "sea", modulation="bpsk")
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols[0, 20:-20]), 1, atol=0.05))
    ('converged', True)
    """

    name = "sea"
    algorithm = (power_step, higher_step, iterate)
    default_adds = (
        "the removal of silences and, at `order` 2, the halving of a step that moves the kurtosis "
        "away from the sources', its reflection where the kurtosis has the wrong sign, and "
        "E y^2 = 0 in the cumulant where the alphabet has that"
    )  # `ascend` does that, and `two_rank_one_steps` gives the start `rank1`

    init: Annotated[Init, taps_or("spike", "random", "hoevd", "rank1")] = "spike"
    """The start: taps, a middle `spike`, `random`, or `hoevd` or `rank1` from the cumulants."""
    order: int = Field(2, ge=2, le=4)
    """p: it maximizes the cumulant of order 2p. Above 2 that takes far more symbols."""

    def check(self, layout: Layout) -> None:
        super().check(layout)
        if all(alphabet.kurtosis == 0 for alphabet in layout.alphabets):
            raise InputError("sea needs a source with a kurtosis, and a Gaussian one has 0")
        if self.init == "hoevd":
            check_hoevd(self.length(layout) * width(layout))

    def extract(
        self,
        white: WhiteRows,
        start: Array,
        alphabets: tuple[Alphabet, ...],
        rng: np.random.Generator,
    ) -> Extraction:
        diagnostics: dict[str, object] = {}
        if self.init == "random":
            start = gaussian(rng, start.shape, white.real)
        elif self.init == "hoevd":
            start = hoevd_start(white.array)
        elif self.init == "rank1":
            start, eigenvalue, share = rank_one_start(white.array, rng)
            diagnostics["bounds"] = (share**2 * abs(eigenvalue), abs(eigenvalue))
        limits = self.max_iterations, self.tolerance
        if self.textbook or self.order > 2:
            weights, _, converged = iterate(white.array, start[:, None], *limits, self.order)
            before, after = kurtoses(white @ np.column_stack([start, weights]))
        else:
            weights, converged, (after,), (before,) = ascend(
                white, start[:, None], alphabets, *limits
            )
        diagnostics |= {"kurtosis": float(after), "start_kurtosis": float(before)}
        return Extraction(weights[:, 0], bool(converged[0]), diagnostics)

    def extract_stack(
        self,
        white: WhiteRows,
        starts: Array,
        alphabets: tuple[Alphabet, ...],
        rng_of: Callable[[int], np.random.Generator],
    ) -> list[Extraction]:
        if self.textbook or self.order > 2 or self.init in ("random", "hoevd", "rank1"):
            return super().extract_stack(white, starts, alphabets, rng_of)
        single, accurate = white.rounded
        ascent = ascend(single, starts.T, alphabets, self.max_iterations, self.tolerance)
        found = [
            Extraction(weights, converged, {"kurtosis": after, "start_kurtosis": before})
            for weights, converged, after, before in zip(
                ascent.weights.T, *(v.tolist() for v in ascent[1:]), strict=True
            )
        ]
        for k in np.flatnonzero(~accurate).tolist():  # these must be whitened, and then rounded
            own = white.of_burst(k)
            found[k] = self.extract(own, starts[k, : own.rank], alphabets, rng_of(k))
        return found


def check_hoevd(weights: int) -> None:
    if weights > MAX_HOEVD_WEIGHTS:
        raise InputError(
            f"the start `hoevd` needs a tensor of {weights}^4 entries for {weights} weights, and "
            f"the limit is {MAX_HOEVD_WEIGHTS} weights; use fewer taps, or the start `rank1`"
        )


def hoevd_start(white: Array) -> Array:
    """The weights (rank,) along the cumulant tensor's dominant higher-order eigenvector."""
    check_hoevd(white.shape[1])
    return hoevd_basis(cumulant_tensor(white))[:, 0].conj()


def rank_one_start(white: Array, rng: np.random.Generator) -> RankOne:
    """The two rank-1 steps on the rows' cumulants; `vector` holds the weights."""
    count, size = white.shape
    conjugate = white.conj()
    improper = conjugate.T @ conjugate / count

    def apply(matrix: Array) -> Array:
        forms = np.vecdot(white, white @ matrix).real
        moment = (conjugate.T * forms) @ white / count
        gaussian = matrix.trace() * np.eye(size) + matrix + improper @ matrix.T @ improper.conj()
        return np.asarray(moment - gaussian)

    return two_rank_one_steps(apply, size, np.isrealobj(white), rng)
