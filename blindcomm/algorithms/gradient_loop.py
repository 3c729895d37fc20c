"""The fast form of g <- g + mu e conj(u), for any error e, on a stack of bursts.

It works in single precision, and bursts do not affect each other. With a constant step it gives
what the plain functions of `cma`, `mma` and `lms` give. It can add to them: scaled samples, a step
that changes, a clipped error, backward passes, a stop once the cost no longer falls, and updates
that 16 symbols share.

The loop holds conj(g) with the oldest tap first, so that a regressor is a run of the samples u.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from blindcomm.algorithms.gradient_updates import (
    GROUP,
    update_by_block,
    update_by_symbol,
    update_side_by_side,
)
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_kernel, bare_part, read_only
from blindcomm.numerics.convolution import output_length
from blindcomm.numerics.lanes import (
    WIDTH,
    load,
    multiply,
    multiply_add,
    pairs,
    store,
    totals,
    zero_vectors,
)

BLOCK = 256
"""Symbols that share a step."""

# At the step that tracks best, one block's move of the taps says nothing of the next one's. So the
# step rises with their correlation, less a margin that lets it fall on a channel that stands still.
_AGILITY, _MARGIN = 0.5, 0.1
_UNCLIPPED_MARGIN = (
    4  # an error that is not clipped makes the cost curve more, far from its minimum
)


# Of one burst: the time t of its schedule, the step that moving taps ask for, and the step in use.
# Then the cost of this pass so far, that of the last one that was tested, and its gain. Last,
# the passes and the symbols that it has done of a plan, and its next mark.
_STEP_STATE = np.dtype(
    [
        (name, float)
        for name in ("time", "asked", "step", "return_rate", "cost", "cost_before", "gain")
    ]
    + [(name, int) for name in ("turns", "done", "mark")],
    align=True,
)


class StepSchedule(NamedTuple):
    """step(t) = last + (first - last) exp(-t / decay), with t in symbols that are not silence.

    While the taps keep moving one way, the step rises above that, up to `first`.
    """

    first: float
    last: float
    decay: float
    limit: float
    """Each part of the error is clipped to this size."""
    leakage: float = 0.0
    normalized: bool = False
    by_block: bool = False
    """Whether 16 symbols may share an update, where the step is small. The rule needs `moduli`."""
    age: float = 0.0
    """The time t at which it starts."""
    return_rate: float = 0.0
    """A further rate, for each symbol, at which a step that has risen falls again."""


class PassPlan(NamedTuple):
    """Passes over the outputs from `first` to `stop`, forward and backward in turn."""

    first: int
    stop: int
    passes: int = 1
    back: bool = False
    """Whether the last pass runs backward."""
    tolerance: float = 0.0
    """If above 0, a burst stops once `period` passes have lowered its cost by less than this
    share. Its outputs are then not kept."""
    period: int = 2


class GradientLoop:
    """Adapts the filters `start` (bursts, taps, sensors) on x (bursts, sensors, samples).

    Each burst is multiplied by its entry of `scales`. `marks` are the rising counts of symbols at
    which the filters are noted. With `real`, the output is the real part of the filter's. A rule
    that has a state needs a loop with one burst. With `side_by_side`, eight bursts take their
    updates by the block together, which rounds differently and takes as long for fewer.
    """

    def __init__(
        self,
        x: Array,
        scales: Array,
        sps: int,
        start: Array,
        marks: Array,
        real: bool,
        side_by_side: bool = False,
    ) -> None:
        count, taps, sensors = self._shape = start.shape
        self._scales, self._sps, self._real, self._rest = scales, sps, real, scales
        self._precision = x.real.dtype
        if x.dtype != np.complex64:
            x = np.multiply(x, scales[:, None, None], out=np.empty(x.shape, np.complex64))
            self._rest = np.ones(count)
        self._samples, size = read_only(x), taps * sensors
        # The further rows are a mask of the weights in use, and the weights of two blocks past.
        self._weights = zero_vectors(count, 4, -(-size // WIDTH)).reshape(count, 4, -1)
        self._weights[:, :, :size] = start[:, ::-1].conj().reshape(count, 1, size)
        self._weights[:, 1, :size] = 1 + 1j
        self._path = np.empty((count, len(marks), size), np.complex64)
        self._path[:, 0] = self._weights[:, 0, :size]
        columns = BLOCK + 2 * GROUP + taps // sps
        values = max(columns * sps * sensors, (size + 3) * GROUP, side_by_side * BLOCK * WIDTH)
        self._work = zero_vectors(4, -(-values // WIDTH) + 1).reshape(4, -1)
        self._side_by_side, samples = side_by_side, x.shape[2] + 2 * taps + GROUP * sps
        self._together = zero_vectors(side_by_side * samples * sensors).ravel()
        self._lanes = np.full(WIDTH if side_by_side else 1, -1)
        self._steps = zero_vectors(3).ravel()
        self._step_states: dict[StepSchedule, Array] = {}
        self.marks, self.instants = marks, np.zeros((count, len(marks)), int)
        """The output at which each burst reached each mark."""
        self.seen = 0
        """Symbols of all the passes so far, with those that a burst was spared."""
        self.passes = np.zeros(count, int)
        """The passes that each burst has taken, over any part of it."""
        self.y = np.empty((count, output_length(x.shape[2], taps, sps)), np.complex64)
        """The output at each instant, in the latest plan's last pass."""

    def run(self, rule: Any, schedule: StepSchedule, plan: PassPlan) -> None:
        """`rule` is a `Rule`. A schedule that was used before goes on from where it was."""
        if not plan.passes:
            return
        count, taps, _ = self._shape
        if (states := self._step_states.get(schedule)) is None:
            states = self._step_states[schedule] = np.zeros(count, (np.record, _STEP_STATE))
            states["time"], states["return_rate"] = schedule.age, schedule.return_rate
        states["cost_before"], states["gain"], states["turns"], states["done"] = math.inf, 1, 0, 0
        states["mark"] = self.marks.searchsorted(self.seen, "right")
        plain = not (schedule.leakage or schedule.normalized)
        limit = self._largest_block_step(schedule) if plain and schedule.by_block else 0.0
        # The first outputs of a single pass are kept, and gain from every early update.
        opening = (plan.passes == 1 and schedule.first != schedule.last) * BLOCK
        moduli = tuple(map(np.float32, rule.moduli)) if schedule.last <= limit else None
        _run(
            rule if schedule.first > limit or self.seen < opening else None,
            None if self._side_by_side else moduli,
            moduli if self._side_by_side else None,
            (*schedule[:4], limit, opening, states),
            None if plain else (schedule.leakage, schedule.normalized),
            (self._samples, self._rest, self._sps, taps, self._real),
            (*plan, self.seen),
            (self._weights, self._work, self._lanes, self._steps, self._together, self.passes),
            (self.marks, self.instants, self._path),
            self.y,
        )
        self.seen += plan.passes * (plan.stop - plan.first)

    def _largest_block_step(self, schedule: StepSchedule) -> float:
        """The step up to which updates by the block are stable.

        GROUP times the step times the largest curvature of the cost must stay below 2. That is the
        largest eigenvalue of the regressors' covariance: the samples of a symbol times the peak of
        the spectrum. Here that peak is 4 times the mean, as with 4 equal paths. Real outputs double
        it.
        """
        _, taps, sensors = self._shape
        curvature = min(4 * self._sps, 2 * taps) * sensors * (2 if self._real else 1)
        margin = 1 if math.isfinite(schedule.limit) else _UNCLIPPED_MARGIN
        return float(2 / (GROUP * curvature * margin))

    def tracks(self, schedule: StepSchedule) -> bool:
        """Whether moving taps hold the first burst's step well above this schedule's course."""
        time, asked = (self._step_states[schedule][name][0] for name in ("time", "asked"))
        return bool(asked > 2 * (schedule.last + schedule.first * math.exp(-time / schedule.decay)))

    @property
    def filters(self) -> Array:
        """(bursts, marks, taps, sensors), for x as it was given."""
        count, taps, sensors = self._shape
        scales = self._scales.astype(self._precision)
        parts = self._path.view(np.float32).reshape(count, -1) * scales[:, None]
        parts[:, 1::2] *= -1
        filters = parts.view(np.result_type(parts, np.complex64)).reshape(count, -1, taps, sensors)
        return np.asarray(filters[:, :, ::-1])


