"""What the forward pass of `trellis.search` works on and stores, and the backward pass over it."""

import math
from typing import NamedTuple

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_part, squared


class Steps(NamedTuple):
    """Step i costs |a - centre|^2 / lower[i, 0] + offsets[a]; the centre depends on the past."""

    lower: Array
    targets: Array
    known: Array
    """(steps,), NaN where unknown; or empty."""
    points: Array
    """(sources + 1, size), in the order of their real parts. The last row is for a known symbol."""
    offsets: Array
    labels: Array
    sizes: Array
    depths: Array
    """(sources,): the labels that a state holds after that source's step."""
    bits: int
    beam: float
    switch: float
    soft: bool


class States(NamedTuple):
    """(2, room, ...) for the survivors before and after a step, and (room,) for the step itself."""

    costs: Array
    masses: Array
    """The probability of all paths into a state, over that of the best one."""
    codes: Array
    past: Array
    centres: Array
    ends: Array
    """For the first of the states that have the same successors, the end of their run."""


class Successors(NamedTuple):
    costs: Array
    runs: Array
    parents: Array
    points: Array
    histogram: Array


class Lattice(NamedTuple):
    """The latest steps' branches, in a ring. A step begins with the best branch into each state."""

    starts: Array
    parents: Array
    children: Array
    points: Array
    shares: Array
    """The probability of a branch, given the state that it leads to."""
    largest_step: int


class Outputs(NamedTuple):
    """One row a step. Those that are not wanted have no columns."""

    symbols: Array
    labels: Array
    means: Array
    moments: Array
    posteriors: Array
    surplus: Array
    dropped: Array


@bare_part
def _point(steps: Steps, i: int, source: int, k: int) -> complex:
    if len(steps.known) and steps.known[i] == steps.known[i]:
        return complex(steps.known[i])
    return complex(steps.points[source, k])


@bare_part
def backward(
    steps: Steps,
    states: States,
    new: Successors,
    lattice: Lattice,
    out: Outputs,
    oldest: int,
    newest: int,
    alive: int,
    best: int,
) -> None:
    """Trace the best path back through the stored steps, and with it every branch's probability."""
    count, sources, mask = len(steps.targets), len(steps.depths), len(lattice.parents) - 1
    room, then, beliefs, total = len(states.centres), 1 - (newest & 1), new.costs, 0.0
    for state in range(alive if steps.soft else 0):
        beliefs[state] = states.masses[then, state] * math.exp(-states.costs[then, state])
        total += beliefs[state]
    for state in range(alive if steps.soft else 0):
        beliefs[state] /= total
    here, there, source = 0, room, (count - 1 - newest) % sources
    for step in range(newest, oldest - 1, -1):
        i, start = count - 1 - step, lattice.starts[step]
        k, best = lattice.points[(start + best) & mask], lattice.parents[(start + best) & mask]
        out.symbols[i], out.labels[i] = _point(steps, i, source, k), steps.labels[source, k]
        if steps.soft:
            for state in range(min(start - lattice.starts[step - 1], room) if step else 1):
                beliefs[there + state] = 0.0
            for k in range(out.posteriors.shape[1]):
                out.posteriors[i, k] = 0.0
            lags = min(out.moments.shape[1], step - oldest + 1)
            for lag in range(lags):
                out.moments[i, lag] = 0.0
            mean = 0j
            for entry in range(start, lattice.starts[step + 1]):
                k, parent = lattice.points[entry & mask], lattice.parents[entry & mask]
                belief = (
                    beliefs[here + lattice.children[entry & mask]] * lattice.shares[entry & mask]
                )
                beliefs[there + parent] += belief
                point = _point(steps, i, source, k)
                mean += belief * point
                out.moments[i, 0] += belief * squared(point)
                if out.posteriors.shape[1] and steps.labels[source, k] >= 0:
                    out.posteriors[i, steps.labels[source, k]] += belief
                for lag in range(1, lags if belief > 1e-9 else 0):
                    earlier = (lattice.starts[step - lag] + parent) & mask
                    later = _point(
                        steps, i + lag, (source + lag) % sources, lattice.points[earlier]
                    )
                    out.moments[i, lag] += belief * later * point.conjugate()
                    parent = lattice.parents[earlier]
            out.means[i], here, there = mean, there, here
        source = source + 1 if source + 1 < sources else 0
