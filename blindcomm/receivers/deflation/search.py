"""One more source: the extractor's output, refined on the original samples, from a few starts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from blindcomm.algorithms.deflation import echo_reach
from blindcomm.dsp.sync.correction import Carrier
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.receivers.contract import Observation, Status
from blindcomm.receivers.convergence.duplicates import is_copy
from blindcomm.receivers.deflation.extractors import Extractor
from blindcomm.receivers.deflation.refinement import fit_decisions
from blindcomm.receivers.equalizers.block.delays import delay_reach, search_by_kurtosis
from blindcomm.receivers.equalizers.block.frame import WhiteFrame

_ATTEMPTS = 4
# An output with this `_kurtosis_ratio` (9 dB SINR) needs no second attempt, nor does one that two
# attempts agree on.
_CLEAN_RATIO, _SAME_RATIO = 0.8, 0.02
_SAME_FILTER = 0.95  # |w^H w'| of two attempts that have found one source at the same optimum
_NOISE_LIKE = (
    0.1  # the ratio given to an output of unknown distribution whose kurtosis chance could give
)


class Remainder(NamedTuple):
    """What is left to search once some sources are removed."""

    observation: Observation
    first: int
    """The row of the burst's frame that it starts at."""
    start: Array | None
    """The user's first filter (1, taps, sensors) for these samples."""


@dataclass(frozen=True, eq=False)
class SourceSearch:
    frame: WhiteFrame
    """Of the original samples."""
    extractor: Extractor
    carrier: Carrier

    def next_source(
        self, rest: Remainder, found: Array, rng: np.random.Generator
    ) -> tuple[Array, Status]:
        """The unit weights of a source that is none of those `found`; zero if there is none."""
        white, taps, left = self.frame.white, self.frame.taps, rest.observation
        last = taps == 1 and left.layout.sensors == 1
        reach, echoes = delay_reach(taps, left.sps), echo_reach(-(-taps // left.sps))
        earlier = list((white @ found).T) if found.size else []
        same_frame = self.frame if taps > 1 and not earlier else None
        best, merit = np.zeros(white.rank), -np.inf
        verdict: Status = "not converged"

        def is_new(weights: Array) -> bool:
            return not earlier or not is_copy(white @ weights, earlier, taps > 1, echoes)

        for attempt in range(1 if last or self.extractor.textbook else _ATTEMPTS):
            status: Status = "converged"
            if last:
                y = left.samples[0]
            else:
                y, status = self.extractor.output(left, attempt, rng, rest.start, same_frame)
            if status == "diverged":
                return best, "diverged"
            fits = white.fitted_to(_placed(y, rest.first, len(white)), reach * self.extractor.rough)
            norms = np.sqrt(np.vecdot(fits.T, fits.T).real)
            if not norms[len(norms) // 2]:
                continue
            if (
                status == "converged"
                and self.extractor.rough
                and (abs(best.conj() @ fits) > _SAME_FILTER * norms).any()
            ):
                return best, "converged"
            steps = self._refinements(fits, left.alphabets, reach)
            if (weights := next(filter(is_new, steps[::-1]), None)) is None:
                continue
            ratio = _kurtosis_ratio(white @ weights, white.rank, left.alphabets)
            settled = ratio >= _CLEAN_RATIO or (
                status == "converged" and abs(ratio - merit) < _SAME_RATIO
            )
            if ratio > merit or settled:
                best, merit = weights, ratio
                verdict = status
                if settled:
                    return best, "converged"
        return best, verdict

    def _refinements(self, fits: Array, alphabets: tuple[Alphabet, ...], reach: int) -> list[Array]:
        """Unit weights, each better than the one before, from an output's fits at each delay."""
        white, own = self.frame.white, fits[:, fits.shape[1] // 2]
        steps = [own / np.linalg.norm(own)]
        if not self.extractor.rough:
            return steps
        # Where decisions are nearly all right, least squares on them needs no better start.
        coarse = all(0 < len(one.points) <= one.symmetry <= 4 for one in alphabets)
        if not coarse or _kurtosis_ratio(white @ steps[0], white.rank, alphabets) < _CLEAN_RATIO:
            steps.append(search_by_kurtosis(white, fits, alphabets))
        if all(alphabet.discrete for alphabet in alphabets):
            steps.append(fit_decisions(white, steps[-1], alphabets, reach, self.carrier))
        return steps


def _placed(y: Array, first: int, count: int) -> Array:
    """`count` values, of which y's start at index `first` and the others are zero."""
    placed = np.zeros(count, y.dtype)
    y = y[max(-first, 0) :][: count - max(first, 0)]
    placed[max(first, 0) :][: len(y)] = y
    return placed


def _kurtosis_ratio(y: Array, rank: int, alphabets: tuple[Alphabet, ...]) -> float:
    """y's kurtosis over a source's: the square of that source's share of y, if the rest is noise.

    Where the distribution is unknown, all that can be asked is that y is less Gaussian than a
    search among `rank` directions of noise would make it.
    """
    powers = energy(y)
    kurtosis = float((len(y) * (powers @ powers) - abs(y @ y) ** 2) / powers.sum() ** 2 - 2)
    chance = 5 * np.sqrt((rank + 2) / len(y))
    if_unknown = max(min(kurtosis, 0) ** 2, _NOISE_LIKE * abs(kurtosis) / chance)
    return float(
        max(kurtosis / a.kurtosis if abs(a.kurtosis) > 0 else if_unknown for a in alphabets)
    )
