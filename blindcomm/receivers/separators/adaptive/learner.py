"""What the separators that learn sample by sample share: their options, steps and passes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from pydantic import Field

from blindcomm.numerics.arrays import Array
from blindcomm.receivers.common.passes import Passes, snapshot_marks, why_diverged
from blindcomm.receivers.common.published import Published
from blindcomm.receivers.contract import Estimate, Trajectory
from blindcomm.receivers.separators.adaptive.nonlinearities import Nonlinearity
from blindcomm.receivers.separators.base import PREPARATION, StartedSeparator
from blindcomm.receivers.separators.snapshots import Snapshots

WINDOW = 2048
"""The nonlinearities are chosen from the outputs for this many recent samples."""

LEARNING = (
    "as many passes as it takes; a falling step that is cut for large samples; a nonlinearity that "
    f"allows for non-circular outputs; and {PREPARATION}"
)
"""What every such separator's default adds, in the words of `default_adds`."""

_REFRESH = 512  # samples after which the textbook's nonlinearities are chosen anew
_TEXTBOOK_STEP = 0.2  # of the default's first step, since nothing guards it against large samples
_LONGEST_STRETCH = 16_384
_MOST_PASSES = 400
_MOST_WORK = 1e9
_SLOWEST_RATE = 0.2
_GUARD = 4.0
_HUGE = 1e8


@dataclass(frozen=True)
class Plan:
    """A step that stays at `first` while the outputs are sought, and then falls as 1 / n."""

    passes: int
    first: float
    search: float
    """Updates until it starts to fall; infinite for a user's own step."""

    @property
    def automatic(self) -> bool:
        return math.isfinite(self.search)

    @property
    def guard(self) -> float:
        return _GUARD if self.automatic else 0.0

    def steps(self, start: int, stop: int) -> Array:
        late = np.maximum(np.arange(start, stop) - self.search, 0)
        return np.asarray(self.first / (1 + _SLOWEST_RATE * self.first * late))


class Learner(Published, StartedSeparator):
    """A separator that takes one step for each sample."""

    step: float | None = Field(None, gt=0)
    """A fixed step, for samples scaled to unit power; with `textbook`, for the samples as they are.
    By default it starts large and falls, and with `textbook` it is a small constant."""
    passes: Passes = None
    """Runs over the burst; the output is that of the last. By default enough to converge, or 1
    with `textbook`."""
    nonlinearity: Nonlinearity = "auto"
    """`cube` is for sub-Gaussian sources, `tanh` for super-Gaussian ones, and `extended` switches
    for each output. `auto` goes by the sources' laws if they are given, and else is `extended`."""

    def plan(self, count: int, first: float, needed: float, work: int) -> Plan:
        """For `count` samples, where `needed` updates of `work` products each would do."""
        if self.textbook:
            return Plan(self.passes or 1, self.step or _TEXTBOOK_STEP * first, math.inf)
        needed = min(needed, _MOST_WORK / work)
        passes = self.passes or min(max(2, math.ceil(needed / count)), _MOST_PASSES)
        if self.step is not None:
            return Plan(passes, self.step, math.inf)
        return Plan(passes, first, min(needed / 2, passes * count / 3))

    def settled(self, snapshots: Snapshots) -> int:
        start = super().settled(snapshots)
        once = self.passes == 1 or (self.textbook and self.passes is None)
        return (start + len(snapshots.rows)) // 2 if once else start


def causal_stretches(outputs: Array, start: int, stop: int) -> Iterator[tuple[slice, Array | None]]:
    """The updates from `start` to `stop` as runs of the rows of outputs (count, size).

    Where the nonlinearities are to be chosen anew, the latest outputs come with the run. Before
    there are any, they are taken to be sub-Gaussian.
    """
    count, size = outputs.shape
    while start < stop:
        first, recent = start % count, None
        length = min(stop - start, count - first, _REFRESH - start % _REFRESH)
        if start == 0:
            recent = np.ones((2, size), complex) * [[1], [-1]]
        elif start % _REFRESH == 0:
            recent = outputs[np.arange(max(start - min(WINDOW, count), 0), start) % count]
        yield slice(first, first + length), recent
        start += length


def run_passes(
    matrix: Array, passes: int, count: int, advance: Callable[[int, int], None]
) -> tuple[Array, Array]:
    """Call `advance(start, stop)` over all updates, and keep copies of the matrix that it changes.

    Returns the update counts and the copies. After a divergence they are NaN.
    """
    marks = snapshot_marks(passes * count)
    path = np.full((len(marks), *matrix.shape), np.nan, matrix.dtype)
    path[0] = matrix
    for index, (start, stop) in enumerate(pairwise(marks.tolist()), 1):
        for begin in range(start, stop, _LONGEST_STRETCH):
            advance(begin, min(begin + _LONGEST_STRETCH, stop))
            if not np.abs(matrix).max() < _HUGE:
                return marks, path
        path[index] = matrix
    return marks, path


def diverged(
    outputs: int, snapshots: Snapshots, trajectory: Trajectory, textbook: bool
) -> tuple[Estimate, str]:
    symbols = np.full((outputs, len(snapshots.rows)), np.nan, snapshots.rows.dtype)
    estimate = Estimate(symbols, status="diverged", trajectory=trajectory)
    return estimate, why_diverged(textbook)