@bare_kernel
def _run(
    by_symbol: Any,
    by_block: Any,
    side_by_side: Any,
    schedule: tuple[float, float, float, float, float, int, Array],
    extras: tuple[float, bool] | None,
    signal: tuple[Array, Array, int, int, bool],
    plan: tuple[int, int, int, bool, float, int, int],
    state: tuple[Array, Array, Array, Array, Array, Array],
    notes: tuple[Array, Array, Array],
    y: Array,
) -> None:
    """The first three are for the kinds of update, and None for one that need not be compiled.

    `lanes` holds the bursts that go through their blocks together, or -1. One that has settled
    makes room for the next, which can join since passes are tested in pairs.
    """
    largest, smallest, decay, limit, block_step, opening, states = schedule
    x, scales, sps, taps, real = signal
    origin, stop, passes, back, tolerance, period, seen = plan
    weights, work, lanes, steps, together, taken = state
    marks, instants, path = notes
    length, hop, size, u = stop - origin, sps * x.shape[1], path.shape[2], work[0]
    margin, falls, waiting, offset = taps // sps + GROUP + WIDTH + 3, largest != smallest, 0, 0
    while True:
        new, lead = waiting, -1
        for lane in range(len(lanes)):
            if lanes[lane] < 0 and waiting < len(y):
                lanes[lane], waiting = waiting, waiting + 1
            lead = lanes[lane] if lanes[lane] >= 0 else lead
        if lead < 0:
            return
        turns, done = states[lead].turns, states[lead].done
        backward, count = (passes - 1 - turns + back) & 1, length - offset
        # A block ends at a mark, unless all passes must be cut alike, to be compared.
        to_mark = BLOCK if tolerance else marks[states[lead].mark] - seen - done
        count = count if count < to_mark else to_mark
        count = count if count < BLOCK else BLOCK
        first = origin + (length - offset - count if backward else offset)
        for lane in range(len(lanes)):
            own, step = states[lanes[lane]], largest
            if falls:
                step = smallest + (largest - smallest) * math.exp(-own.time / decay)
                step = step if step > own.asked else own.asked if own.asked < largest else largest
            shared = by_symbol is None or (step <= block_step and seen + own.done >= opening)
            own.step, steps[lane] = step, complex(step, step) if shared and lanes[lane] >= 0 else 0
        if side_by_side is not None:
            _interleave(x, scales, lanes, new, together[(taps - 1) * x.shape[1] * WIDTH :])
            given = (
                (steps, np.float32(limit), real, falls),
                (hop, size),
                together[first * hop * WIDTH :],
            )
            update_side_by_side(side_by_side, *given, weights, lanes, work[1:], count)
        for lane, burst in enumerate(lanes):
            if burst < 0:
                continue
            own = states[burst]
            shared = steps[lane].real > 0
            outputs = y[burst, first : first + count]
            settings = (np.float32(own.step), np.float32(limit), real)
            kept = count * (own.turns == passes - 1)
            if side_by_side is not None and shared:
                cost, energy = steps[WIDTH + lane], steps[2 * WIDTH + lane]
                own.cost = own.cost + cost.real + cost.imag
                power = (energy.real + energy.imag) / (count * hop)
                for n in range(kept):
                    outputs[n] = work[1, np.uint64(n * WIDTH + lane)]
            else:
                columns, oldest = (count + margin) & -WIDTH, (first - 2) * sps - taps + 1
                power = _gather(x[burst], oldest, sps, columns, shared, scales[burst], u)
            if by_block is not None and shared:
                # Whole groups are written, so outputs go straight to y only where they have room.
                straight = (kept > 0) & (not backward) & (offset + count + GROUP <= length)
                shape, out = (columns, hop, size), y[burst, first:] if straight else work[1]
                own.cost += update_by_block(
                    by_block, settings, shape, u, weights[burst, 0], work[2], out, count
                )
                for n in range(0 if straight else kept):
                    outputs[n] = work[1, n]
            if by_symbol is not None and not shared:
                own.cost += update_by_symbol(
                    by_symbol,
                    settings,
                    extras,
                    (first, hop, size),
                    u,
                    weights[burst],
                    work[2:],
                    outputs,
                )
            if falls:
                own.time += count * (4 * power if power < 0.25 else 1.0)
                rise = _AGILITY * (_persistence(weights[burst]) - _MARGIN) / BLOCK - own.return_rate
                if offset or not own.done:  # where a pass turns round, the same samples come twice
                    own.asked = own.step * math.exp(rise * count)
            own.done += count
            if offset + count == length:
                own.turns, taken[burst] = own.turns + 1, taken[burst] + 1
                if tolerance > 0 and own.turns % period == 0:
                    # Gains that shrink slowly add up to much, as on a channel with a deep notch.
                    gain = 1 - own.cost / own.cost_before
                    if not gain > (tolerance / 4 if gain > own.gain / 2 else tolerance):
                        own.turns, own.done = passes, passes * length
                    own.cost_before, own.gain = own.cost, gain
                own.cost, lanes[lane] = 0.0, -1 if own.turns == passes else burst
            while own.mark < len(marks) and marks[own.mark] <= seen + own.done:
                instants[burst, own.mark] = first if backward else first + count - 1
                now, noted = weights[burst, 0], path[burst, own.mark]
                for k in range(size):
                    noted[k] = now[k]
                own.mark += 1
        offset = (offset + count) % length


