"""`auto` on one burst: acquire on a part of it, extend that to both ends, and give the outputs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from blindcomm.dsp.detection.extension import carried_over, extended
from blindcomm.dsp.detection.joint_fit import detect
from blindcomm.dsp.detection.llr import posterior_llrs, stack_llrs, symbol_llrs
from blindcomm.dsp.detection.pilots import realigned
from blindcomm.dsp.detection.posteriors import BEAM, CLEAR_MARGIN, Budget, Solution
from blindcomm.dsp.estimation.channel import fit_taps
from blindcomm.dsp.estimation.model import ChannelModel
from blindcomm.dsp.estimation.order import support
from blindcomm.dsp.sync.pilot_alignment import contradiction
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, decibels, energy
from blindcomm.receivers.auto import thresholds as limits
from blindcomm.receivers.auto.attempt import Attempt
from blindcomm.receivers.auto.conditioning import Rows
from blindcomm.receivers.auto.ladder import Ladder
from blindcomm.receivers.auto.residual import cleaned_up
from blindcomm.receivers.common.extraction import reported
from blindcomm.receivers.contract import Estimate, Layout, Observation


class SoftOutputs(NamedTuple):
    """Arrays (sources, periods, ...)."""

    values: Array
    llrs: Array
    errors: Array
    seen: Array
    """Each symbol as the samples show it, whatever is known of it."""
    noise: Array
    """The variance of the noise in that."""


def least_symbols(layout: Layout) -> int:
    return max(20, 3 * layout.sensors * layout.sps, 8 * layout.sources)


def receive_burst(observation: Observation, rng: np.random.Generator) -> Estimate:
    """With `observation.pilots`, the n-th output is the n-th symbol."""
    layout, alphabets = observation.layout, observation.layout.alphabets
    rows = Rows(observation, least_symbols(layout))
    ladder, budget = Ladder(rows, alphabets, rng), Budget.of(rows.active)
    best, part, doubt = ladder.climb(), ladder.whole, None
    if observation.pilots is not None:
        best, doubt = _checked_by_pilots(best, rows.pilots(part), part.start, alphabets)
    reason = best.misfit(part.start) or doubt or best.finer_alphabet()
    margin = min(CLEAR_MARGIN, limits.KEPT_MARGIN * best.margin)
    while (best.locked or not reason) and part != (
        wider := _reach(rows, part, best.solution.model)
    ):
        within = range(part.start - wider.start, part.stop - wider.start)
        part, x = wider, rows[wider]
        solution = extended(best.solution, within, x, rows.pilots(part), budget, rng)
        best = Attempt(x, solution, solution.likelihood - best.gain)
        reason = reason or best.slip(part.start)
    model, solution = best.solution.model, best.solution
    if best.likely:
        solution = cleaned_up(best.residual, budget if best.locked else ladder.budget)
    outputs = _with_the_rest(soft_outputs(solution, alphabets), model, rows, part, alphabets)
    # Lock is judged where the signal goes on after a silence, and on what was extended to.
    lost, counted = rows.active.copy(), rows.active.copy()
    lost[part.start : part.stop] = counted[part.start : part.stop] = False
    errors = outputs.errors @ lost / max(np.count_nonzero(lost), 1)
    lost &= (margin * errors > [one.spacing**2 / (8 if one.real else 4) for one in alphabets]).any()
    if part != ladder.whole:
        failed = best.residual.uneven & (best.margins.min(axis=1) < margin)
        lost[part.start : part.stop] = failed[np.arange(len(part)) * len(failed) // len(part)]
    counted[part.start : part.stop][solution.model.inside] = True
    share = float(np.count_nonzero(lost) / np.count_nonzero(rows.active))
    if observation.pilots is not None and not reason:
        reason = contradiction(outputs.seen.T, outputs.noise.T, observation.pilots.T, alphabets)
    if not reason and share > limits.MAX_LOST_OF_A_BURST:
        reason = f"loss of lock for {share:.0%} of the signal, first at symbol {lost.argmax():,}"
    channel = channel_estimate(best.solution, rows.raw(part), layout)
    return Estimate(
        outputs.values.real if layout.real_sources else outputs.values,
        mixing=channel[0] if len(channel) == 1 else None,
        channel=channel,
        sinr_db=-decibels(outputs.errors[:, counted].mean(axis=1)),
        llrs=outputs.llrs,
        channel_instant=(part.start + len(part) // 2) * layout.sps,
        **reported(
            reason,
            attempts=len(ladder.made),
            gain_over_gaussian=float(best.gain),
            channel_start=model.first * layout.sps,
            fading=model.spacing > 0,
            share_lost=share,
        ),
    )


def _checked_by_pilots(
    best: Attempt, pilots: Array | None, first: int, alphabets: tuple[Alphabet, ...]
) -> tuple[Attempt, str | None]:
    """The attempt in the pilots' likeliest place, and why they do not confirm it, if so."""
    if pilots is None:
        return best, "no pilot lies in the part of the samples that could be received"
    solution, doubt = realigned(best.solution, best.x, pilots, alphabets)
    if doubt is None and (missing := -solution.model.lags[-1]) > first:
        doubt = f"the samples start late, and hold no trace of the first {missing} symbol(s)"
    return Attempt(best.x, solution, best.baseline), doubt


