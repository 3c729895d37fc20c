"""The natural gradient for convolutive mixtures."""

from dataclasses import replace

import numpy as np

from blindcomm.algorithms.online_separation import adapt_filters
from blindcomm.inputs.errors import FieldError
from blindcomm.numerics.arrays import Array, energy, gaussian
from blindcomm.numerics.convolution import apply_filters, regressors
from blindcomm.numerics.whitening import nearest_unitary, whiten
from blindcomm.receivers.common.filter_length import Taps, check_rows, check_taps
from blindcomm.receivers.common.initial_filters import Init
from blindcomm.receivers.contract import Estimate, Layout, Observation, Trajectory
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
    Nonlinearity,
    resolved,
    score_curve,
)
from blindcomm.receivers.separators.identifiability import gaussian_outputs, mixed_outputs
from blindcomm.receivers.separators.snapshots import Snapshots

_USUAL_SPAN = 36
_SYMBOLS_PER_WEIGHT = 24
_MOST_VALUES = 1 << 22


class ConvolutiveNaturalGradient(Learner):
    """The natural gradient for FIR mixtures, of Amari, Douglas, Cichocki and Yang (1997).

    W_p <- W_p + step (W_p - f(y(n - L)) v(n - p)^H) for p = 0 to L, where y(n) is the sum of
    W_p u(n - p), and v(n) that of W_(L-q)^H y(n - q). It separates and deconvolves at once, so
    the sources must be white. With `textbook` or `init`, u is the samples themselves, and W stays
    on the sensors that it starts on. Kofidis, section 10.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], (2, 4001))
    >>> x = [[1, 0.5], [0.3, 1]] @ sent[:, 1:] + [[0.3, -0.2], [0.2, 0.4]] @ sent[:, :-1]
    >>> estimate = blindcomm.equalize(x, "convolutive-ng", modulation="bpsk", sources=2)
    >>> estimate.status, bool(np.allclose(abs(estimate.symbols[:, 100:]), 1, atol=0.2))
    ('converged', True)
    """

    name = "convolutive-ng"
    algorithm = (adapt_filters,)
    default_adds = (
        "whitening in time and space by linear prediction, which takes a third of the taps; a "
        f"plain gradient that puts spare sensors to use; {LEARNING}"
    )
    most_sources = 16

    taps: Taps = None
    """Samples at each sensor, besides a matched filter's. By default up to 36 symbols' worth."""
    init: Init = None
    """The first filters, nested as `filters` is; only at one sample a symbol."""

    def _span(self, layout: Layout) -> int:
        if self.taps is not None:
            return -(-self.taps // layout.sps)
        affordable = layout.symbols // (_SYMBOLS_PER_WEIGHT * layout.sensors)
        return max(1, min(_USUAL_SPAN, affordable, 1024 // layout.sensors))

    def check(self, layout: Layout) -> None:
        check_taps(self.taps or 1, layout)
        if self.init is not None and layout.sps > 1:
            raise FieldError(("init",), f"{self.name} takes this only at one sample a symbol")
        super().check(layout)
        check_rows(layout, self.taps or 1, 2 * self._span(layout) * layout.sensors)

    def unmix(
        self, snapshots: Snapshots, observation: Observation, rng: np.random.Generator
    ) -> tuple[Estimate, str | None]:
        span = self._span(observation.layout)
        rows = snapshots.rows if self.textbook else snapshots.centred
        start = self.start(observation)
        whitens = start is None and not self.textbook
        order = span // 3 if whitens else 0
        front, errors = _prediction(rows, order)
        size, length = self.whitened(errors, observation).rank, span - order
        if whitens:
            white = whiten(errors).matrix
            white[:, :size] @= nearest_unitary(gaussian(rng, (size, size), np.isrealobj(rows)))
            front = front @ white
        elif not self.textbook:
            front = front / np.sqrt(energy(rows).mean())
        inputs = _filtered(front, rows)[:, : len(rows)]
        # In a burst that was cut from a stream, the predictor's errors are huge until it is full.
        inputs[:, :order] = 0
        taps = np.zeros((size, len(inputs), length), complex)
        taps[:, :, length // 2] = np.eye(size, len(inputs))
        if start is not None:
            start = start if self.textbook else _of_unit_power(start, inputs.T)
            taps[:] = start[::-1].transpose(2, 1, 0)
        each = len(inputs) * length
        plan = self.plan(len(rows), 0.06 / each, 9000 * each, size * each)
        nonlinearity = resolved(self.nonlinearity, observation.alphabets)
        own = size if whitens else len(inputs)
        outputs, marks, path = _learn(inputs, taps, own, plan, nonlinearity, self.textbook)
        weights = np.zeros((len(path), span, rows.shape[1], size), rows.dtype)
        for lag in range(length):
            weights[:, lag : lag + len(front)] += front @ path[:, None, :, :, -1 - lag].mT
        trajectory = Trajectory(marks, np.array([snapshots.filters(w) for w in weights]))
        if not np.isfinite(path[-1]).all():
            return diverged(size, snapshots, trajectory, self.textbook)
        symbols, y = _filtered(weights[-1], snapshots.rows), _filtered(weights[-1], rows)
        symbols[:, np.flatnonzero(snapshots.active)] += outputs - y[:, : len(rows)]
        raw = Estimate(symbols, trajectory.filters[-1], diagnostics={"passes": plan.passes})
        full = y.T[span : len(rows)]
        reason = mixed_outputs(full, np.eye(size)) or gaussian_outputs(full, np.eye(size))
        return replace(raw, trajectory=trajectory), reason


def _filtered(weights: Array, rows: Array) -> Array:
    """(outputs, count + lags - 1) of weights (lags, dimensions, outputs)."""
    return apply_filters(weights.transpose(2, 0, 1), rows.T)


def _of_unit_power(weights: Array, rows: Array) -> Array:
    weights = weights / np.abs(weights).max(axis=(0, 1))
    return np.asarray(weights / np.sqrt(energy(_filtered(weights, rows)).mean(axis=1) + 1e-12))


def _prediction(rows: Array, order: int) -> tuple[Array, Array]:
    """The filter (order + 1, size, size) that takes out what the past predicts, and its output."""
    size = rows.shape[1]
    stacked = regressors(rows.T, order + 1, most=_MOST_VALUES // (size * (order + 1)))
    weights = np.eye(size * (order + 1), size, dtype=rows.dtype)
    if order:
        now, past = stacked[:, :size], stacked[:, size:]
        white = whiten(past).matrix
        weights[size:] = -white @ ((past @ white).conj().T @ now / len(now))
    return weights.reshape(order + 1, size, size), stacked @ weights


def _learn(
    inputs: Array, taps: Array, own: int, plan: Plan, nonlinearity: Nonlinearity, textbook: bool
) -> tuple[Array, Array, Array]:
    """The last pass's outputs, and the counts and taps on the way. See `adapt_filters`."""
    (size, width, length), count = taps.shape, inputs.shape[1]
    field = np.real if np.isrealobj(inputs) else np.asarray
    signals = np.zeros((3, width, length - 1 + count), complex)
    signals[:2, :, length - 1 :] = inputs
    outputs, curve = signals[1, :size, length - 1 :].T, np.empty((size, 4), complex)

    def steps(start: int, stop: int, recent: Array | None) -> None:
        if recent is not None:
            curve[:] = score_curve(nonlinearity, field(recent), textbook).coefficients
        adapt_filters(taps, signals, start, plan.steps(start, stop), plan.guard, curve, own)

    def advance(start: int, stop: int) -> None:
        if textbook:
            for part, recent in causal_stretches(outputs, start, stop):
                steps(part.start, part.stop, recent)
        elif start and 0 < (plan.passes - 1) * count < stop:
            steps(start, stop, None)
        else:
            window = min(WINDOW, count)
            end = max(start, window)
            steps(start, stop, outputs[np.arange(end - window, end) % count])

    marks, path = run_passes(taps, plan.passes, count, advance)
    return field(signals[1, :size, length - 1 :]), marks, field(path)
