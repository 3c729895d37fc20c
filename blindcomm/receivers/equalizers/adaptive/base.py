"""What the blind sample-by-sample equalizers share: options, input, start, steps and passes."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from blindcomm.algorithms.gradient_loop import GradientLoop, PassPlan, StepSchedule
from blindcomm.algorithms.gradient_updates import REGULARIZER, Rule
from blindcomm.dsp.sync.correction import Carrier
from blindcomm.inputs.options import Options
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, active_power, energy
from blindcomm.numerics.convolution import apply_filters, output_length, regressor_rows
from blindcomm.receivers.common.filter_length import Taps, choose_taps
from blindcomm.receivers.common.initial_filters import InitOption
from blindcomm.receivers.common.passes import (
    Passes,
    blew_up,
    diverged,
    run_in_pieces,
    snapshot_marks,
)
from blindcomm.receivers.common.pipeline import Pipeline
from blindcomm.receivers.common.published import Published
from blindcomm.receivers.contract import Estimate, Layout, Observation, Trajectory
from blindcomm.receivers.stacks import Estimates, Observations

_MOST_SMOOTHED_WEIGHTS = 512
_WEAK_DIRECTION, _DEAD_SENSOR = 0.1, 1e-4  # of the mean power
_LEAST_SYMBOLS, _SYMBOLS_PER_WEIGHT = 512, 8  # that the start's statistics are taken from

PREPARATION = (
    "samples scaled to unit power; a start on the strongest sensor, less its part in the noise "
    "subspace; for real alphabets, carrier removal and an output that is the filter's real part"
)
"""What every default here adds before the recursion starts, in the words of `default_adds`."""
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


class Task(NamedTuple):
    """A stack of bursts as a recursion sees it."""

    x: Array
    """(bursts, sensors, samples), over their conjugates for a widely linear filter."""
    power: Array
    """Of each row of x. With `textbook` it is taken to be 1, so nothing is known ahead of time."""
    taps: int
    layout: Layout
    textbook: bool = False
    init: Array | None = None
    """The user's first filters (outputs, taps, rows of x)."""

    def each_burst(self) -> list["Task"]:
        pairs = zip(self.x[:, None], self.power[:, None], strict=True)
        return [self._replace(x=x, power=power) for x, power in pairs]

    @property
    def scales(self) -> Array:
        """What brings each burst to unit power."""
        power = self.power.mean(axis=1)
        return np.asarray(1 / np.sqrt(np.where(power, power, 1)))

    @property
    def real(self) -> bool:
        """Whether only the output's real part is kept."""
        return self.layout.real or (self.layout.real_sources and not self.textbook)

    @property
    def weights(self) -> int:
        return int(self.taps * self.x.shape[1])

    @property
    def length(self) -> int:
        """Outputs in one pass."""
        return output_length(self.layout.samples, self.taps, self.layout.sps)

    @property
    def lead(self) -> int:
        """Outputs that pass before the filter is full."""
        return self.taps // self.layout.sps

    @property
    def alphabets(self) -> list[Alphabet]:
        """The different constellations among the sources, the smallest first."""
        kinds = dict.fromkeys(kind for kind in self.layout.alphabets if kind.discrete)
        return sorted(kinds, key=lambda kind: kind.bits)

    @property
    def alphabet(self) -> Alphabet:
        """The alphabet to aim at: the densest of those that are sub-Gaussian, if any is."""
        return max(self.layout.alphabets, key=lambda kind: (kind.kurtosis < 0, kind.dispersion))


