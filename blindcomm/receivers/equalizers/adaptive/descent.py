"""What the gradient equalizers share: their steps and passes, by default and as published."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from blindcomm.algorithms.gradient_loop import GradientLoop, PassPlan, StepSchedule
from blindcomm.algorithms.gradient_updates import REGULARIZER, Rule
from blindcomm.inputs.options import Options
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.convolution import regressor_rows
from blindcomm.receivers.common.passes import run_in_pieces, snapshot_marks
from blindcomm.receivers.contract import Estimate, Trajectory
from blindcomm.receivers.equalizers.adaptive.base import (
    PREPARATION,
    AdaptiveEqualizer,
    Task,
    starts,
)
from blindcomm.receivers.stacks import Estimates

MOST_PASSES = 400
# A short burst is searched with this share of the first step, which then falls within so many
# symbols for each weight. With the whole first step, QPSK at 5 dB had a tenth more errors.
_SEARCH_STEP, _FALLING_SYMBOLS = 0.45, 270
# After a search, a step that tracks falls at this share of the schedule's rate. With 0, still
# channels lost 3 dB of ISI in 400 symbols; with 0.5, moving ones lost 0.5 dB of SINR.
_RETURN_SHARE = 0.3
_TEST_SYMBOLS = 150  # a weight. Over fewer, a slow escape from a saddle point looks like rest
_LEAST_WEIGHTS = 12  # a short filter is no quicker where one direction of its input is weak
_MOST_SIDE_BY_SIDE = 1 << 13  # samples of a burst; eight longer ones do not stay in the cache

DESCENT = (
    f"{PREPARATION}; passes forward and backward until the filter has settled; a step that falls "
    "with time and rises while the channel moves; a clipped error; and, where the step is small, "
    "one update for every 16 symbols"
)
"""What every default gradient equalizer adds, in the words of `default_adds`."""


class StepSizes(NamedTuple):
    """What suits a cost: steps times the number of weights, and the symbols that a weight needs."""

    first: float
    last: float
    symbols: float
    limit: float = 2.0
    """The size at which an error is clipped."""
    tolerance: float = 0.0
    """The share by which 150 symbols a weight must lower the cost to be worth as many more. With
    0, all passes are taken."""
    by_block: bool = False
    """Whether 16 symbols may share an update. The errors of CMA and MMA can."""

    def needed(self, weights: int) -> float:
        return self.symbols * max(weights, _LEAST_WEIGHTS)

    def passes(self, weights: int, length: int) -> int:
        return min(math.ceil(self.needed(weights) / length), MOST_PASSES)


def modulus_steps(alphabet: Alphabet) -> StepSizes:
    """A dense alphabet keeps the error large at the solution too, so it takes many small steps."""
    if alphabet.constant_modulus:
        return StepSizes(0.2, 0.008, 2000, tolerance=0.02, by_block=True)
    if alphabet.bits < (3 if alphabet.real else 5):
        return StepSizes(0.06, 0.002, 6000, by_block=True)
    return StepSizes(0.06, 0.0005, 16000, by_block=True)


class StepOptions(Options):
    """The options of an update g <- (1 - step leakage) g + step e conj(u)."""

    step: float | None = Field(None, gt=0)
    """A fixed step, for samples of unit power; with `textbook`, for the samples as they are. By
    default it falls, unless the channel moves, and with `textbook` it is a small constant."""
    normalized: bool = False
    """Divide the step by the regressor's energy at each symbol."""
    leakage: float = Field(0.0, ge=0, le=1)
    """Shrinks the taps as noise of this power would, against samples of unit power."""

    def schedule(
        self, sizes: StepSizes, weights: int, real: bool, updates: float, textbook: bool = False
    ) -> StepSchedule:
        """The steps for a stage of so many updates."""
        size = max(weights, 4) * (2 if real else 1) / (weights if self.normalized else 1)
        extras = self.leakage, self.normalized, sizes.by_block and not textbook
        if self.step is not None or textbook:
            step = self.step or math.sqrt(sizes.first * sizes.last) / size
            return StepSchedule(step, step, 1.0, math.inf, *extras)
        decay = min(max(updates / 6, sizes.needed(weights) / 25), sizes.needed(weights) / 3)
        return StepSchedule(sizes.first / size, sizes.last / size, decay, sizes.limit, *extras)

    def published_inputs(self, x: Array, taps: int, sps: int, step: float) -> tuple[Array, Array]:
        """The regressors U of one burst, and the step mu at each."""
        U = regressor_rows(x.astype(complex), taps, sps)
        if not self.normalized:
            return U, np.full(len(U), step)
        return U, step / (REGULARIZER * U.shape[1] + np.vecdot(U, U).real)


