"""The multimodulus algorithm."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from blindcomm.algorithms.mma import MmaError, mma, mma_error
from blindcomm.link.alphabet import Alphabet
from blindcomm.receivers.common.correction import rotated_back, upright, without_carrier
from blindcomm.receivers.contract import Estimate, Observation
from blindcomm.receivers.equalizers.adaptive.base import (
    DESCENT,
    GradientEqualizer,
    Task,
    modulus_steps,
)
from blindcomm.receivers.equalizers.adaptive.cma import Cma
from blindcomm.receivers.stacks import Estimates

_STILL_RADIANS = 0.15


def multimodulus(alphabet: Alphabet, real: bool, turned: bool = True) -> MmaError:
    """The cost on each axis. With `turned`, of the alphabet turned to where that cost is least."""
    if real:
        return MmaError(alphabet.dispersion, 0.0)
    if alphabet.discrete and not turned:
        axes = np.array([alphabet.points.real, alphabet.points.imag])
        weights = alphabet.probabilities
        return MmaError(*(axes**4 @ weights / np.maximum(axes**2 @ weights, 1e-12)).tolist())
    line = abs(alphabet.moment(4)) if alphabet.discrete else 2 - alphabet.dispersion
    return MmaError(*[(3 * alphabet.dispersion - line) / 4] * 2)


def _taps_turn(estimate: Estimate) -> bool:
    if estimate.status == "diverged" or estimate.trajectory is None:
        return False
    path = estimate.trajectory.filters
    late = path[len(path) // 2 :].reshape(-1, path[0].size)
    return bool(np.ptp(np.angle(late @ late[-1].conj())) > _STILL_RADIANS)


class Mma(GradientEqualizer):
    """The multimodulus algorithm of Oh and Chin (1995) and Yang, Werner and Dumont (2002).

    The error is yr (R - yr^2) + j yi (R - yi^2) for the output y = yr + j yi, with
    R = E ar^4 / E ar^2 over the real parts of the alphabet. It suits square QAM better than CMA
    does, and turns the constellation upright. For real outputs it is CMA.

    So its taps follow a carrier that turns slowly, and lose much by that. Where they are seen to, a
    run of several passes reads the carrier off CMA's output, takes it from the samples, and starts
    again; `derotated` in the diagnostics says so.

    >>> import blindcomm
    >>> rng = np.random.default_rng(0)
    >>> sent = rng.choice([-3, -1, 1, 3], 8000) + 1j * rng.choice([-3, -1, 1, 3], 8000)
    >>> estimate = blindcomm.equalize(np.convolve(sent, [1, 0.4j]), "mma", modulation="16qam")
    >>> estimate.status, bool(estimate.sinr_db[0] > 20)
    ('converged', True)
    """

    name = "mma"
    algorithm = (mma, mma_error)
    default_adds = f"a second run without the carrier, where the taps follow one; {DESCENT}"

    def learn(self, task: Task) -> Estimates:
        rule = multimodulus(task.alphabet, task.real, not self.textbook)
        sizes = modulus_steps(task.alphabet)
        if not task.real:  # this cost curves half as much as Godard's
            sizes = sizes._replace(first=2 * sizes.first, last=2 * sizes.last)
        if self.textbook:
            return self.textbook_descent(task, rule, sizes, mma)
        return self.descend(task, rule, sizes)

    def receive_batch(
        self, observations: Sequence[Observation], rngs: Sequence[np.random.Generator]
    ) -> Sequence[Estimate]:
        estimates, layout = super().receive_batch(observations, rngs), observations[0].layout
        bound = self.passes == 1 or self.widely_linear or self.carrier in ("fixed", "none")
        if bound or self.textbook or layout.real_sources:
            return estimates
        pairs = zip(estimates, observations, strict=True)
        return [self._without_carrier(seen) if _taps_turn(one) else one for one, seen in pairs]

    def _without_carrier(self, observation: Observation) -> Estimate:
        layout, task = observation.layout, self.make_task([observation])
        y = Cma(taps=self.taps).learn(task).symbols[0, 0]
        turned = upright(y, layout.alphabets, self.carrier, layout.symbols)
        still, phasors = without_carrier(observation, y, turned, task.taps)
        again = rotated_back(super().receive_batch([still], [])[0], layout, phasors)
        return replace(again, diagnostics=again.diagnostics | {"derotated": True})
