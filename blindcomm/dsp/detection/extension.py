"""From a solution for a part of the rows to one for all of them."""

import math
from dataclasses import replace

import numpy as np

from blindcomm.dsp.detection.joint_fit import better, detect, loosened, solve
from blindcomm.dsp.detection.per_survivor import MOST_TAPS, is_searchable, search_survivors
from blindcomm.dsp.detection.posteriors import CLEAR_MARGIN, Budget, Solution, by_cancellation
from blindcomm.dsp.estimation.channel import carriers_afresh, fit_channel, real_carrier
from blindcomm.dsp.estimation.correlation import delayed
from blindcomm.dsp.estimation.model import ChannelModel, drift_of
from blindcomm.numerics.arrays import Array, energy

_MOST_RISE = 1.5  # of the residual's power over the noise's, up to which a model still holds
_ANCHOR = 60  # periods of decisions that the survivors' filters are trained on
_SLOWEST = 60  # periods between knots that a tracker allows for, since a part shows no slower ones
_HOP_SPACINGS = 4  # of knots, by which a window moves on: an 8th of a Doppler cycle
_LEAST_JUDGED = 32  # periods, whose residual's power is known to 20%


def extended(
    solution: Solution,
    part: range,
    x: Array,
    pilots: Array | None,
    budget: Budget,
    rng: np.random.Generator,
) -> Solution:
    """The solution for all rows x, from that for their `part`.

    Taps that stood still there are tried on all rows. If they do not hold, the channel is tracked
    to both ends, and then fitted to all the decisions at once.
    """
    solution = loosened(solution, x[part.start : part.stop], budget)
    model, opened = solution.model, solution.margin > CLEAR_MARGIN
    whole = replace(model.extrapolated(part, range(len(x))), pilots=pilots)
    if not model.spacing:
        whole = replace(carried_over(model, part, range(len(x)), x, budget), pilots=pilots)
        if not opened or _holds(detect(whole, x, budget), x, model, len(x)):
            return solve(whole, x, budget, opened=opened)
    trackers = [_by_windows]
    if is_searchable(x, model.alphabets) and model.taps[0, :, :, 0].size <= MOST_TAPS:
        slow = model.spacing > _SLOWEST or (model.carrier_moves and not model.spacing)
        trackers.insert(slow, _by_survivors)
    best = None
    for track in trackers:
        means, tracked = track(solution, part, x, whole, budget, rng)
        found = solve(fit_channel(replace(tracked, tracked=True), x, means), x, budget, opened=True)
        best = better(best or found, found)
        if best.model.noise_power < _MOST_RISE * model.noise_power or budget.exhausted:
            break
    assert best is not None
    return best


def carried_over(
    model: ChannelModel, old: range, new: range, x: Array, budget: Budget
) -> ChannelModel:
    """A model of the periods `old` on the rows x of the periods `new`, with the carrier found."""
    moved = model.extrapolated(old, new)
    if not model.carrier_moves:
        return moved
    phasors = moved.phasors
    if model.real:
        common = real_carrier(x * phasors[:, :1].conj())
        turns = phasors[:, :1] / phasors * (1 if common is None else common)
    else:
        linear = by_cancellation(moved, x, budget)
        turns = carriers_afresh(moved, linear.values, linear.noise.mean(axis=0))
    # Where the periods overlap the carrier is known, and that settles the alphabet's rotation.
    shared = turns[max(old.start - new.start, 0) : old.stop - new.start]
    return replace(moved, phasors=phasors * turns / np.sign(shared.sum(axis=0)))


def _holds(solution: Solution, x: Array, before: ChannelModel, count: int) -> bool:
    """Whether the first `count` rows, or the last -`count`, leave no more than the noise before."""
    left = solution.model.residual(x, solution.detection.means)[solution.model.inside]
    left = left[:count] if count > 0 else left[count:]
    return bool(energy(left).mean() < _MOST_RISE * before.noise_power)


def _by_windows(
    solution: Solution,
    part: range,
    x: Array,
    whole: ChannelModel,
    budget: Budget,
    rng: np.random.Generator,
) -> tuple[Array, ChannelModel]:
    """Soft decisions from overlapping windows of the part's length, and a model to fit to them."""
    means, phasors = np.zeros(whole.phasors.shape, complex), whole.phasors.copy()
    means[part.start : part.stop], models = solution.detection.means, [solution.model]
    phasors[part.start : part.stop], size = solution.model.phasors, len(part)
    for way, end in ((1, len(x) - size), (-1, 0)):
        old, model = part, solution.model
        while old.start != end and budget.left > 0:
            hop = min(_HOP_SPACINGS * model.spacing or size, size // 2, abs(end - old.start))
            for step in (hop, math.ceil(hop / 4)):
                new = range(old.start + way * step, old.stop + way * step)
                rows = slice(new.start, new.stop)
                pilots = None if whole.pilots is None else whole.pilots[rows]
                guess = replace(carried_over(model, old, new, x[rows], budget), pilots=pilots)
                found = solve(guess, x[rows], budget, opened=True)
                if _holds(found, x[rows], model, -way * max(step, _LEAST_JUDGED)):
                    break
            # The window takes over in the middle of the overlap, with no jump in the carrier.
            old, model, seam = new, found.model, (size - way * step) // 2
            own = slice(seam, None) if way > 0 else slice(seam + 1)
            means[rows][own] = found.detection.means[own]
            phasors[rows][own] = model.phasors[own] * (phasors[rows][seam] / model.phasors[seam])
            models.append(model)
    lags = max((model.lags for model in models), key=len)
    spacing = min(model.spacing or size for model in models)
    return means, replace(whole, phasors=phasors).resized(lags, spacing)


def _by_survivors(
    solution: Solution,
    part: range,
    x: Array,
    whole: ChannelModel,
    budget: Budget,
    rng: np.random.Generator,
) -> tuple[Array, ChannelModel]:
    """Decisions from per-survivor processing, which starts where the part's fit is best."""
    model, detection, _ = solution
    lags, spacing = len(model.lags), min(model.spacing or _SLOWEST, _SLOWEST)
    left = model.residual(x[part.start : part.stop], detection.means)
    doubt = detection.covariance[:, 0].real.reshape(len(part), -1).sum(axis=1)
    misfit = (energy(left).mean(axis=1) + doubt)[model.inside]
    start = model.inside.start + int(np.convolve(misfit, np.ones(_ANCHOR), "valid").argmin())
    # The search counts a symbol from the row in which its echo starts.
    columns = zip(model.alphabets, delayed(detection.means, model.first).T, strict=True)
    symbols = np.column_stack([alphabet.decide(column) for alphabet, column in columns]) + 0j
    anchor, start = symbols[start - lags + 1 : start + _ANCHOR], start + part.start
    # The filters follow all of the carrier but its mean frequency.
    rate = np.angle(np.vdot(model.phasors[:-1], model.phasors[1:]))
    steady = np.exp(1j * rate * np.arange(len(x)))[:, None]
    x = x * steady.conj() if model.carrier_moves else x
    whole = replace(whole, phasors=steady * np.ones(len(model.alphabets)))
    ahead, behind = (
        search_survivors(
            rows,
            model.alphabets,
            lags,
            model.noise_power,
            budget,
            rng,
            survivors=64,
            beam=20.0,
            drift=drift_of(spacing),
            start=known,
        )
        for rows, known in ((x[start:], anchor), (x[: start + _ANCHOR][::-1], anchor[::-1]))
    )
    symbols = np.concatenate([behind[::-1][:start], ahead])[lags - 1 :]
    return delayed(symbols, -model.first, 0), whole.resized(model.lags, spacing)
