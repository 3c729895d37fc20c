"""The compiled forward and backward passes of `trellis.search`.

One step decides one symbol of one source. A state's code holds its latest labels, the newest in the
highest digit. States are kept in the order of their codes, so those that differ only in their
oldest label, and therefore have the same successors, lie side by side.
"""

import math
from typing import NamedTuple

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, bare_part, squared

BINS = 64  # of the histogram that picks the likeliest states

_USUAL_STEP = 3.0  # nats; a best path that costs more a step has met more noise than was assumed
_SLACK = 3.0  # nats by which the threshold of a crowded step may rise in the next one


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


@bare_kernel
def forward(
    steps: Steps, states: States, new: Successors, lattice: Lattice, out: Outputs
) -> tuple[int, int]:
    """Search from the last step to the first: the steps that were short of room, and the work."""
    count, sources, ring = len(steps.targets), len(steps.depths), len(lattice.parents)
    alive, best_state, crowded, oldest, source = 1, 0, 0, 0, 0
    level, span, end, work = 1.0, math.inf, 0, 0
    for step in range(count):
        i, now = count - 1 - step, step & 1
        source = (source if source else sources) - 1
        row = source
        if len(steps.known) and steps.known[i] == steps.known[i]:
            row = sources
            steps.points[row, 0] = steps.known[i]
        beam = steps.beam * max(1.0, level / _USUAL_STEP)
        span = min(span + _SLACK, beam)
        found, best, tried = _expand(
            steps, states, new, i, now, source, row, alive, 2 * level + 4, span
        )
        level += (best - level) / 16
        limit = best + span
        if found > len(states.centres):
            limit, out.dropped[i] = _threshold(new, found, best, len(states.centres))
            span = limit - best
        crowded += span < steps.beam / 2
        lattice.starts[step] = end
        alive, best_state, end = _select(
            steps, states, new, lattice, i, now, row, found, best, limit, end
        )
        lattice.starts[step + 1] = end
        work += tried + 2 * found + (end - lattice.starts[step]) * (8 + steps.lower.shape[1])
        if steps.soft:
            out.surplus[i] = _normalize(steps, states, step, source, alive, best_state)
        if not steps.depths[source]:
            _collapse(states, lattice, step, best_state, steps.soft)
            alive, best_state = 1, 0
        if step == count - 1 or end - lattice.starts[oldest] + lattice.largest_step > ring:
            backward(steps, states, new, lattice, out, oldest, step, alive, best_state)
            while end - lattice.starts[oldest] > ring // 2:
                oldest += 1
    return crowded, work


@bare_part
def _branch(steps: Steps, states: States, i: int, now: int, state: int, point: complex) -> float:
    """The cost of a state's best path and one more symbol, but for that symbol's offset."""
    cost = (
        states.costs[now, state] + squared(point - states.centres[state]) / steps.lower[i, 0].real
    )
    sources = len(steps.depths)
    if steps.switch and i < len(steps.targets) - sources:
        cost += steps.switch * ((states.past[now, state, sources - 1] == 0) != (point == 0))
    return float(cost)


@bare_part
def _expand(
    steps: Steps,
    states: States,
    new: Successors,
    i: int,
    now: int,
    source: int,
    row: int,
    alive: int,
    guess: float,
    span: float,
) -> tuple[int, float, int]:
    """Add and compare: list the successors within `span` of the best, which costs about `guess`.

    Returns their number, the best one's cost, and the branches that were tried.
    """
    shift = 62 - steps.bits * max(steps.depths[source] - 1, 0)
    left, right, low, high, run = math.inf, -math.inf, math.inf, -math.inf, 0
    for state in range(alive):
        centre = steps.targets[i]
        for k in range(1, steps.lower.shape[1]):
            centre -= steps.lower[i, k].conjugate() * states.past[now, state, k - 1]
        states.centres[state] = centre
        left, right = min(left, centre.real), max(right, centre.real)
        low, high = min(low, centre.imag), max(high, centre.imag)
        if states.codes[now, state] >> shift != states.codes[now, run] >> shift:
            run = state
        states.ends[run] = state + 1
    variance, tried = steps.lower[i, 0].real, 0
    while True:
        limit, best, found = guess + span, math.inf, 0
        radius, first, stop = math.sqrt(limit * variance), 0, 0
        for k in range(steps.sizes[row]):
            first += steps.points[row, k].real < left - radius
            stop += steps.points[row, k].real <= right + radius
        for k in range(first, stop):
            point, offset = steps.points[row, k], steps.offsets[row, k]
            if point.imag < low - radius or point.imag > high + radius:
                continue
            run, tried = 0, tried + alive
            while run < alive:
                least, parent = math.inf, run
                for state in range(run, states.ends[run]):
                    cost = _branch(steps, states, i, now, state, point)
                    parent = state if cost < least else parent
                    least = cost if cost < least else least
                least += offset
                new.costs[found], new.parents[found] = least, parent
                new.runs[found], new.points[found] = run, k
                found += least < limit
                best = least if least < best else best
                run = states.ends[run]
            limit = min(limit, best + span)
        if found and (best <= guess or span == math.inf):
            return found, best, tried
        if not guess < 1e100:  # nothing is finite, and any one successor will do
            new.costs[0], new.parents[0], new.runs[0], new.points[0] = 0.0, 0, 0, 0
            return 1, 0.0, tried
        guess = min(best + 1e-6 * (1 + best), 16 * (guess + span))


