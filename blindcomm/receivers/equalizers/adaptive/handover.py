"""Equalizers that start as CMA, hand over to a finer error once the eye opens, and fall back."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from blindcomm.algorithms.cma import CmaError
from blindcomm.algorithms.gradient_loop import GradientLoop, PassPlan
from blindcomm.algorithms.gradient_updates import Rule
from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, gaussian
from blindcomm.receivers.contract import Estimate, Layout
from blindcomm.receivers.equalizers.adaptive.base import (
    GradientEqualizer,
    StepSizes,
    Task,
    in_single_precision,
    modulus_steps,
    outputs_of,
)
from blindcomm.receivers.stacks import Estimates

_CHUNK = 512  # symbols from one test of the eye to the next
_WINDOW = 1024  # symbols that a test takes in
_LEAST_WINDOW = 32
_MOST_FINE_PASSES = 25


class Stage(NamedTuple):
    """The finer error function, ready to run."""

    rule: Rule
    holds: Callable[[Array], bool]
    """Whether the eye is still open, given the latest outputs."""


@lru_cache(256)
def noisy_outputs(alphabet: Alphabet, deviation: float) -> Array:
    """Outputs of an MMSE filter whose noise has this deviation on each axis, in point spacings."""
    labels = alphabet.draw(8192, np.random.default_rng(1)) if alphabet.shaped else np.arange(8192)
    sent = alphabet.points[labels % len(alphabet.points)]
    noise = alphabet.spacing * deviation * math.sqrt(1 if alphabet.real else 2)
    values = sent + noise * gaussian(np.random.default_rng(0), sent.shape, alphabet.real)
    return np.asarray(values / math.sqrt(1 + noise**2))


class HandoverEqualizer(GradientEqualizer):
    """Its diagnostics give `handovers`, `fallbacks`, and the last pass's `fine_share`.

    Where CMA made most of the output, a `note` says so in words.
    """

    fine_steps: ClassVar[StepSizes]
    fine_name: ClassVar[str]

    @abstractmethod
    def learn_as_published(self, task: Task) -> Estimate:
        """The run with `textbook`."""

    @abstractmethod
    def open_stage(
        self, task: Task, loop: GradientLoop, outputs: Array, ahead: bool, previous: Stage | None
    ) -> Stage | None:
        """The finer stage, if `outputs` show an open eye.

        They run away from the next instant: `ahead` of it, from the pass before, or into the past.
        """

    def check(self, layout: Layout) -> None:
        super().check(layout)
        if not any(alphabet.discrete for alphabet in layout.alphabets):
            raise InputError(f"{self.name!r} needs a modulation with an alphabet, such as 16qam")

    def figures(self, handovers: int, fallbacks: int, share: float) -> dict[str, Any]:
        figures = {"handovers": handovers, "fallbacks": fallbacks, "fine_share": share}
        if share >= 0.5:
            return figures
        note = (
            f"the eye was too closed for {self.fine_name}, so {1 - share:.0%} of this output of "
            f"{self.name!r} is that of CMA"
        )
        return figures | {"note": note}

    def learn(self, task: Task) -> Estimates:
        learn = self.learn_as_published if self.textbook else self.learn_in_stages
        return Estimates.of([learn(one) for one in task.each_burst()])

    def learn_in_stages(self, task: Task) -> Estimate:
        length, weights, coarse_steps = task.length, task.weights, modulus_steps(task.alphabet)
        fine_passes = min(self.fine_steps.passes(weights, length), _MOST_FINE_PASSES) | 1
        passes = self.passes or coarse_steps.passes(weights, length) + fine_passes
        fine_passes = min(fine_passes, passes // 4 * 2 + 1)
        coarse_passes = passes - fine_passes
        coarse = self.schedule(coarse_steps, weights, task.real, (coarse_passes or 1 / 2) * length)
        fine = self.schedule(self.fine_steps, weights, task.real, fine_passes * length)
        loop = self.make_loop(task, passes)
        modulus = in_single_precision(CmaError(task.alphabet.dispersion))
        loop.run(modulus, coarse, PassPlan(0, length, coarse_passes, back=True))
        if fine_passes > 1 and loop.tracks(coarse):
            # Fine passes all run forward, and on a moving channel each would start with stale taps.
            # There is an odd number of them, so that the others can run forward and backward.
            loop.run(modulus, coarse, PassPlan(0, length, fine_passes - 1, back=True))
            fine_passes = 1
        y, stage, handovers, fallbacks = loop.y[0], None, 0, 0
        for _ in range(fine_passes):
            refined = 0
            for first in range(0, length, _CHUNK):
                if stage is None or first == 0:
                    ahead = first == 0 and loop.seen > 0
                    seen = y[: task.layout.symbols] if ahead else y[:first][::-1]
                    window, before = seen[: _WINDOW + task.lead], stage
                    usable = len(window) >= _LEAST_WINDOW + task.lead and abs(window).max() < 1e3
                    stage = self.open_stage(task, loop, window, ahead, before) if usable else None
                    handovers += before is None and stage is not None
                    fallbacks += before is not None and stage is None
                stop = min(first + _CHUNK, length)
                if stage is None:
                    loop.run(modulus, coarse, PassPlan(first, stop))
                    continue
                loop.run(stage.rule, fine, PassPlan(first, stop))
                refined += stop - first
                if stop < length and not stage.holds(y[max(stop - _WINDOW, 0) : stop]):
                    stage, fallbacks = None, fallbacks + 1
        figures = self.figures(handovers, fallbacks, refined / length)
        return replace(outputs_of(loop)[0], diagnostics={"passes": passes, **figures})