def _with_the_rest(
    inner: SoftOutputs,
    model: ChannelModel,
    rows: Rows,
    part: range,
    alphabets: tuple[Alphabet, ...],
) -> SoftOutputs:
    """Silence around the part, and any signal beyond it, is detected with the model as it is."""
    if part == (everything := range(rows.periods)):
        return inner
    x, budget = rows[everything], Budget.of(everything)
    model = replace(
        carried_over(model, part, everything, x, budget), pilots=rows.pilots(everything)
    )
    outputs = soft_outputs(detect(model, x, budget), alphabets)
    edge = min(2 * len(model.lags) + limits.EDGE, len(part) // 4)
    own = slice(edge * (part.start > 0), len(part) - edge * (part.stop < rows.periods))
    for target, values in zip(outputs, inner, strict=True):
        target[:, part.start : part.stop][:, own] = values[:, own]
    return outputs


def _reach(rows: Rows, part: range, model: ChannelModel) -> range:
    """All of the run of signal. Where the taps fade at its end, what follows is no silence."""
    if len(part) < len(rows.longest):
        return rows.longest
    powers = energy(model.taps).sum(axis=(1, 2, 3))
    ends = energy(model.taps_at(np.array([0, len(part)]))).sum(axis=(1, 2, 3))
    before, after = ends < limits.MAX_FADED_POWER * powers.mean()
    return range(0 if before else part.start, rows.periods if after else part.stop)


def soft_outputs(solution: Solution, alphabets: tuple[Alphabet, ...]) -> SoftOutputs:
    """In the order of these alphabets."""
    detection, order = solution.detection, source_order(solution.model.alphabets, alphabets)
    seen, noise = detection.values.T[order], detection.noise.T[order]
    values, llrs = seen.astype(complex), []
    for y, level, s, alphabet in zip(values, noise, order, alphabets, strict=True):
        llrs.append(symbol_llrs(y, alphabet, level / (1 + alphabet.real)))
        if detection.posteriors is not None:
            posteriors = detection.posteriors[:, s, : len(alphabet.points)]
            variances = detection.covariance[s :: len(order), 0].real
            _follow_posteriors(y, llrs[-1], posteriors, variances, alphabet)
        y.imag *= not alphabet.real
    return SoftOutputs(values, stack_llrs(llrs), solution.errors.T[order], seen, noise)


def source_order(found: tuple[Alphabet, ...], wanted: tuple[Alphabet, ...]) -> list[int]:
    """Which of the sources found to put on each output, so that it has that one's alphabet."""
    left = list(range(len(wanted)))
    return [left.pop([found[source] for source in left].index(alphabet)) for alphabet in wanted]


def _follow_posteriors(
    values: Array, llrs: Array, posteriors: Array, variances: Array, alphabet: Alphabet
) -> None:
    """Move values into the cells of the likeliest points, and put the posteriors' LLRs in place.

    The trellis knows nothing of paths beyond its beam. There the values' `llrs` tell the size.
    """
    unsure = np.flatnonzero(
        (variances > 1e-9) | (np.abs(llrs) < BEAM) @ np.ones(alphabet.bits, bool)
    )
    posteriors = posteriors[unsure]
    bound = np.maximum(np.abs(llrs[unsure]), BEAM)
    llrs[unsure] = np.minimum(np.maximum(posterior_llrs(posteriors), -bound), bound)
    labels = posteriors.argmax(axis=1)
    sent = posteriors[np.arange(len(labels)), labels] > 0.5 / len(alphabet.points)
    moved = sent & (labels != alphabet.labels(values[unsure]))
    where, points = unsure[moved], alphabet.points[labels[moved]]
    values[where] = points + np.sign(values[where] - points) * limits.INSIDE_CELL * alphabet.spacing


def channel_estimate(solution: Solution, raw: Array, layout: Layout) -> Array:
    """(lags, sensors, sources) in the middle of the solution's rows as they came, `raw`."""
    model, detection, _ = solution
    scale = float(np.sqrt(np.vdot(raw, raw).real / raw.size)) or 1.0
    taps = scale * fit_taps(model, raw / scale, detection.means, detection.covariance)
    # Each of several sources shows at its own lags alone.
    strengths = model.count * energy(model.taps @ model.whitener).sum(axis=3).mean(axis=0)
    for s, strength in enumerate(strengths.T if len(model.alphabets) > 1 else ()):
        shown = support(strength, len(model.noise) * model.parts / 2, range(len(taps)), len(taps))
        taps[: shown.start, s] = taps[shown.stop :, s] = 0
    taps = (taps * model.phasors[len(raw) // 2, :, None]).swapaxes(1, 2)
    taps = taps[..., source_order(model.alphabets, layout.alphabets)]
    return np.asarray(
        (taps.real if layout.real else taps).reshape(-1, layout.sensors, layout.sources)
    )
