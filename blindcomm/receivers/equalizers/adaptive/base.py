"""What the blind sample-by-sample equalizers share: their options, their input and their start."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from blindcomm.dsp.sync.correction import Carrier
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, active_power, energy
from blindcomm.numerics.convolution import apply_filters, output_length
from blindcomm.receivers.common.filter_length import Taps, choose_taps
from blindcomm.receivers.common.initial_filters import InitOption
from blindcomm.receivers.common.passes import Passes, blew_up, diverged
from blindcomm.receivers.common.pipeline import Pipeline
from blindcomm.receivers.common.published import Published
from blindcomm.receivers.contract import Estimate, Layout, Observation
from blindcomm.receivers.stacks import Estimates, Observations

_MOST_SMOOTHED_WEIGHTS = 512
_WEAK_DIRECTION, _DEAD_SENSOR = 0.1, 1e-4  # of the mean power
_LEAST_SYMBOLS, _SYMBOLS_PER_WEIGHT = 512, 8  # that the start's statistics are taken from

PREPARATION = (
    "samples scaled to unit power; a start on the strongest sensor, less its part in the noise "
    "subspace; for real alphabets, carrier removal and an output that is the filter's real part"
)
"""What every default here adds before the recursion starts, in the words of `default_adds`."""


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
