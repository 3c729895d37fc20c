"""What the gradient equalizers share: their options, start, step and verdict."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, active_power
from blindcomm.numerics.convolution import output_length
from blindcomm.receivers.carrier.restore import Carrier
from blindcomm.receivers.contract import Estimate, Layout, Observation, Receiver, Trajectory
from blindcomm.receivers.finish import finish
from blindcomm.receivers.gradient.errors import Rule
from blindcomm.receivers.gradient.loop import Schedule, adapt
from blindcomm.receivers.sizing import Taps, choose_taps

Passes = Annotated[int | None, Field(ge=1, le=100_000)]

SNAPSHOTS = 48

_MOST_PASSES = 400
_LEAST_SINR_DB = 3.0
_CLEAR_SINR_DB = 14.0


def snapshot_marks(updates: int) -> Array:
    """The symbol counts at which a trajectory holds the filters, from 0 to `updates`."""
    count = min(SNAPSHOTS, updates)
    return np.arange(count + 1) * updates // count


class GradientEqualizer(Receiver):
    """An FIR filter adapted by a stochastic gradient, from a spike in its middle."""

    single_output = True

    taps: Taps = None
    """Samples at each sensor. By default 9 to 15 symbols' worth, and fewer in a short burst."""
    step: float | None = Field(None, gt=0)
    """A fixed step, for samples scaled to unit power. By default it starts large and falls."""
    passes: Passes = None
    """Runs over the burst; the output is that of the last. By default enough to converge."""
    carrier: Carrier = "track"
    """How the phase is restored: `track` follows it where it moves, `fixed` takes one angle."""

    @abstractmethod
    def rule(self, alphabet: Alphabet) -> Rule:
        """The error function."""

    def check(self, layout: Layout) -> None:
        choose_taps(self.taps, layout)

    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        layout, x = observation.layout, observation.samples
        taps = choose_taps(self.taps, layout)
        real = layout.real_sources or layout.real
        alphabet = max(layout.alphabets, key=lambda alphabet: alphabet.dispersion)
        power = active_power(x)
        mean = float(power.mean()) or 1.0
        start = np.zeros((taps, layout.sensors), complex)
        start[taps // 2, power.argmax()] = math.sqrt(mean / (power.max() or 1.0))
        if real and not layout.real:
            # Turn the strongest sensor so that its real part holds as much signal as it can.
            strongest = x[power.argmax()].astype(complex, copy=False)
            start *= np.exp(-0.5j * np.angle(strongest @ strongest))
        length = output_length(layout.samples, taps, layout.sps)
        schedule, passes = self._plan(alphabet, start.size, length, real)
        marks = snapshot_marks(passes * length)
        y, path = adapt(
            x, mean**-0.5, layout.sps, start, self.rule(alphabet), schedule, marks, real
        )
        trajectory = Trajectory(marks, path[:, None])
        symbols = y.real.copy()[None] if real else y[None]
        if not abs(y[-taps:]).max() < 1e6 or not np.isfinite(path[-1]).all():
            return Estimate(symbols * np.nan, status="diverged", trajectory=trajectory)
        filters = path[-1:].real if layout.real else path[-1:]
        raw = Estimate(symbols, filters, diagnostics={"passes": passes}, trajectory=trajectory)
        estimate = finish(raw, observation, self.carrier, 0 if passes > 1 else layout.symbols // 2)
        return _judged(estimate, path)

    def _plan(
        self, alphabet: Alphabet, weights: int, length: int, real: bool
    ) -> tuple[Schedule, int]:
        """The step and the number of passes.

        A dense alphabet keeps the error large at the solution too, so it takes many small steps.
        """
        if alphabet.constant_modulus:
            first, last, needed = 0.12, 0.012, 1500 * weights
        else:
            first, last, needed = 0.04, 0.003, 6000 * weights
        passes = self.passes or min(max(2, math.ceil(needed / length)), _MOST_PASSES)
        if self.step is not None:
            return Schedule(self.step, self.step, 1.0, math.inf), passes
        decay = min(max(passes * length / 6, needed / 25), needed / 3)
        size = max(weights, 4) * (2 if real else 1)
        return Schedule(first / size, last / size, decay, 2.0), passes


def _judged(estimate: Estimate, path: Array) -> Estimate:
    """Not converged where the output looks like noise, or is poor and the taps still travel."""
    assert estimate.sinr_db is not None
    sinr_db = float(estimate.sinr_db[0])
    if sinr_db >= _CLEAR_SINR_DB:
        return estimate
    moves = np.diff(path[-SNAPSHOTS // 3 :], axis=0)
    whole = moves.sum(axis=0)
    travelling = np.vdot(whole, whole).real >= 0.5 * len(moves) * np.vdot(moves, moves).real
    if travelling or sinr_db < _LEAST_SINR_DB:
        return replace(estimate, status="not converged")
    return estimate
