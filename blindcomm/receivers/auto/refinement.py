"""Detection and channel estimation in turn, until the likelihood stops rising."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.receivers.auto.cancellation import Detection, Sites, cancel
from blindcomm.receivers.auto.estimation import fit, likelihood, most_lags, structure
from blindcomm.receivers.auto.model import Model
from blindcomm.receivers.auto.phase import carrier_moves, smooth_carriers
from blindcomm.receivers.auto.quality import margins, usual
from blindcomm.receivers.auto.residue import without_colour, without_image
from blindcomm.receivers.auto.trellis import CROWDED, search

_ROUNDS, _TRELLIS_ROUNDS = 30, 6
_REVIEW_EVERY = 3
_PATIENCE = 9  # rounds
_STILL = 1e-3  # nats a period


class Solution(NamedTuple):
    model: Model
    detection: Detection
    likelihood: float


def solve(model: Model, x: Array, aim: float = -math.inf) -> Solution:
    """Expectation-maximization from a rough model: with soft cancellation, then the trellis.

    Cancellation gives up once its likelihood rises too slowly ever to reach `aim`.
    """
    soft = _with_cancellation(model, x, aim)
    return soft if soft.model.taps[:, :, 0, 0].size == 1 else _with_trellis(soft, x)


def best_detection(solution: Solution, x: Array) -> Detection:
    """Detect again without the IQ image and the noise's colour, where that gives clearer values."""
    model, detection, _ = solution
    for _ in range(2):
        if (cleaned := without_image(solution.model, x, solution.detection.means)) is None:
            break
        model = fit(solution.model, cleaned, solution.detection, model.lags, model.terms)
        solution, x = better(solution, solve(model, cleaned)), cleaned
    model, detection, _ = solution
    if (found := without_colour(model, x, detection.means)) is None:
        return detection
    # Noise that a filter has merely cut off outside the signal's band is best taken for white.
    plain = replace(model, noise=np.eye(x.shape[1]) * model.noise.diagonal().mean())
    tried = [(model, detection), (plain, detect(plain, x))]
    lags = range(model.first, model.lags.stop + found[1])
    if len(lags) <= most_lags(len(x), len(model.alphabets)):
        tried.append(solve(fit(model, found[0], detection, lags, model.terms), found[0])[:2])
    return max(tried, key=lambda pair: usual(margins(*pair)))[1]


def detect(model: Model, x: Array) -> Detection:
    """Detection with a model as it is."""
    detection, full = search(model, x)
    return detection if full < CROWDED else cancel(model, x, Sites.vague(model), _PATIENCE)


def better(first: Solution, second: Solution) -> Solution:
    return second if second.likelihood > first.likelihood else first


def _with_cancellation(model: Model, x: Array, aim: float) -> Solution:
    detection = cancel(model, x, Sites.vague(model), 2)
    level, settled = -math.inf, False
    for done in range(_ROUNDS):
        size = model.taps.size
        # While the eye is closed, further lags would only give the model more ways to be wrong.
        ripe = detection.entropy < 0.1 * len(model.alphabets) or done > _PATIENCE
        model = _refit(model, x, detection, settled or (ripe and done % _REVIEW_EVERY == 1))
        level, before = likelihood(model, detection), level
        detection = cancel(model, x, detection.sites)
        # With the eye wide open each round is nearly exact, and the trellis takes the last steps.
        still = _STILL * (10 if abs(detection.entropy) < 0.02 else 1)
        if settled and model.taps.size <= size and abs(level - before) < 2 * still:
            break
        if done > 1.5 * _PATIENCE and level + abs(level - before) * _ROUNDS < aim:
            break
        settled = abs(level - before) < still
    return Solution(model, detection, level)


def _with_trellis(soft: Solution, x: Array) -> Solution:
    model, best = soft.model, None
    for done in range(_TRELLIS_ROUNDS):
        detection, full = search(model, x)
        if full > CROWDED:
            break
        level, before = likelihood(model, detection, x), (best or soft).likelihood
        if best is None or level > before:
            best = Solution(model, detection, level)
        if level < before + 5 * _STILL:
            break
        model = _refit(model, x, detection, done > 0)
    return soft if best is None or best.likelihood < soft.likelihood - 0.05 else best


def _refit(model: Model, x: Array, detection: Detection, review: bool) -> Model:
    """A better model; with `review`, also of another length or with other movement."""
    shape = structure(model, x, detection) if review else (model.lags, model.terms)
    if review or carrier_moves(model):
        model = replace(model, phasors=smooth_carriers(model, x, detection))
    return fit(model, x, detection, *shape)
