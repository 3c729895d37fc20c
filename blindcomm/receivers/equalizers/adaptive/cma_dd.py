"""CMA that hands over to its own decisions."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blindcomm.algorithms.cma_dd import DualMode, cma_dd
from blindcomm.algorithms.gradient_loop import GradientLoop
from blindcomm.dsp.sync.phase_loop import Lock, advance, lock
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.compiled import squared
from blindcomm.numerics.slicing import Grid, nearest
from blindcomm.receivers.contract import Estimate
from blindcomm.receivers.equalizers.adaptive.base import (
    DESCENT,
    StepSizes,
    Task,
    modulus_steps,
    starts,
)
from blindcomm.receivers.equalizers.adaptive.handover import HandoverEqualizer, Stage, noisy_outputs

# The noise on each axis, in point spacings, at which the eye counts as open and as closed.
_EYE = (0.31, 0.42)
_PREDICTOR_RATE, _MEAN_RATE = 1 / 256, 1 / 512


def _error(values: Array, alphabet: Alphabet) -> float:
    return float(energy(values - alphabet.decide(values)).mean())


@lru_cache(64)
def _thresholds(alphabet: Alphabet) -> tuple[float, float]:
    """The errors of decisions below which the eye opens, and above which it closes."""
    # Decisions that are no better than chance shrink the output, which lowers their own error.
    chance = min(_error(gain * noisy_outputs(alphabet, 2.0), alphabet) for gain in (0.6, 0.8, 1.0))
    opens, closes = (_error(noisy_outputs(alphabet, noise), alphabet) for noise in _EYE)
    return min(opens, 0.85 * chance), min(closes, 0.95 * chance)


class CmaDd(HandoverEqualizer):
    """CMA that hands over to decision-directed LMS when the eye opens.

    The second error is a - y, where a is the point nearest to the output y inside a phase-locked
    loop. The eye is judged by the mean of |a - y|^2. The diagnostics count `handovers` and
    `fallbacks`, and `fine_share` is the part of the last pass that decisions directed; a `note`
    says where that is less than half.

    With `textbook` there is one switch, for good, when the mean over about 256 symbols falls below
    d^2 / 12 for points d apart, or d^2 / 24 for real ones. The loop's phase moves by 0.05 Im(y a*).

    >>> import blindcomm
    >>> rng = np.random.default_rng(0)
    >>> sent = rng.choice([-3, -1, 1, 3], 8000) + 1j * rng.choice([-3, -1, 1, 3], 8000)
    >>> estimate = blindcomm.equalize(np.convolve(sent, [1, 0.4j]), "cma-dd", modulation="16qam")
    >>> estimate.status, bool(estimate.sinr_db[0] > 35)
    ('converged', True)
    """

    name = "cma-dd"
    algorithm = (cma_dd,)
    default_adds = (
        "a fall back to CMA when the eye closes; a step for each stage; a second-order "
        f"phase-locked loop that is started in lock; {DESCENT}"
    )
    fine_steps = StepSizes(0.2, 0.01, 1000, 1.0)
    fine_name = "decisions"

    def learn_as_published(self, task: Task) -> Estimate:
        alphabet = task.alphabet if task.alphabet.discrete else task.alphabets[-1]
        # The threshold is half of the error of values spread evenly between the points.
        threshold = alphabet.spacing**2 / (24 if alphabet.real else 12)
        sizes = modulus_steps(alphabet)
        nothing = np.zeros(self.feedback_taps(task), complex)
        state = DualMode(starts(task, True).ravel(), nothing, nothing, 4 * threshold)
        step = self.schedule(sizes, task.weights, task.real, 0, True).first
        constants = alphabet.dispersion, alphabet.grid, threshold, step
        found, state = self.as_published(task, sizes, cma_dd, state, *constants)
        figures = self.figures(int(state.directed > 0), 0, min(state.directed / task.length, 1.0))
        return replace(found, diagnostics=found.diagnostics | figures)

    def feedback_taps(self, task: Task) -> int:
        return 0

    def open_stage(
        self, task: Task, loop: GradientLoop, outputs: Array, ahead: bool, previous: Stage | None
    ) -> Stage | None:
        skip = task.lead if ahead else 0
        for alphabet in task.alphabets:
            found = _settle(outputs[skip:], alphabet, task.real)
            opens, closed = _thresholds(alphabet)
            if found.error < (closed if previous else opens):
                break
        else:
            return None
        # The loop stands at outputs[skip], and faces the way that they run.
        phasor, rate = found.state * [1, 1 if ahead else -1]
        taps = self.feedback_taps(task)
        learnt = previous.rule if previous else None
        rule = Decisions(
            alphabet.grid,
            task.lead,
            task.layout.symbols,
            found.bandwidth,
            np.array([phasor * np.exp(1j * rate * (-skip if ahead else 1)), rate]),
            np.full(2, found.error),
            learnt.predictor if isinstance(learnt, Decisions) else np.zeros(taps, complex),
            np.zeros(taps, complex),
            loop.y[0],
        )
        return Stage(rule, lambda _: bool(rule.errors[0] < closed))


def _settle(outputs: Array, alphabet: Alphabet, real: bool) -> Lock:
    return (
        Lock(np.array([1, 0j]), 0.0, _error(outputs, alphabet)) if real else lock(outputs, alphabet)
    )


class Decisions(NamedTuple):
    """J = |a - y|^2 for the decision a, taken inside a phase-locked loop.

    A predictor takes from y what past errors y - a predict of the present one, before the
    decision. That is decision feedback; with no taps, the equalizer stays linear.
    """

    grid: Grid
    first: int
    stop: int
    """Outputs before `first` and from here on may hold no symbol, and cause no update."""
    bandwidth: float
    carrier: Array
    """The state of the phase-locked loop."""
    errors: Array
    """Running means of the squared error at the decision, and of |a - y|^2."""
    predictor: Array
    past: Array
    outputs: Array
    """Takes what was decided on, with the carrier still on it."""

    def error(self, y: complex, n: int) -> complex:
        phasor, predicted = self.carrier[0], 0j
        for k in range(len(self.past)):
            predicted += self.predictor[k] * self.past[k]
        turned = y * phasor.conjugate()
        value = turned - predicted
        self.outputs[n] = value * phasor
        inside = self.first <= n < self.stop
        point = self.grid.points[nearest(value, self.grid)] if inside else turned
        advance(self.carrier, value, point, self.bandwidth)
        left = value - point
        if inside:
            self.errors[0] += _MEAN_RATE * (squared(left) - self.errors[0])
        if len(self.past):
            self.errors[1] += _MEAN_RATE * (squared(turned - point) - self.errors[1])
            left *= _PREDICTOR_RATE / (self.errors[1] + squared(left) + 1e-12)
            for k in range(len(self.past) - 1, -1, -1):
                self.predictor[k] += left * self.past[k].conjugate()
                self.past[k] = self.past[k - 1] if k else turned - point
        return complex((point - turned) * phasor)
