"""One solution for a part of the burst, and what speaks for and against it."""

from dataclasses import replace
from functools import cached_property
from itertools import permutations

import numpy as np

from blindcomm.dsp.detection.blind_search import is_even
from blindcomm.dsp.detection.joint_fit import better, solve
from blindcomm.dsp.detection.posteriors import CLEAR_MARGIN, Budget, Solution
from blindcomm.dsp.estimation.channel import carriers_afresh
from blindcomm.dsp.estimation.correlation import correlate
from blindcomm.dsp.estimation.model import ChannelModel
from blindcomm.dsp.sync.frequency import steady_carrier
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.receivers.auto import thresholds as limits
from blindcomm.receivers.auto.residual import Residual


class Attempt:
    """A solution for the rows x. `baseline` is the likelihood of a row as a Gaussian signal."""

    def __init__(self, x: Array, solution: Solution, baseline: float) -> None:
        self.x, self.solution, self.baseline = x, solution, baseline
        self.margins, self.margin = solution.margins, solution.margin
        self.residual = Residual(solution, x)
        self.likelihood = solution.likelihood
        """Of a period, less what a moving carrier gains by chance."""
        if solution.model.carrier_moves:
            self.likelihood -= limits.CARRIER_FREEDOM * len(solution.model.alphabets) / len(x)
        self.gain = self.likelihood - baseline
        """Nats a period by which it explains the samples better than a Gaussian signal does."""

    @cached_property
    def likely(self) -> bool:
        """Whether it beats a Gaussian signal, once colour in the noise is allowed for."""
        least = limits.MIN_EVIDENCE / (self.solution.model.pattern or len(self.x))
        if self.gain > least or self.residual.white:
            return self.gain > least
        return self.likelihood - self.residual.coloured_baseline() > least

    @property
    def locked(self) -> bool:
        """Whether the eye is open, and that is not the work of a fit to noise."""
        return self.margin > limits.WIDE_MARGIN or (
            self.margin > limits.OPEN_MARGIN and self.likely
        )

    @property
    def final(self) -> bool:
        """Whether no other start could do better: few errors, and only noise is left."""
        least = CLEAR_MARGIN if self.residual.white else limits.MIN_MARGIN_IN_COLOUR
        model = self.solution.model
        # A moving carrier may have slipped in a short burst, and a wrong one nearly fits a ring.
        square = all(alphabet.grid.separable for alphabet in model.alphabets)
        doubtful = not square or len(self.x) < limits.SHORT_BURST
        if model.too_stiff or (model.carrier_moves and doubtful):
            least = max(least, limits.WIDE_MARGIN)
        # A slip also shows as a run of symbols that the fit leaves unexplained.
        if model.carrier_moves and not is_even(self.solution, self.x):
            least = max(least, limits.MIN_MARGIN_IN_COLOUR)
        return bool(self.margins.min() > least) and self.locked and self.slip() is None

    def slip(self, first: int = 0) -> str | None:
        """Where moving taps bend far more than elsewhere, as they do at a slip, in words."""
        model = self.solution.model
        bends = energy(np.diff(model.taps, 2, axis=0)).sum(axis=(1, 2, 3))
        # A slip by a quarter turn bends the taps by more than this share of their power.
        least = 1e-3 * energy(model.taps).sum() / len(model.taps)
        if len(bends) < 8 or bends.max() < max(limits.MAX_BEND * np.median(bends), least):
            return None
        where = first + (bends.argmax() + 1) * model.spacing
        return f"the channel that was found jumps near symbol {where:,}"

    def misfit(self, first: int = 0) -> str | None:
        """Why the fit itself cannot be believed. Outputs that lean on decisions may not show it.

        `first` is the place of the rows in the burst.
        """
        alphabets = self.solution.model.alphabets
        names = " and ".join(dict.fromkeys(alphabet.name for alphabet in alphabets))
        if self.margin <= limits.WIDE_MARGIN and not self.likely:
            return (
                f"{names} through a channel explains the samples no better than Gaussian noise "
                "does; check the modulation, the symbol rate and the number of sources"
            )
        if _splits_one_source(self.solution.model):
            return (
                "two of the sources are the coarse and the fine part of one signal, whose "
                f"alphabet is larger than {names}; check the modulation and the number of sources"
            )
        if self.margin < 3 * CLEAR_MARGIN and _errs_in_phase_alone(self.solution):
            return (
                f"the output has the modulus of {names}, but not its phases; check the modulation"
            )
        if self.residual.repeats and self.margin < limits.WIDE_MARGIN:
            return (
                f"the signal repeats every {self.solution.model.pattern} symbols, and so does "
                "what the channel that was found leaves of it; try a longer pattern"
            )
        # A dense lattice of points can be laid over any mixture, but it leaves colour.
        dense = sum(alphabet.bits for alphabet in alphabets) >= 4
        if not self.residual.white and self.margin < (
            2 * CLEAR_MARGIN if dense else limits.OPEN_MARGIN
        ):
            return (
                f"{names} through a channel leaves a residual that is not white noise; there may "
                "be a further source, or the channel was not found"
            )
        failed = self.residual.uneven & (self.margins.min(axis=1) < 1.5 * limits.OPEN_MARGIN)
        if failed.any():
            where = first + int((np.argmax(failed) + 0.5) / len(failed) * len(self.x))
            return f"the channel that was found does not fit the samples near symbol {where:,}"
        return self.slip(first)

    def finer_alphabet(self) -> str | None:
        """Whether what the fit calls noise is the rest of a larger alphabet, in words."""
        model, x = self.solution.model, self.residual.x
        finest = max(one.bits for one in model.alphabets)
        if self.margin > CLEAR_MARGIN or finest > limits.MAX_BITS_TO_SPLIT:
            return None
        finer = tuple(Alphabet.from_points(one.name, *one.split(2)) for one in model.alphabets)
        start = replace(model, alphabets=finer, noise=model.noise / 2, pilots=None)
        lead = solve(start, x, Budget.of(x)).likelihood - self.solution.likelihood
        if lead * (model.pattern or len(x)) < limits.MIN_EVIDENCE:
            return None
        names = " and ".join(dict.fromkeys(alphabet.name for alphabet in model.alphabets))
        return f"a larger alphabet than {names} explains the samples better; check the modulation"


