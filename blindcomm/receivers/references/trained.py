"""What the trained equalizers share: the training symbols, the delay, and the estimate."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from blindcomm.algorithms.lms import LmsError
from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, active_power, energy, stack_parts
from blindcomm.numerics.convolution import output_length, windows
from blindcomm.receivers.common.filter_length import Taps, choose_taps
from blindcomm.receivers.common.initial_filters import InitOption
from blindcomm.receivers.common.passes import Passes, blew_up, snapshot_marks
from blindcomm.receivers.common.published import Published
from blindcomm.receivers.contract import Estimate, Layout, Observation, Trajectory
from blindcomm.receivers.references.base import Reference, Truth, check_alphabets

_SYMBOLS_PER_WEIGHT = 30
_DELAY_SYMBOLS_PER_WEIGHT = 8


@dataclass(frozen=True, eq=False)
class Training:
    """The training of one source's filter."""

    x: Array
    scale: float
    """What brings x to unit power; 1 with `textbook`."""
    sps: int
    start: Array
    """The first filter (taps, sensors), for `scale * x`."""
    rule: LmsError
    known: int
    """The number of training symbols."""
    real: bool
    """Whether only the output's real part is kept."""
    passes: list[range]
    """The outputs of each pass: the training's, and at last the whole burst's."""
    marks: Array