class AdaptiveEqualizer(InitOption, Published, Pipeline):
    """An FIR filter that is adapted at each symbol, from a spike in its middle."""

    single_output = True
    linear: ClassVar[bool] = True
    """Whether the outputs are those of the filters alone."""

    taps: Taps = None
    """Samples at each sensor. By default 9 to 15 symbols' worth, and fewer in a short burst."""
    passes: Passes = None
    """Runs over the burst; the last gives the output. By default enough to settle, or 1 with
    `textbook`."""
    widely_linear: bool = False
    """Filter the samples' conjugates too, which undoes IQ imbalance. Real alphabets always do."""
    carrier: Carrier = "track"
    """Phase recovery: `track`, decision-directed `loop`, blind phase `search`, `fixed`, `none`."""

    @abstractmethod
    def learn(self, task: Task) -> Estimates:
        """Run the recursion: the last pass's outputs, the trajectory and the diagnostics."""

    def check(self, layout: Layout) -> None:
        choose_taps(self.taps, layout)
        self._init(layout)

    def removes_carrier(self) -> bool:
        return not self.textbook

    def make_task(self, observations: Sequence[Observation]) -> Task:
        stack = Observations.of(observations)
        layout, x = stack.layout, stack.samples
        x = np.concatenate([x, x.conj()], axis=1) if self._is_wide(layout) else x
        power = np.ones(x.shape[:2]) if self.textbook else active_power(x)
        return Task(
            x, power, choose_taps(self.taps, layout), layout, self.textbook, self._init(layout)
        )

    def outputs(
        self, observations: Observations, rngs: Sequence[np.random.Generator]
    ) -> Sequence[Estimate]:
        task, layout = self.make_task(observations), observations.layout
        raw = self.learn(task)
        assert raw.trajectory is not None
        path = raw.trajectory.filters
        kind = "widely_linear_filters" if self._is_wide(layout) else "filters"
        lost, filters = blew_up(raw.symbols, path), path[:, -1].real if layout.real else path[:, -1]
        filters = filters.astype(np.result_type(filters, float))
        symbols = raw.symbols.real.copy() if task.real else raw.symbols
        fields: dict[str, Any] = {kind: filters if self.linear else None}
        raw = replace(raw, symbols=symbols, **fields)
        if not lost.any():
            return raw
        return [
            diverged(one.symbols, one.trajectory, self.textbook) if is_lost else one
            for one, is_lost in zip(raw, lost, strict=True)
        ]

    def receive_batch(
        self, observations: Sequence[Observation], rngs: Sequence[np.random.Generator]
    ) -> Sequence[Estimate]:
        estimates = super().receive_batch(observations, rngs)
        on_an_axis = observations[0].layout.stacked and self.textbook
        return list(map(_with_real_axis, estimates)) if on_an_axis else estimates

    def _is_wide(self, layout: Layout) -> bool:
        real = layout.real or (layout.real_sources and not self.textbook)
        return self.widely_linear and not real

    def _init(self, layout: Layout) -> Array | None:
        """A widely linear filter starts with nothing on the conjugates, unless that is given."""
        outputs, wide = 1 if self.single_output else layout.sources, self._is_wide(layout)
        if wide and np.shape(self.init)[1:][-1:] == (2 * layout.sensors,):
            return self.initial_filters(replace(layout, sensors=2 * layout.sensors), outputs)
        given = self.initial_filters(layout, outputs)
        return np.concatenate([given, 0 * given], 2) if wide and given is not None else given


def _with_real_axis(estimate: Estimate) -> Estimate:
    """Turn a trajectory as the output was turned, as a real source is scored on the real part."""
    if estimate.filters is None or (path := estimate.trajectory) is None:
        return estimate
    turns = np.exp(1j * np.angle(np.sum(estimate.filters * path.filters[-1].conj(), axis=(1, 2))))
    return replace(estimate, trajectory=replace(path, filters=path.filters * turns[:, None, None]))


