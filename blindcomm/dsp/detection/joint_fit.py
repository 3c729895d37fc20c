"""Expectation-maximization: detection and channel estimation in turn."""

import math
from dataclasses import replace

import numpy as np

from blindcomm.dsp.detection.posteriors import (
    CLEAR_MARGIN,
    STATES,
    Budget,
    Detection,
    Solution,
    by_cancellation,
    by_trellis,
)
from blindcomm.dsp.detection.trellis import full_states
from blindcomm.dsp.estimation.channel import (
    fit_channel,
    fit_movement,
    noise_likelihood,
    smooth_carriers,
)
from blindcomm.dsp.estimation.model import ChannelModel
from blindcomm.dsp.estimation.order import select_order
from blindcomm.numerics.arrays import Array

# The share of its steps at which a trellis is short of room: above the first it was worse than
# cancellation, and below the second better.
_CROWDED, _ROOMY = 0.5, 0.1
_ROUNDS, _TRELLIS_ROUNDS = 30, 8
_REVIEW_EVERY = 3  # rounds of cancellation, at which the order and the carrier are chosen anew
_PATIENCE = 9  # rounds
_STILL = 1e-3  # nats a period
# Nats a symbol that remain unknown: where about 3% of the decisions are wrong, and where a trellis
# that cannot hold the channel's memory was found to run out of states.
_OPEN_ENTROPY, _CROWDING_ENTROPY = 0.1, 0.8
_QUICK_ENTROPY = 0.15  # above it, rounds of cancellation are the quicker way
_SAME_NOISE = 0.08  # a relative change, and so the error of the LLRs
_SAME_SIGNAL = 0.004  # of the noise's power; the loss is 0.02 dB


def solve(
    model: ChannelModel, x: Array, budget: Budget, aim: float = -math.inf, opened: bool = False
) -> Solution:
    """From a rough model to the likeliest one nearby.

    A model that has `opened` the eye goes to the trellis at once, and others first through soft
    cancellation. That gives up once its likelihood rises too slowly ever to reach `aim`.
    """
    quick = baum_welch(model, x, budget, most_entropy=_QUICK_ENTROPY) if opened else None
    if quick is not None and quick.margin > CLEAR_MARGIN:
        return quick
    found = _with_cancellation(model, x, budget, aim)
    exact = baum_welch(found.model, x, budget) if _has_room(found) else None
    # Cancellation's likelihood is approximate, and the trellis's too low where it drops states.
    if exact and (exact.detection.crowded < _ROOMY or exact.likelihood > found.likelihood - 0.05):
        found = exact
    return found if quick is None else better(quick, found)


def loosened(solution: Solution, x: Array, budget: Budget) -> Solution:
    """With as many knots as the taps call for, if few left the eye open everywhere."""
    if not solution.model.too_stiff or solution.margins.min() < CLEAR_MARGIN:
        return solution
    return solve(replace(solution.model, tracked=True), x, budget, opened=True)


def detect(model: ChannelModel, x: Array, budget: Budget) -> Solution:
    """Detection with a model as it is."""
    found = by_trellis(model, x, budget)
    if found.detection.crowded > _CROWDED:
        return found._replace(detection=by_cancellation(model, x, budget, None, _PATIENCE))
    return found


def better(first: Solution, second: Solution) -> Solution:
    return second if second.likelihood > first.likelihood else first


def _has_room(soft: Solution) -> bool:
    model = soft.model
    if model.too_stiff:  # what is not followed crowds the trellis like noise
        return bool(soft.margins.min() > CLEAR_MARGIN)
    if full_states(model.alphabets, len(model.lags) - 1) <= STATES:
        return True
    return soft.detection.entropy < _CROWDING_ENTROPY * len(model.alphabets)