@bare_part
def _interleave(x: Array, scales: Array, lanes: Array, new: int, together: Array) -> None:
    """Put the lanes' bursts from number `new` on in their places, by time and sensor, scaled."""
    stride, any_new = x.shape[1] * WIDTH, False
    for burst in lanes:
        any_new |= burst >= new
    for first in range(0, x.shape[2] * any_new, BLOCK):
        for lane, burst in enumerate(lanes):
            for sensor in range(x.shape[1] if burst >= new else 0):
                source, scale = x[burst, sensor, first : first + BLOCK], np.float32(scales[burst])
                target = together[first * stride + sensor * WIDTH + lane :]
                for n in range(len(source)):
                    target[np.uint64(n * stride)] = complex(
                        source[n].real * scale, source[n].imag * scale
                    )


@bare_part
def _gather(
    x: Array, first: int, sps: int, columns: int, by_row: bool, scale: float, u: Array
) -> float:
    """Put `columns` symbol periods from sample `first` on into u, scaled; returns their power.

    `by_row` gives each sampling phase and sensor a row. Otherwise they come in turn.
    """
    sensors, samples = x.shape
    rows, inside = sps * sensors, first >= 0 and first + columns * sps <= samples
    for k in range(0 if inside else rows * columns):
        u[k] = 0
    for row in range(rows):
        start, low, high = first + row // sensors, 0, columns
        if not inside:
            low, high = -(start // sps), -((start - samples) // sps)
            low, high = low if low > 0 else 0, high if high < columns else columns
        at, stride = (row * columns + low, 1) if by_row else (row + low * rows, rows)
        source, target = x[row % sensors, start + low * sps :], u[at:]
        for n in range(high - low):
            target[np.uint64(n * stride)] = source[np.uint64(n * sps)]
    factor = pairs(np.float32(scale), np.float32(scale))
    even = odd = pairs(np.float32(0), np.float32(0))
    for k in range(0, rows * columns, WIDTH):
        values = multiply(load(u, k), factor)
        store(u, k, values)
        even, odd = odd, multiply_add(values, values, even)
    energies = totals(even, odd)
    return (energies.real + energies.imag) / (rows * columns)  # type: ignore[no-any-return]


@bare_part
def _persistence(weights: Array) -> float:
    """The correlation between the taps' moves in the last two blocks, which rows 2 and 3 note."""
    along = size = pairs(np.float32(0), np.float32(0))
    minus, length = pairs(np.float32(-1), np.float32(-1)), weights.shape[1]
    for k in range(0, length, WIDTH):
        now, last = load(weights, k), load(weights, 2 * length + k)
        new = multiply_add(last, minus, now)
        old = multiply_add(load(weights, 3 * length + k), minus, last)
        along = multiply_add(new, old, along)
        size = multiply_add(new, new, multiply_add(old, old, size))
        store(weights, 2 * length + k, now)
        store(weights, 3 * length + k, last)
    sums = totals(along, size)
    return 2 * sums.real / (sums.imag + 1e-30)  # type: ignore[no-any-return]