def starts(task: Task, causal: bool, output: int = 0) -> Array:
    """Filters (bursts, taps, rows) for the scaled samples.

    By default that is a spike in the middle, on the sensor that has this output's rank in power.
    Unless the run is causal, the spike loses its part in directions that hold next to no signal.
    That part would let noise through, and a gradient takes longest to remove it. The textbook's
    spike is 1, on the first sensor for the first output.
    """
    layout, (count, rows, _), bursts = task.layout, task.x.shape, np.arange(len(task.x))
    if task.init is not None:
        return _given(task, np.tile(task.init[output], (count, 1, 1)))
    power = task.power[:, : layout.sensors] / (task.power.mean(axis=1, keepdims=True) + 1e-300)
    sensors = np.argsort(-power, axis=1, kind="stable")[:, output % layout.sensors]
    sensors = np.where(power[bursts, sensors] > _DEAD_SENSOR, sensors, power.argmax(axis=1))
    spikes = 1 / np.sqrt(np.maximum(power[bursts, sensors], _DEAD_SENSOR)) + 0j
    if task.real and not layout.real:
        # Turn the sensor so that its real part holds as much signal as it can.
        own = task.x[bursts, sensors].astype(complex)
        spikes *= np.exp(-0.5j * np.angle(np.vecdot(own.conj(), own)))
    filters = np.zeros((count, task.taps, rows), complex)
    filters[bursts, task.taps // 2, sensors] = spikes
    if causal or task.textbook or rows * layout.sps == 1 or task.weights > _MOST_SMOOTHED_WEIGHTS:
        return filters
    matrices = _covariances(_loudest(task), task.taps, layout.sps)
    targets = matrices @ filters.reshape(count, -1, 1)
    weak = _WEAK_DIRECTION * matrices.trace(axis1=1, axis2=2).real / task.weights + 1e-290
    matrices.reshape(count, -1)[:, :: task.weights + 1] += weak[:, None]
    return np.asarray(np.linalg.solve(matrices, targets).reshape(filters.shape))


def _given(task: Task, init: Array) -> Array:
    """The user's filter, which by default is scaled to give an output of unit power."""
    if task.textbook:
        return init
    init, x = init / np.abs(init).max(), _loudest(task) * task.scales[:, None, None]
    y = apply_filters(init[:, None], x, task.layout.sps)
    power = energy(y.real if task.real else y).sum(axis=2) * task.layout.sps / x.shape[2]
    return np.asarray(init / np.sqrt(np.maximum(power, _DEAD_SENSOR))[:, None])


def _loudest(task: Task) -> Array:
    """Each burst's stretch with the most power, of a length that is enough for statistics."""
    size = max(_LEAST_SYMBOLS, _SYMBOLS_PER_WEIGHT * task.weights) * task.layout.sps
    if (count := task.x.shape[2] // size) <= 2:
        return task.x
    stretches = task.x[:, :, : count * size].reshape(len(task.x), -1, count, size)
    loudest = np.vecdot(stretches, stretches).real.sum(axis=1).argmax(axis=1)
    return stretches[np.arange(len(loudest)), :, loudest]


def _covariances(x: Array, taps: int, sps: int) -> Array:
    """U^H U (bursts, weights, weights) of the regressors of x (bursts, sensors, samples)."""
    bursts, sensors, samples = x.shape
    sums = np.empty((bursts, 2, taps, sps, sensors, sensors), complex)
    for lag, phase in np.ndindex(taps, sps):
        later = x[:, :, None, phase + lag :: sps]
        earlier = x[:, None, :, phase : max(samples - lag, 0) : sps]
        sums[:, 0, lag, phase] = np.vecdot(later, earlier)
    sums[:, 1] = sums[:, 0].conj().mT
    return sums.reshape(bursts, -1).take(_places(taps, sps, sensors), axis=1)


@lru_cache(16)
def _places(taps: int, sps: int, sensors: int) -> Array:
    """Where each entry of U^H U is among the sums of `_covariances`."""
    i, m, j, n = np.indices((taps, sensors, taps, sensors))
    index = ((i > j).astype(int), abs(i - j), -np.maximum(i, j) % sps, m, n)
    places = np.ravel_multi_index(index, (2, taps, sps, sensors, sensors))
    return np.asarray(places).reshape(taps * sensors, -1)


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
