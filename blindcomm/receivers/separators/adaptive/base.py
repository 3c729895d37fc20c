"""The online separators of instantaneous mixtures: their start and their run."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from blindcomm.algorithms.online_separation import Form, adapt
from blindcomm.numerics.arrays import Array, gaussian
from blindcomm.numerics.whitening import Whitening, nearest_unitary
from blindcomm.receivers.contract import Estimate, Observation, Trajectory
from blindcomm.receivers.separators.adaptive.learner import (
    LEARNING,
    WINDOW,
    Learner,
    Plan,
    causal_stretches,
    diverged,
    run_passes,
)
from blindcomm.receivers.separators.adaptive.nonlinearities import (
    Curve,
    Nonlinearity,
    Rule,
    resolved,
)
from blindcomm.receivers.separators.base import white_start
from blindcomm.receivers.separators.identifiability import mixed_outputs
from blindcomm.receivers.separators.snapshots import Snapshots


class OnlineSeparator(Learner):
    """A matrix adapted from a random rotation. Its diagnostics hold the stability moments."""

    default_adds = (
        "whitening of the whole burst; a random rotation as the start, where the textbook's is the "
        f"identity on the first sensors; passes over the samples in random order; {LEARNING}"
    )
    algorithm = (Form, adapt)
    needs_white: ClassVar[bool] = False
    """Whether the published rule has a whitening stage ahead of it."""
    pace: ClassVar[float] = 1.0
    """The default step, against that of the natural gradient."""

    whiten: bool = True
    """Whiten the burst first. If false it is only scaled, and projected on the sources' span.
    `textbook` does neither."""

    @abstractmethod
    def rule(self, nonlinearity: Nonlinearity, y: Array) -> Rule:
        """The update that suits recent outputs y (count, outputs)."""

    def unmix(
        self, snapshots: Snapshots, observation: Observation, rng: np.random.Generator
    ) -> tuple[Estimate, str | None]:
        mixture = self.mixture(snapshots, observation)
        size, count = mixture.whitening.rank, len(mixture.white)
        choose = partial(self.rule, resolved(self.nonlinearity, observation.alphabets))
        plan = self.plan(count, self.pace * 0.02 / size, 30_000 * size + 4000 * size**2, size**2)
        start = self.start(observation)
        field = np.real if np.isrealobj(mixture.white) else np.asarray
        run: ShuffledRun | TextbookRun
        if self.textbook:
            matrix = np.eye(size, snapshots.rows.shape[1]) if start is None else start[0].T
            run = TextbookRun(snapshots.rows, matrix, plan.first, choose, self.needs_white)
            marks, path = run_passes(run.unmixing, plan.passes, count, run.advance)
            weights = field(path).mT
        else:
            front = self._front(mixture.whitening, start, rng)
            run = ShuffledRun(mixture.white @ front, plan, choose, rng)
            marks, path = run_passes(run.matrix, plan.passes, count, run.advance)
            weights = mixture.whitening.matrix @ front @ field(path).mT
        trajectory = Trajectory(marks, np.array([snapshots.filters(w[None]) for w in weights]))
        if not np.isfinite(path[-1]).all():
            return diverged(size, snapshots, trajectory, self.textbook)
        white_weights = mixture.whitening.inverse @ weights[-1]
        y, symbols = snapshots.centred @ weights[-1], (snapshots.rows @ weights[-1]).T.copy()
        symbols[:, snapshots.active] += (field(run.outputs) - y).T
        if self.textbook:  # which left the mean in
            symbols = field(run.outputs).T.copy()
        sample = y[:: max(1, len(y) // (8 * WINDOW))]
        diagnostics = {"passes": plan.passes, "stability": choose(sample).f.moments(sample)}
        mixing = mixture.mixing(white_weights)
        raw = Estimate(symbols, trajectory.filters[-1], mixing, diagnostics=diagnostics)
        middle = None if self.textbook or plan.passes == 1 else observation.layout.samples / 2
        reason = mixed_outputs(snapshots.centred, weights[-1])
        reason = reason or mixture.gaussian_sources(white_weights)
        return replace(raw, trajectory=trajectory, channel_instant=middle), reason

    def _front(self, whitening: Whitening, start: Array | None, rng: np.random.Generator) -> Array:
        """The first weights on the white rows."""
        if start is not None:
            weights = white_start(start[0], whitening)
            return nearest_unitary(weights) if self.needs_white else weights
        size = whitening.rank
        variances = np.ones(size) if self.whiten else whitening.variances[:size]
        # The principal axes of a symmetric mixture are a saddle point, so the start is turned.
        turn = nearest_unitary(gaussian(rng, (size, size), np.isrealobj(whitening.matrix)))
        return np.asarray(turn * np.sqrt(variances / variances.mean())[:, None])


class ShuffledRun:
    """G, from the identity on, and the outputs of the last pass over rows (count, size)."""

    def __init__(
        self, rows: Array, plan: Plan, choose: Callable[[Array], Rule], rng: np.random.Generator
    ) -> None:
        count, size = rows.shape
        self.plan, self.choose = plan, choose
        self.field = np.real if np.isrealobj(rows) else np.asarray
        self.rows = np.ascontiguousarray(rows, complex)
        # The matrix would follow slow sources, so all passes but the last shuffle the samples.
        self.shuffled = rng.permutation(count) if plan.automatic else np.arange(count)
        self.last_pass = (plan.passes - 1) * count
        self.matrix, self.outputs = np.eye(size, dtype=complex), np.empty_like(self.rows)
        self.rule: Rule | None = None

    def advance(self, start: int, stop: int) -> None:
        """Take the steps of these numbers, which count over all passes."""
        # A change of nonlinearity changes an output's gain, which the last pass must be spared.
        if self.rule is None or not 0 < self.last_pass < stop:
            self.rule = self._refreshed(start)
        rule, rows = self.rule, self._taken(start, stop)
        matrix = self.matrix
        if rule.cascade:
            matrix, rows = np.eye(len(matrix), dtype=complex), rows @ matrix.T
        made = rule.adapt(matrix, rows, self.plan.steps(start, stop), self.plan.guard)
        if rule.cascade and np.isfinite(matrix).all():
            matrix = matrix @ self.matrix
        self.matrix[:] = matrix
        kept = min(stop - self.last_pass, len(made))
        if kept > 0:
            self.outputs[stop - self.last_pass - kept :][:kept] = made[-kept:]

    def _refreshed(self, start: int) -> Rule:
        window = min(len(self.rows), WINDOW)
        stop = max(start, window)
        y = self.field(self.matrix @ self._taken(stop - window, stop).T).T
        if self.rule is not None and self.rule.cascade:
            # Nothing else holds the gain of a chain of networks.
            scale = np.sqrt(Curve.line(y).power)
            self.matrix /= scale[:, None]
            y = y / scale
        return self.choose(y)

    def _taken(self, start: int, stop: int) -> Array:
        early = np.take(self.shuffled, np.arange(start, min(stop, self.last_pass)) % len(self.rows))
        late = self.rows[max(start - self.last_pass, 0) : max(stop - self.last_pass, 0)]
        return np.concatenate([np.take(self.rows, early, axis=0), late])


class TextbookRun:
    """G from `start` (outputs, dimensions) on, and the latest outputs for rows (count, dimensions).

    With more dimensions than outputs, G stays in the span of the rows of `start`, as it does under
    every equivariant rule. With `whiten`, V <- V + step (I - v v^H) V adapts ahead of the rule.
    """

    def __init__(
        self, rows: Array, start: Array, step: float, choose: Callable[[Array], Rule], whiten: bool
    ) -> None:
        size, square = len(start), start.shape[0] == start.shape[1] and not whiten
        self._step, self._choose, self._real = step, choose, np.isrealobj(rows)
        self._front = np.eye(size) if square else start
        self._rows = np.ascontiguousarray(rows @ self._front.T, complex)
        self._matrix = np.array(start if square else np.eye(size), complex, order="C")
        self._whitener = np.eye(size, dtype=complex) if whiten else None
        self.unmixing = start.astype(complex)
        self.outputs = np.zeros((len(rows), size), complex)
        self._rule: Rule | None = None

    def advance(self, start: int, stop: int) -> None:
        """Take the steps of these numbers, which count over all passes."""
        for part, recent in causal_stretches(self.outputs, start, stop):
            if recent is not None:
                self._rule = self._choose(recent.real if self._real else recent)
            assert self._rule is not None
            rows, steps = self._rows[part], np.full(part.stop - part.start, self._step)
            if self._whitener is not None:
                line = Curve.line(self.outputs[:1])
                rows = Rule(Form.RELATIVE, line, line).adapt(self._whitener, rows, steps, 0.0)
            self.outputs[part] = self._rule.adapt(self._matrix, rows, steps, 0.0)
            if not np.isfinite(self._matrix).all():
                break
        whitened = self._front if self._whitener is None else self._whitener @ self._front
        self.unmixing[:] = self._matrix @ whitened
