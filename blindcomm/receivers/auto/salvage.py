"""What the next attempt can build on, from one that fell short."""

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.receivers.auto.acquisition import Found
from blindcomm.receivers.auto.cancellation import Sites, cancel
from blindcomm.receivers.auto.estimation import fit
from blindcomm.receivers.auto.quality import CLEAR, errors, margins
from blindcomm.receivers.auto.refinement import Solution
from blindcomm.receivers.auto.sources import find_sources

_WORTH_KEEPING = 0.1  # the squared error of a source's values
_GAUSSIAN_ROUNDS = 20
_SHORT_SPAN = 5


def salvage(solution: Solution, x: Array, carrier: Array, rng: np.random.Generator) -> list[Found]:
    """Sources of `x / carrier`: the better ones, or all afresh where no eye has opened."""
    model, detection, _ = solution
    levels, doubts = np.median(margins(model, detection), axis=0), errors(model, detection).mean(0)
    if levels.max() < CLEAR and x.shape[1] > len(levels):
        return _from_second_order(solution, x, carrier, rng)
    phasors, doubts_of_means = model.phasors * carrier.conj(), doubts / (1 + levels**2)
    return [
        Found(model.alphabets[s], detection.means[:, s], doubts_of_means[s], phasors[:, s])
        for s in np.argsort(-levels)[:-1]
        if doubts[s] < _WORTH_KEEPING
    ]


def _from_second_order(
    solution: Solution, x: Array, carrier: Array, rng: np.random.Generator
) -> list[Found]:
    """With dimensions to spare, a fit with Gaussian symbols removes most of the channel's memory.

    Its outputs are a mixture that a short filter separates, which takes far fewer samples.
    """
    model = solution.model
    for _ in range(_GAUSSIAN_ROUNDS):
        linear = cancel(model, x, Sites.vague(model))
        model = fit(model, x, linear, model.lags, model.terms)
    outputs = linear.means * model.phasors * carrier.conj()
    outputs = outputs.real if np.isrealobj(x) else outputs
    found = find_sources(outputs, model.alphabets, _SHORT_SPAN, [], rng)
    return [placed.source for placed in found]
