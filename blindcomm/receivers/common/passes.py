"""What all sample-by-sample receivers share: passes, snapshots and a test of divergence."""

import math
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field

from blindcomm.numerics.arrays import Array, energy
from blindcomm.receivers.contract import Estimate, Trajectory

State = TypeVar("State")
Passes = Annotated[int | None, Field(ge=1, le=100_000)]

SNAPSHOTS = 48


def snapshot_marks(updates: int) -> Array:
    """The symbol counts at which a trajectory holds the filters, from 0 to `updates`."""
    count = min(SNAPSHOTS, updates)
    return np.arange(count + 1) * updates // count


def run_in_pieces(
    recursion: Callable[[slice, State], tuple[Array, State]],
    state: State,
    passes: list[range],
    marks: Array,
    taps: int,
) -> tuple[Array, Trajectory, State]:
    """Call `recursion(outputs, state)` over the outputs of each pass, and stop at each mark.

    The state is the filters, or has them as its `g`. Returns the last pass's outputs (outputs,
    symbols), the filters at the marks, and the last state.
    """
    path: list[Any] = [getattr(state, "g", state)]
    instants, seen = [0], 0
    for outputs in passes:
        first, pieces = outputs.start, []
        while first < outputs.stop:
            stop = min(outputs.stop, first + int(marks[len(path)]) - seen)
            y, state = recursion(slice(first, stop), state)
            pieces.append(np.atleast_2d(y))
            first, seen = stop, seen + stop - first
            if seen == marks[len(path)]:
                path.append(getattr(state, "g", state))
                instants.append(stop - 1)
    filters = np.reshape(path, (len(path), len(pieces[0]), taps, -1))
    return np.hstack(pieces), Trajectory(marks, filters, np.array(instants)), state


def blew_up(y: Array, path: Array) -> Array:
    """Whether outputs (..., outputs, symbols) and the path's filters have left all bounds."""
    latest, filters = y[..., -4 * path.shape[-2] :], path[..., -1, :, :, :]
    with np.errstate(over="ignore", invalid="ignore"):
        bounded = np.vecdot(latest, latest).real.sum(axis=-1) < 1e12
        return np.asarray(~(bounded & (energy(filters).sum(axis=(-3, -2, -1)) < math.inf)))


def diverged(y: Array, trajectory: Trajectory | None, textbook: bool) -> Estimate:
    """NaN in place of the outputs y (outputs, symbols), and the reason."""
    nothing, figures = np.full_like(y, np.nan), {"reason": why_diverged(textbook)}
    return Estimate(nothing, status="diverged", diagnostics=figures, trajectory=trajectory)


def why_diverged(textbook: bool) -> str:
    unscaled = ", or samples of about unit power, since `textbook` does not scale them"
    return "the weights grew without bound; try a smaller step" + unscaled * textbook