class TrainedReference(InitOption, Published, Reference):
    """A linear filter for each source that learns from known symbols, then from its decisions.

    It is told neither the channel nor the noise level. The training symbols are not scored.
    """

    weakest_mode: ClassVar[float] = 1e-3
    """The least eigenvalue of the regressors' covariance, over the mean, that it learns."""

    taps: Taps = None
    """Samples at each sensor. By default 9 to 15 symbols' worth, and fewer in a short burst."""
    training: int | None = Field(None, ge=1)
    """Known symbols at the burst's start. By default 30 a weight, and at most a quarter of it."""
    passes: Passes = None
    """All but the last go over the training symbols alone. By default enough to converge."""
    delay: int | None = Field(None, ge=0, le=100_000)
    """Of the output, in symbols. By default the one that fits the training symbols best."""

    @abstractmethod
    def default_passes(self, weights: int, training: int) -> int: ...

    @abstractmethod
    def learn(self, setup: Training) -> tuple[Array, Trajectory]:
        """The last pass's outputs, and the filters at each mark."""

    def check(self, layout: Layout) -> None:
        check_alphabets(self.name, layout)
        self.initial_filters(layout, layout.sources)
        length = output_length(layout.samples, choose_taps(self.taps, layout), layout.sps)
        if (self.training or 0) >= layout.symbols:
            raise InputError(
                f"{self.training:,} training symbols leave nothing of the burst to score"
            )
        if (self.delay or 0) + self._training(layout) > length:
            raise InputError(f"with a delay of {self.delay} the training would outlast the burst")

    def _training(self, layout: Layout) -> int:
        wanted = _SYMBOLS_PER_WEIGHT * max(choose_taps(self.taps, layout) * layout.sensors, 4)
        return self.training or max(min(wanted, layout.symbols // 4), 1)

    def receive_informed(self, observation: Observation, truth: Truth) -> Estimate:
        layout, x = observation.layout, truth.corrected(observation.samples)
        taps, count = choose_taps(self.taps, layout), truth.burst.symbols.shape[1]
        known = truth.burst.symbols[:, : self._training(layout)].astype(complex)
        training, length = known.shape[1], output_length(layout.samples, taps, layout.sps)
        scale = 1.0 if self.textbook else float(active_power(x).mean() or 1.0) ** -0.5
        usual = 1 if self.textbook else self.default_passes(taps * len(x), training)
        training_passes = (self.passes or usual) - 1
        given = self.initial_filters(layout, layout.sources)
        starts = np.zeros((len(known), taps, len(x)), complex) if given is None else given / scale
        marks = snapshot_marks(training_passes * training + length)
        outputs, paths, delays = [], [], []
        for alphabet, symbols, start in zip(layout.alphabets, known, starts, strict=True):
            delay = self.delay
            if delay is None:
                delay = self._best_delay(x, symbols, alphabet, taps, layout.sps, length - count)
            targets = np.full(max(length, delay + count), np.inf, complex)
            targets[delay : delay + count], targets[delay : delay + training] = np.nan, symbols
            rule = LmsError(targets, alphabet.grid)
            passes = [range(delay, delay + training)] * training_passes + [range(length)]
            setup = Training(
                x, scale, layout.sps, start, rule, training, alphabet.real, passes, marks
            )
            y, trajectory = self.learn(setup)
            outputs.append(y)
            paths.append(trajectory.filters.real if layout.real else trajectory.filters)
            delays.append(delay)
        y, path = np.array(outputs), np.concatenate(paths, axis=1)
        diverged = blew_up(y, path)
        y = np.full(y.shape, np.nan) if diverged else y * _unbiasing(y, layout, delays, known)
        return Estimate(
            y.real if layout.real_sources else y,
            None if diverged else path[-1],
            status="diverged" if diverged else "converged",
            diagnostics={"training_symbols": training, "passes": training_passes + 1},
            trajectory=replace(trajectory, filters=path),
            delays=np.array(delays),
        )

    def _best_delay(
        self, x: Array, known: Array, alphabet: Alphabet, taps: int, sps: int, most: int
    ) -> int:
        """The delay, up to `most`, at which a filter can learn the known symbols best."""
        count = min(len(known), max(_DELAY_SYMBOLS_PER_WEIGHT * taps * len(x), 256))
        rows = windows(x[:, : (count + most + 1) * sps], taps, sps)[:count].reshape(count, -1)
        if alphabet.real and np.iscomplexobj(rows):
            rows = stack_parts(rows, 1)
        return int(_delay_errors(rows, known, min(most, count // 2), self.weakest_mode).argmin())


def _delay_errors(rows: Array, known: Array, most: int, ridge: float) -> Array:
    """The relative error of a least-squares filter on the rows, for each delay up to `most`.

    It is the leave-one-out error, so that a short training cannot flatter a fit. A delay d leaves
    out the first d rows, since their symbols came before the training and need not be silence.
    """
    targets = windows(known[None, : len(rows)], most + 1, 1)[: len(rows), :, 0]
    rows = rows.astype(np.result_type(rows, float))
    vectors, values, _ = np.linalg.svd(rows, full_matrices=False)
    # The residual of targets t is M t, with M = I - B B^H. Without the first d rows, M becomes its
    # Schur complement, and so loses the first d columns of its Cholesky factor.
    basis = vectors * (values / np.sqrt(values**2 + ridge * np.mean(values**2) + 1e-300))
    columns = np.eye(len(rows), most + 1) - basis @ basis[: most + 1].conj().T
    factor = columns @ np.linalg.inv(np.linalg.cholesky(columns[: most + 1])).conj().T
    residuals = targets - basis @ (basis.conj().T @ targets)
    residuals = residuals - factor @ np.triu(factor.conj().T @ targets, 1)
    diagonals = 1 - energy(basis).sum(axis=1)[:, None] - energy(factor).cumsum(1) + energy(factor)
    errors = np.tril(energy(residuals / diagonals.clip(1e-9))).sum(axis=0)
    return np.asarray(errors / (energy(targets).sum(axis=0) + 1e-300))


def _unbiasing(y: Array, layout: Layout, delays: list[int], known: Array) -> Array:
    """The gains (sources, 1) that undo an MMSE filter's shrinking, which is also its power."""
    gains = np.ones((len(y), 1))
    for source, delay in enumerate(delays):
        values = y[source, delay + known.shape[1] : layout.symbols]
        if len(values):
            errors = energy(values - layout.alphabets[source].decide(values))
            gains[source] = 1 / max(1 - errors.mean(), 0.5)
    return gains