def _splits_one_source(model: ChannelModel) -> bool:
    """Whether two responses are one, in the ratio that makes their alphabets one lattice.

    16-QAM is QPSK plus twice QPSK, and QPSK is BPSK plus BPSK in quadrature.
    """
    if len(model.alphabets) == 1:
        return False
    taps = (model.middle_taps * model.phasors[len(model.phasors) // 2, :, None]).swapaxes(0, 1)
    for coarse, fine in permutations(range(len(taps)), 2):
        alphabet = model.alphabets[fine]
        levels = len(alphabet.points) ** (1 if alphabet.real else 0.5)
        size = (levels * alphabet.spacing) / model.alphabets[coarse].spacing
        ratios = [size, -size, 1j, -1j] if alphabet.real else size * 1j ** np.arange(4)
        sums = correlate(taps[coarse], taps[fine], range(-2, 3)).trace(axis1=1, axis2=2)
        first, second = energy(taps[coarse]).sum(), energy(taps[fine]).sum()
        misfits = first + np.abs(ratios) ** 2 * second - 2 * np.outer(sums, np.conj(ratios)).real
        if misfits.min() < limits.SAME_RESPONSE**2 * first:
            return True
    return False


def _errs_in_phase_alone(solution: Solution) -> bool:
    """Whether the values of a PSK source spread along its circle, as those of a finer PSK do.

    The fit takes that for coloured noise, but noise would spread them as far across the circle.
    """
    model, detection, _ = solution
    for s, alphabet in enumerate(model.alphabets):
        if alphabet.constant_modulus and not alphabet.real:
            values, means = detection.values[model.inside, s], detection.means[model.inside, s]
            errors = (values - means) * means.conj()
            if errors.imag.var() > limits.MAX_SPREAD_IN_PHASE * errors.real.var():
                return True
    return False


def without_slips(solution: Solution, x: Array, budget: Budget) -> Solution:
    """The solution, or a better one with another carrier."""
    model, detection, _ = solution
    # A wrong rotation fits most points of APSK, so there even a still carrier may be wrong.
    rings = any(not (one.constant_modulus or one.grid.separable) for one in model.alphabets)
    if not model.real and (model.carrier_moves or rings):
        # The detected values show the carrier better than those from which it was first found.
        angles, lag = np.unwrap(np.angle(model.phasors), axis=0), limits.SLIP_PERIODS
        rates = np.median(angles[lag:] - angles[:-lag], axis=0) / lag
        walk = np.exp(1j * (angles - np.outer(np.arange(len(x)), rates)))
        turns = carriers_afresh(model, detection.values * walk, detection.noise.mean(axis=0)) / walk
        turns /= np.sign(turns.sum(axis=0))
        sectors = np.abs(np.angle(turns[model.inside])) * [one.symmetry for one in model.alphabets]
        if sectors.max() > limits.SAME_CARRIER:
            anew = solve(replace(model, phasors=model.phasors * turns), x, budget)
            solution = better(solution, anew)
    return _held_steady(solution, x, budget) if solution.model.carrier_moves else solution


def _held_steady(solution: Solution, x: Array, budget: Budget) -> Solution:
    """A carrier that is a steady frequency but for whole slips is likely to be just that."""
    model = solution.model
    orders = np.array([alphabet.symmetry for alphabet in model.alphabets])
    steady = np.column_stack(list(map(steady_carrier, model.phasors.T, orders.tolist())))
    turns = model.phasors / steady
    travel = np.ptp(np.unwrap(np.angle(turns), axis=0), axis=0) * orders
    # In strong noise a carrier with phase noise fits some of that noise, and is apt to slip.
    noisy = solution.margin < CLEAR_MARGIN
    slipped = bool(travel.max() > 2)
    if not noisy and not (slipped and np.abs((turns**orders).mean(axis=0)).min() > 0.5):
        return solution
    # A frequency that turns the carrier by less than a slip is found again if it is real.
    still = np.ptp(np.unwrap(np.angle(steady), axis=0), axis=0) * orders < 2 * np.pi
    steady[:, still] = steady[len(x) // 2, still]
    other = solve(replace(model, phasors=steady), x, budget)
    chance = limits.CARRIER_FREEDOM / len(x) + limits.SLIPPING_GAIN * (noisy and slipped)
    return other if other.likelihood > solution.likelihood - chance else solution