def _with_cancellation(model: ChannelModel, x: Array, budget: Budget, aim: float) -> Solution:
    detection = by_cancellation(model, x, budget, None, 2)
    level, settled = -math.inf, False
    for done in range(_ROUNDS):
        size, opened = model.taps.size, detection.entropy < _OPEN_ENTROPY * len(model.alphabets)
        # While the eye is closed, further lags would only give the model more ways to be wrong.
        review = settled or ((opened or done > _PATIENCE) and done % _REVIEW_EVERY == 1)
        fitted = _refit(model, x, detection, review, budget)
        detected = by_cancellation(fitted, x, budget, detection.sites)
        # Decisions that follow a tone leave most taps free, and these can outgrow the precision.
        if not np.isfinite(detected.means).all():
            break
        level, before = noise_likelihood(fitted) - detection.information, level
        model, detection = fitted, detected
        # With the eye wide open each round is nearly exact, and the trellis takes the last steps.
        if (abs(detection.entropy) < 0.02 and done > 0) or budget.left < 0:
            break
        if model.too_stiff and done > _PATIENCE:
            break
        if settled and model.taps.size <= size and abs(level - before) < 2 * _STILL:
            break
        if done > 1.5 * _PATIENCE and level + abs(level - before) * _ROUNDS < aim:
            break
        settled = abs(level - before) < _STILL
    return Solution(model, detection, level)


def baum_welch(
    model: ChannelModel,
    x: Array,
    budget: Budget,
    aim: float = -math.inf,
    most_entropy: float = math.inf,
    most_crowded: float = _CROWDED,
) -> Solution | None:
    """Rounds with the trellis, until a new fit would change next to nothing.

    It gives up once the likelihood rises too slowly to reach `aim`, where more than `most_entropy`
    nats a symbol remain unknown, and where the trellis is short of room.
    """
    best = None
    for _ in range(_TRELLIS_ROUNDS):
        found = by_trellis(model, x, budget)
        entropy = found.detection.entropy
        if found.detection.crowded > most_crowded or entropy > most_entropy * len(model.alphabets):
            break
        rise = math.inf if best is None else found.likelihood - best.likelihood
        best = found if best is None else better(best, found)
        if rise < _STILL or best.likelihood + _TRELLIS_ROUNDS * rise < aim or budget.left < 0:
            break
        if model.too_stiff and found.margins.min() < CLEAR_MARGIN and rise < math.inf:
            break
        model = _refit(model, x, found.detection, True, budget)
        if _alike(found.model, model, entropy):
            return found._replace(model=model)
    return best


def _alike(old: ChannelModel, new: ChannelModel, entropy: float) -> bool:
    """Whether the steps that are still to come add up to too little to matter."""
    if new.first < old.first or new.lags.stop > old.lags.stop or old.spacing != new.spacing:
        return False
    ratio, change = new.noise_power / old.noise_power, old.taps.astype(complex)
    change[:, new.first - old.first :][:, : len(new.lags)] -= new.taps
    change = change @ new.whitener
    error = np.vdot(change, change).real / len(new.alphabets)
    if new.phasors is not old.phasors:
        turn, white = new.phasors - old.phasors, new.taps @ new.whitener
        error += np.vdot(turn, turn).real / turn.size * np.vdot(white, white).real
    # The more is unknown of the symbols, the smaller a part of the way each step goes.
    slowness = 1 + 30 * entropy
    return bool(
        abs(ratio - 1) * slowness < _SAME_NOISE and error * slowness < _SAME_SIGNAL * len(change)
    )


def _refit(
    model: ChannelModel, x: Array, detection: Detection, review: bool, budget: Budget
) -> ChannelModel:
    """A better model; with `review`, also of another length or with other movement."""
    means, moves, fits = detection.means, False, bool(model.spacing) + 0
    if review or model.carrier_moves:
        residual, lags = model.residual(x, means), model.lags
        if review:
            lags, moves = select_order(model, residual, means, detection.entropy)
        spread = detection.noise + (0 if detection.sites is None else detection.sites.variances)
        model = replace(model, phasors=smooth_carriers(model, residual, means, spread))
        model = model.resized(lags, model.spacing)
    if moves:
        model, fits = fit_movement(model, x, means, detection.covariance)
    else:
        model = fit_channel(model, x, means, detection.covariance)
    size = model.taps[0, :, :, 0].size
    budget.charge(fits * (4e5 + len(x) * size * (60 + 1.5 * size + 2 * x.shape[1])))
    return model
