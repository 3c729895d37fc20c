"""The radius-directed equalizer."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from blindcomm.algorithms.gradient_loop import GradientLoop
from blindcomm.algorithms.rde import RdeError, rde, rde_error
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.contract import Estimate
from blindcomm.receivers.equalizers.adaptive.base import DESCENT, StepSizes, Task, starts
from blindcomm.receivers.equalizers.adaptive.handover import HandoverEqualizer, Stage, noisy_outputs

# The noise on each axis, in point spacings, at which the rings count as clear and as lost.
_EYE = (0.2, 0.3)


def _radii(alphabet: Alphabet) -> Array:
    return np.unique(alphabet.radii.round(9))


def _distance(values: Array, rings: RdeError) -> float:
    sizes, borders = abs(values), (rings.r[1:] + rings.r[:-1]) / 2
    return float(np.mean((sizes - rings.r[np.searchsorted(borders, sizes)]) ** 2))


@lru_cache(64)
def _rings(alphabet: Alphabet) -> tuple[RdeError, float, float]:
    rings = RdeError(_radii(alphabet).astype(np.float32))
    clear, lost = (_distance(noisy_outputs(alphabet, noise), rings) for noise in _EYE)
    return rings, clear, lost


class Rde(HandoverEqualizer):
    """The radius-directed equalizer of Ready and Gooch (1990).

    The error is y (r^2 - |y|^2), where r is the radius of the alphabet's ring nearest to the output
    y. It vanishes at the solution, and needs no carrier phase. By default CMA runs while the rings
    cannot be told apart. `fine_share` in the diagnostics is the part of the last pass that was RDE,
    and a `note` says where that is less than half. With one ring, RDE and CMA are the same.

    >>> import blindcomm
    >>> rng = np.random.default_rng(0)
    >>> sent = rng.choice([-3, -1, 1, 3], 8000) + 1j * rng.choice([-3, -1, 1, 3], 8000)
    >>> estimate = blindcomm.equalize(np.convolve(sent, [1, 0.4j]), "rde", modulation="16qam")
    >>> estimate.status, bool(estimate.sinr_db[0] > 35)
    ('converged', True)
    """

    name = "rde"
    algorithm = (rde, rde_error)
    default_adds = f"CMA, for as long as the rings cannot be told apart; {DESCENT}"
    fine_steps = StepSizes(0.04, 0.01, 1000, 1.0)
    fine_name = "the rings to be told apart"

    def learn_as_published(self, task: Task) -> Estimate:
        r = _radii(task.alphabet if task.alphabet.discrete else task.alphabets[-1])
        found = self.as_published(task, self.fine_steps, rde, starts(task, True).ravel(), r)[0]
        return self._without_handover(found)

    def learn_in_stages(self, task: Task) -> Estimate:
        found = super().learn_in_stages(task)
        one_ring = len(task.alphabets) == 1 and task.alphabets[0].constant_modulus
        return self._without_handover(found) if one_ring else found

    def _without_handover(self, found: Estimate) -> Estimate:
        figures = {"passes": found.diagnostics["passes"], **self.figures(0, 0, 1.0)}
        return replace(found, diagnostics=figures)

    def open_stage(
        self, task: Task, loop: GradientLoop, outputs: Array, ahead: bool, previous: Stage | None
    ) -> Stage | None:
        for alphabet in task.alphabets:
            rings, clear, lost = _rings(alphabet)
            if len(rings.r) == 1 == len(task.alphabets):
                return None
            if _distance(outputs[task.lead :], rings) < (lost if previous else clear):
                break
        else:
            return None
        return Stage(rings, lambda latest: _distance(latest, rings) < lost)
