"""What pilots add: a start that needs no search, and the order, delay and rotation of outputs."""

from dataclasses import replace

import numpy as np

from blindcomm.dsp.detection.joint_fit import detect, solve
from blindcomm.dsp.detection.posteriors import CLEAR_MARGIN, Budget, Solution
from blindcomm.dsp.estimation.channel import fit_channel
from blindcomm.dsp.estimation.correlation import delayed
from blindcomm.dsp.estimation.model import ChannelModel
from blindcomm.dsp.estimation.order import MOST_BAND
from blindcomm.dsp.estimation.pilots import fit_to_pilots
from blindcomm.dsp.sync.pilot_alignment import Alignment, align, doubt_about, is_lined_up
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy


def alignments(
    solution: Solution, pilots: Array, alphabets: tuple[Alphabet, ...]
) -> list[Alignment]:
    """Of a solution whose detection was not told the pilots."""
    model, detection, _ = solution
    measured = detection.errors[model.inside].mean(axis=0) * [1 + a.real for a in model.alphabets]
    noise = np.maximum(detection.noise, measured)
    rise = model.first, model.lags[int(energy(model.taps).sum(axis=(0, 2, 3)).argmax())]
    return align(detection.values, noise, model.alphabets, pilots, alphabets, rise)


def without_pilots(solution: Solution, x: Array, budget: Budget) -> Solution:
    """Detected anew from the samples alone, with no delay that would hide their first symbols."""
    model, delay = solution.model, max(solution.model.first, 0)
    phasors = delayed(model.phasors, delay)
    model = replace(model, first=model.first - delay, phasors=phasors, pilots=None)
    return detect(model, x, budget)


def lined_up(
    solution: Solution, x: Array, pilots: Array, alphabets: tuple[Alphabet, ...], budget: Budget
) -> Solution:
    """From a blind solution, that for symbols that line up with the pilots and know them."""
    model, means = solution.model, solution.detection.means
    found = [one[:3] for one in alignments(solution, pilots, alphabets)]
    means = np.column_stack([turn * delayed(means[:, o], -delay, 0) for o, delay, turn in found])
    phasors = np.column_stack([delayed(model.phasors[:, o], -delay) for o, delay, _ in found])
    delays = [delay for _, delay, _ in found]
    lags = range(model.first + min(delays), model.lags.stop + max(delays))
    model = replace(model, alphabets=alphabets, phasors=phasors, pilots=pilots)
    model = model.resized(lags[: MOST_BAND // len(alphabets)], model.spacing)
    model = fit_channel(model, x, np.where(np.isnan(pilots), means, pilots))
    return solve(model, x, budget, opened=solution.margin > CLEAR_MARGIN)


def model_from_pilots(x: Array, pilots: Array, alphabets: tuple[Alphabet, ...]) -> ChannelModel:
    """The least-squares fit to the pilots alone."""
    _, lags, taps, noise = fit_to_pilots(x, pilots)
    return replace(ChannelModel.still(alphabets, x, taps, lags.start, noise), pilots=pilots)


def realigned(
    solution: Solution, x: Array, pilots: Array, alphabets: tuple[Alphabet, ...]
) -> tuple[Solution, str | None]:
    """A solution in the likeliest place of the pilots, and why they do not confirm it, if so.

    A start from few pilots may have drifted to a place where the data repeat them. And where the
    pilots are held fixed, the values cannot show that the samples contradict them.
    """
    free = without_pilots(solution, x, Budget.of(x))
    found = alignments(free, pilots, alphabets)
    if not is_lined_up(found, solution.model.first - free.model.first):
        solution = lined_up(free, x, pilots, alphabets, Budget.of(x))
    return solution, doubt_about(found)
