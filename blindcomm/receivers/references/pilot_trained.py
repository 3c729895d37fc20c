"""The conventional receiver: a channel estimate from the pilots, then the trellis."""

import math
from dataclasses import replace

import numpy as np

from blindcomm.dsp.detection.joint_fit import baum_welch
from blindcomm.dsp.detection.llr import path_llrs
from blindcomm.dsp.detection.pilots import alignments, model_from_pilots, without_pilots
from blindcomm.dsp.detection.posteriors import Budget, Solution, by_trellis
from blindcomm.dsp.estimation.prediction import gaussian_likelihood
from blindcomm.dsp.sync.pilot_alignment import contradiction, doubt_about, is_lined_up
from blindcomm.numerics.arrays import Array, decibels, energy
from blindcomm.receivers.common.extraction import reported
from blindcomm.receivers.contract import Estimate, Layout, Observation, Receiver
from blindcomm.receivers.pilots import required_pilots
from blindcomm.receivers.references.base import check_alphabets

_CHANGED = 0.05  # the share of decisions that a better channel may change


class PilotTrained(Receiver):
    """A least-squares channel estimate from the pilots alone, followed by the trellis search.

    It is told the pilots and nothing else, and its n-th output is the n-th symbol. The fit chooses
    the channel's length, and takes the channel to stand still and all noise and interference to be
    white. The data never improve it, so the distance to `semi-blind` shows what they are worth. The
    search keeps 64 states, holds the pilots fixed, and uses a shaped alphabet's probabilities. Each
    output is the matched filter's with all other decisions cancelled.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], 200)
    >>> pilots = np.where(np.arange(200) < 16, sent, np.nan)
    >>> x = np.convolve(sent, [-0.4, -0.8, 0.4])
    >>> estimate = blindcomm.equalize(x, "trained", modulation="bpsk", pilots=pilots)
    >>> bool(np.allclose(estimate.symbols[0, :200], sent, atol=0.01))
    True
    """

    name = "trained"
    uses_pilots = True
    underdetermined = True

    def check(self, layout: Layout) -> None:
        check_alphabets(self.name, layout)

    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        layout, pilots = observation.layout, required_pilots(observation, self.name)
        samples, sps = observation.samples, layout.sps
        scale = math.sqrt(energy(samples).mean())
        known = np.full((layout.symbols, len(pilots)), np.nan + 0j)
        x = np.pad(samples.T / scale, ((0, -layout.samples % sps), (0, 0))).reshape(len(known), -1)
        known[: pilots.shape[1]] = pilots.T[: len(x)]
        model, budget = model_from_pilots(x, known, layout.alphabets), Budget(math.inf)
        # Few pilots hide how far off their fit is. The whole burst's residual shows it.
        left = model.residual(x, by_trellis(model, x, budget).detection.means)[model.inside]
        model = replace(model, noise=model.noise * max(energy(left).mean() / model.noise_power, 1))
        solution = by_trellis(model, x, budget)
        values, halves = solution.detection.values, [1 + one.real for one in layout.alphabets]
        values = np.where([one.real for one in layout.alphabets], values.real, values)
        taps = scale * np.pad(model.taps[0], ((model.first, 0), (0, 0), (0, 0)))
        channel = taps.swapaxes(1, 2).reshape(-1, layout.sensors, layout.sources)
        assert solution.detection.posteriors is not None
        return Estimate(
            values.T.real if layout.real_sources else values.T,
            mixing=channel[0] if len(channel) == 1 else None,
            **reported(_doubt(solution, x, known)),
            channel=channel,
            channel_instant=float(np.nonzero(np.isfinite(pilots))[1].mean() * sps),
            sinr_db=-decibels(np.median(solution.detection.noise, axis=0) / halves),
            llrs=path_llrs(solution.detection.posteriors, layout.alphabets),
        )


def _doubt(solution: Solution, x: Array, pilots: Array) -> str | None:
    """Why the taps cannot be believed. An output that leans on decisions may not show it."""
    budget, delay, alphabets = Budget(math.inf), solution.model.first, solution.model.alphabets
    free, gaussian = without_pilots(solution, x, budget), gaussian_likelihood(x)
    found, values, noise = alignments(free, pilots, alphabets), *free.detection[:2]
    doubt = doubt_about(found, is_lined_up(found, delay))
    doubt = doubt or contradiction(values[delay:], noise[delay:], pilots, alphabets)
    if doubt or free.likelihood > gaussian:
        return doubt
    # Rough taps may still give the right decisions, which then explain the samples.
    better = baum_welch(free.model, x, budget, most_crowded=1) or free
    changed = (
        energy(better.detection.means - free.detection.means)
        > min(one.spacing for one in alphabets) ** 2 / 4
    )
    if changed.mean() < _CHANGED and better.likelihood > gaussian:
        return None
    return (
        "the channel from the pilots explains the samples worse than a Gaussian signal; "
        "try more pilots, or semi-blind"
    )