class GradientEqualizer(StepOptions, AdaptiveEqualizer):
    """An FIR filter adapted by a stochastic gradient."""

    def as_published(
        self,
        task: Task,
        sizes: StepSizes,
        recursion: Callable[..., Any],
        state: Any,
        *constants: Any,
    ) -> tuple[Estimate, Any]:
        """One burst through `recursion(U, state, mu, *constants, leakage)`, and its last state."""
        passes = self.passes or 1
        step = self.schedule(sizes, task.weights, task.real, 0, True).first
        U, mu = self.published_inputs(task.x[0], task.taps, task.layout.sps, step)
        y, path, state = run_in_pieces(
            lambda part, state: recursion(U[part], state, mu[part], *constants, self.leakage),
            state,
            [range(task.length)] * passes,
            snapshot_marks(passes * task.length),
            task.taps,
        )
        return Estimate(y, diagnostics={"passes": passes}, trajectory=path), state

    def textbook_descent(
        self, task: Task, rule: Any, sizes: StepSizes, recursion: Callable[..., Any] | None
    ) -> Estimates:
        """One cost with a constant step. The constants of its plain `recursion` are the rule's."""
        if recursion and task.x.dtype != np.complex64:
            bursts = task.each_burst()
            runs = [
                self.as_published(one, sizes, recursion, starts(one, True).ravel(), *rule)
                for one in bursts
            ]
            return Estimates.of([estimate for estimate, _ in runs])
        loop = self.make_loop(task, passes := self.passes or 1)  # the same, in single precision
        schedule = self.schedule(sizes, task.weights, task.real, 0, True)
        for _ in range(passes):
            loop.run(in_single_precision(rule), schedule, PassPlan(0, task.length))
        return outputs_of(loop)

    def make_loop(
        self, task: Task, passes: int, output: int = 0, side_by_side: bool = False
    ) -> GradientLoop:
        start, marks = starts(task, passes == 1, output), snapshot_marks(passes * task.length)
        return GradientLoop(
            task.x, task.scales, task.layout.sps, start, marks, task.real, side_by_side
        )

    def descend(self, task: Task, rule: Rule, sizes: StepSizes, output: int = 0) -> Estimates:
        """The default: follow one cost through all passes.

        Where that is many passes, the step is first held until the cost no longer falls, which
        shows that the filter has settled. Then it falls quickly, and the last pass runs forward.
        """
        length, weights, rule = task.length, task.weights, in_single_precision(rule)
        falling = max(round(_FALLING_SYMBOLS * max(weights, _LEAST_WEIGHTS) / length), 3) | 1
        search = (sizes.passes(weights, length) - falling) // 2 * 2
        staged = sizes.tolerance and search >= 6 and not (self.passes or self.step)
        passes = (
            search + falling if staged else self.passes or max(2, sizes.passes(weights, length))
        )
        schedule = self.schedule(sizes, weights, task.real, passes * length)
        # A sweep's bursts come in single precision. How many there are must change no result.
        in_a_sweep = task.x.real.dtype == np.float32 and task.x[0].size <= _MOST_SIDE_BY_SIDE
        loop = self.make_loop(task, passes, output, in_a_sweep and self.single_output)
        if staged:
            step = _SEARCH_STEP * schedule.first
            symbols = _TEST_SYMBOLS * max(weights, _LEAST_WEIGHTS)
            period = 2 * max(round(symbols / length / 2), 1)
            plan = PassPlan(
                0, length, search, True, sizes.tolerance * period * length / symbols, period
            )
            loop.run(rule, schedule._replace(first=step, last=step), plan)
            # The step is twice the last after 60% of the updates.
            decay, passes = 0.6 * falling * length / math.log(step / schedule.last), falling
            age, rate = -decay * math.log(_SEARCH_STEP), _RETURN_SHARE / decay
            schedule = schedule._replace(decay=decay, age=age, return_rate=rate)
        loop.run(rule, schedule, PassPlan(0, length, passes))
        return outputs_of(loop)


def in_single_precision(rule: Any) -> Any:
    """A rule whose constants do not draw the fast loop into double precision."""
    return rule._make(np.float32(value) if isinstance(value, float) else value for value in rule)


def outputs_of(loop: GradientLoop) -> Estimates:
    path = Trajectory(loop.marks, loop.filters[:, :, None], loop.instants)
    diagnostics = [{"passes": passes} for passes in loop.passes.tolist()]
    return Estimates(loop.y[:, None], trajectory=path, diagnostics=diagnostics)