@bare_part
def _threshold(new: Successors, found: int, best: float, room: int) -> tuple[float, float]:
    """The cost below which the successors fit the room, and the probability of the others."""
    width = 1e-9
    for slot in range(found):
        width = max(width, new.costs[slot] - best)
    while True:
        width *= 1.001 / BINS
        for k in range(BINS):
            new.histogram[k] = 0
        for slot in range(found):
            place = (new.costs[slot] - best) / width
            if place < BINS:
                new.histogram[int(place)] += 1
        if new.histogram[0] <= room or width < 1e-9:
            break
    held, bins, kept, lost, weight, fall = 0, 1, 0.0, 0.0, 1.0, math.exp(-width)
    for k in range(BINS):
        held += new.histogram[k]
        if held <= room or not k:
            bins, kept = k + 1, kept + weight * new.histogram[k]
        else:
            lost += weight * new.histogram[k]
        weight *= fall
    lost += weight * (found - held)
    return best + bins * width, lost / (kept + lost)


@bare_part
def _select(
    steps: Steps,
    states: States,
    new: Successors,
    lattice: Lattice,
    i: int,
    now: int,
    row: int,
    found: int,
    best: float,
    limit: float,
    start: int,
) -> tuple[int, int, int]:
    """Keep the successors within `limit`: their number, the best one, and the lattice's end."""
    then, mask, alive, best_state = 1 - now, len(lattice.parents) - 1, 0, 0
    for slot in range(found):
        if new.costs[slot] <= limit and alive < len(states.centres):
            parent, k, entry = new.parents[slot], new.points[slot], (start + alive) & mask
            states.costs[then, alive] = new.costs[slot] - best
            if not alive or states.costs[then, alive] < states.costs[then, best_state]:
                best_state = alive
            code = states.codes[now, parent] >> steps.bits
            states.codes[then, alive] = code | (k << (62 - steps.bits))
            states.past[then, alive, 0] = steps.points[row, k]
            for lag in range(1, steps.lower.shape[1] - 1):
                states.past[then, alive, lag] = states.past[now, parent, lag - 1]
            lattice.parents[entry], lattice.points[entry] = parent, k
            new.runs[alive] = new.runs[slot]
            alive += 1
    end = start + alive
    for child in range(alive if steps.soft else 0):
        entry, run, others = (start + child) & mask, new.runs[child], end
        parent, k = lattice.parents[entry], lattice.points[entry]
        least = states.costs[then, child] + best - steps.offsets[row, k]
        mass = states.masses[now, parent]
        for state in range(run, states.ends[run]):
            if state != parent:
                excess = _branch(steps, states, i, now, state, steps.points[row, k]) - least
                if excess < steps.beam:
                    weight, other = states.masses[now, state] * math.exp(-excess), end & mask
                    lattice.parents[other], lattice.children[other] = state, child
                    lattice.points[other], lattice.shares[other] = k, weight
                    mass, end = mass + weight, end + 1
        for other in range(others, end):
            lattice.shares[other & mask] /= mass
        lattice.children[entry], lattice.shares[entry] = child, states.masses[now, parent] / mass
        states.masses[then, child] = mass
    return alive, best_state, end


@bare_part
def _normalize(
    steps: Steps, states: States, step: int, source: int, alive: int, best: int
) -> float:
    """Divide the masses by the best state's, or by the total where the paths end. Its logarithm."""
    then = 1 - (step & 1)
    total = states.masses[then, best]
    if step == len(steps.targets) - 1 or not steps.depths[source]:
        for state in range(alive):
            if state != best:
                total += states.masses[then, state] * math.exp(-states.costs[then, state])
    if total == 1:
        return 0.0
    for state in range(alive):
        states.masses[then, state] /= total
    return math.log(total)


@bare_part
def _collapse(states: States, lattice: Lattice, step: int, best: int, soft: bool) -> None:
    """Join all states into one, where nothing of the past reaches the next step."""
    then, mask, start = 1 - (step & 1), len(lattice.parents) - 1, lattice.starts[step]
    for entry in range(start, lattice.starts[step + 1] if soft else start):
        child = lattice.children[entry & mask]
        weight = states.masses[then, child] * math.exp(-states.costs[then, child])
        lattice.shares[entry & mask] *= weight
        lattice.children[entry & mask] = 0
    a, b = start & mask, (start + best) & mask
    lattice.parents[a], lattice.parents[b] = lattice.parents[b], lattice.parents[a]
    lattice.points[a], lattice.points[b] = lattice.points[b], lattice.points[a]
    lattice.shares[a], lattice.shares[b] = lattice.shares[b], lattice.shares[a]
    states.costs[then, 0], states.masses[then, 0] = 0.0, 1.0
    for lag in range(states.past.shape[2]):
        states.past[then, 0, lag] = states.past[then, best, lag]
