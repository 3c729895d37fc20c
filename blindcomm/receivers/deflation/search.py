"""One more source: any extractor's output, refined on the original samples, from a few starts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from blindcomm.algorithms.deflation import echo_reach
from blindcomm.algorithms.sea import delay_reach, search_by_kurtosis
from blindcomm.dsp.sync.correction import Carrier, correct_gain_and_phase
from blindcomm.dsp.sync.gain import LEAST_NOISE
from blindcomm.dsp.sync.moments import moment_noise
from blindcomm.dsp.sync.phase_averaging import shows_motion, still_phasor
from blindcomm.inputs.errors import FieldError, InputError, unknown
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy, gaussian
from blindcomm.numerics.slicing import soft_decisions
from blindcomm.numerics.whitening import WhiteRows
from blindcomm.receivers.catalog import receiver_types
from blindcomm.receivers.common.extraction import WhiteExtractor, width
from blindcomm.receivers.common.mixture import chi_squared_limit
from blindcomm.receivers.contract import Layout, Observation, Receiver, Status
from blindcomm.receivers.convergence.duplicates import is_copy
from blindcomm.receivers.equalizers.block.extraction import BlockExtractor
from blindcomm.receivers.equalizers.block.frame import WhiteFrame
from blindcomm.receivers.equalizers.block.ls_cm import LeastSquaresModulus

_ATTEMPTS = 4
# An output with this `_kurtosis_ratio` (9 dB SINR) needs no second attempt, nor does one that two
# attempts agree on.
_CLEAN_RATIO, _SAME_RATIO = 0.8, 0.02
_SAME_FILTER = 0.95  # |w^H w'| of two attempts that have found one source at the same optimum
_NOISE_LIKE = (
    0.1  # the ratio given to an output of unknown distribution whose kurtosis chance could give
)
_ROUNDS = 8
_TOLERANCE = 1e-5
# The rounds end when the decisions' variance, or the last move, is this share of the fit's error.
_NEGLIGIBLE = 0.01
_ECHO_LAGS = 4
_EXACT = 1e-10
# A principal component holds signal if it has this many times the power of the weakest one.
_ABOVE_NOISE = 4.0
_ROUGH_TOLERANCE = 1e-5  # of 1 - |w^H w'|, a hundredth of what 1,000 symbols leave uncertain


def parse_extractor(given: object) -> str | Receiver:
    """A receiver's name; or the receiver itself, where some option is not at its default."""
    options = dict(given) if isinstance(given, Mapping) else {"type": given}
    name = options.pop("type", "sea")
    names = [
        name
        for name, kind in receiver_types().items()
        if kind.blind and (kind.single_output or issubclass(kind, WhiteExtractor))
    ]
    if not isinstance(name, str) or name.lower() not in names:
        raise InputError(unknown("extractor", name, names))
    receiver = receiver_types()[name.lower()].parse(options)
    changed = receiver.model_dump(exclude_defaults=True)
    for key in ("init", "taps", "carrier"):
        if key in changed and not (key == "init" and isinstance(changed[key], str)):
            raise FieldError((key,), f"give `{key}` to deflation itself, which passes it on")
    return receiver if changed else receiver.name


def write_extractor(choice: str | Receiver) -> str | dict[str, Any]:
    """The inverse of `parse_extractor`."""
    if isinstance(choice, str):
        return choice
    return {"type": choice.name, **choice.model_dump(mode="json", exclude_defaults=True)}


@dataclass(frozen=True)
class Extractor:
    """A receiver as `deflation` runs it, with filters of this length."""

    choice: str | Receiver
    taps: int
    fixed: bool
    """Whether the user chose the length. If not, a costly method may take a shorter one."""
    textbook: bool
    refined: bool
    """Whether its output is refined afterwards, so that it may stop early."""

    def check(self, layout: Layout, init: Array | None) -> None:
        receiver = _configured(self, layout)[0]
        receiver.check(layout)
        starts = isinstance(receiver, WhiteExtractor) or "init" in type(receiver).model_fields
        if init is not None and not starts:
            raise FieldError(("init",), f"the extractor {receiver.name} takes no first filter")

    def output(
        self,
        observation: Observation,
        attempt: int,
        rng: np.random.Generator,
        init: Array | None = None,
        frame: WhiteFrame | None = None,
    ) -> tuple[Array, Status]:
        """One source, (symbols,). After attempt 0, it starts elsewhere where it can.

        `init` is (1, taps, sensors). `frame` is the observation's principal one, if it is at hand.
        """
        layout, init = observation.layout, None if attempt else init
        receiver, taps = _configured(self, layout)
        if not isinstance(receiver, WhiteExtractor):
            if init is not None:
                receiver = receiver.parse(receiver.model_dump() | {"init": init})
            estimate = receiver.receive(observation, rng)
            return estimate.symbols[0, : layout.symbols], estimate.status
        if frame is None or frame.taps != taps:
            frame = WhiteFrame.of(observation, taps, principal=True)
        variances = frame.whitening.variances[: frame.whitening.rank]
        kept = len(variances)
        # A short burst has false optima among the directions that hold only noise.
        spare = width(layout) * layout.sps > layout.sources
        if spare and attempt % 2 == 0 and init is None and not self.textbook:
            strong = int(np.sum(variances > _ABOVE_NOISE * variances[-1]))
            kept = max(strong, min(kept, layout.sources * -(-taps // layout.sps)))
        white = WhiteRows(frame.white.regressors, frame.white.matrix[:, :kept])
        if attempt:
            start = gaussian(rng, (kept,), white.real) * np.sqrt(variances[:kept])
        else:
            start = frame.spike()[:kept] if init is None else frame.starts(init)[:, 0]
        found = receiver.extract(white, start / np.linalg.norm(start), observation.alphabets, rng)
        y = np.concatenate([np.zeros(layout.symbols - len(white)), white @ found.weights])
        return y, "converged" if found.converged else "not converged"


@lru_cache(256)
def _configured(extractor: Extractor, layout: Layout) -> tuple[Receiver, int]:
    """The receiver with all its options, and the length of its filters."""
    choice, taps = extractor.choice, extractor.taps
    chosen = receiver_types()[choice].parse({}) if isinstance(choice, str) else choice
    if not extractor.fixed and isinstance(chosen, LeastSquaresModulus):
        taps = min(taps, chosen.length(layout))
    # Its output must keep the carrier, to be found in the samples again.
    imposed = {"taps": taps, "carrier": "fixed", "textbook": extractor.textbook}
    fields = type(chosen).model_fields
    early = extractor.refined and isinstance(chosen, BlockExtractor)
    given = {"tolerance": _ROUGH_TOLERANCE} if early else {}
    known = {key: value for key, value in imposed.items() if value and key in fields}
    return chosen.parse(given | chosen.model_dump(exclude_defaults=True) | known), taps


@dataclass(frozen=True, eq=False)
class SourceSearch:
    frame: WhiteFrame
    """Of the original samples."""
    extractor: Extractor
    carrier: Carrier

    def next_source(
        self,
        left: Observation,
        first: int,
        start: Array | None,
        found: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Status]:
        """The unit weights of a source that is none of those `found`; zero if there is none.

        What is `left` of the samples starts at the frame's row `first`. `start` is the user's first
        filter (1, taps, sensors) for them.
        """
        white, taps = self.frame.white, self.frame.taps
        last = taps == 1 and left.layout.sensors == 1
        reach, echoes = delay_reach(taps, left.sps), echo_reach(-(-taps // left.sps))
        earlier = list((white @ found).T) if found.size else []
        same_frame = self.frame if taps > 1 and not earlier else None
        best, merit = np.zeros(white.rank), -np.inf
        verdict: Status = "not converged"

        def is_new(weights: Array) -> bool:
            return not earlier or not is_copy(white @ weights, earlier, taps > 1, echoes)

        for attempt in range(1 if last or self.extractor.textbook else _ATTEMPTS):
            status: Status = "converged"
            if last:
                y = left.samples[0]
            else:
                y, status = self.extractor.output(left, attempt, rng, start, same_frame)
            if status == "diverged":
                return best, "diverged"
            fits = white.fitted_to(_placed(y, first, len(white)), reach * self.extractor.refined)
            norms = np.sqrt(np.vecdot(fits.T, fits.T).real)
            if not norms[len(norms) // 2]:
                continue
            if (
                status == "converged"
                and self.extractor.refined
                and (abs(best.conj() @ fits) > _SAME_FILTER * norms).any()
            ):
                return best, "converged"
            steps = self._refinements(fits, left.alphabets, reach)
            if (weights := next(filter(is_new, steps[::-1]), None)) is None:
                continue
            ratio = _kurtosis_ratio(white @ weights, white.rank, left.alphabets)
            settled = ratio >= _CLEAN_RATIO or (
                status == "converged" and abs(ratio - merit) < _SAME_RATIO
            )
            if ratio > merit or settled:
                best, merit = weights, ratio
                verdict = status
                if settled:
                    return best, "converged"
        return best, verdict

    def _refinements(self, fits: Array, alphabets: tuple[Alphabet, ...], reach: int) -> list[Array]:
        """Unit weights, each better than the one before, from an output's fits at each delay."""
        white, own = self.frame.white, fits[:, fits.shape[1] // 2]
        steps = [own / np.linalg.norm(own)]
        if not self.extractor.refined:
            return steps
        # Where decisions are nearly all right, least squares on them needs no better start.
        coarse = all(0 < len(one.points) <= one.symmetry <= 4 for one in alphabets)
        if not coarse or _kurtosis_ratio(white @ steps[0], white.rank, alphabets) < _CLEAN_RATIO:
            steps.append(search_by_kurtosis(white, fits, alphabets))
        if all(alphabet.discrete for alphabet in alphabets):
            steps.append(fit_decisions(white, steps[-1], alphabets, reach, self.carrier))
        return steps


def _placed(y: Array, first: int, count: int) -> Array:
    """`count` values, of which y's start at index `first` and the others are zero."""
    placed = np.zeros(count, y.dtype)
    y = y[max(-first, 0) :][: count - max(first, 0)]
    placed[max(first, 0) :][: len(y)] = y
    return placed


def _kurtosis_ratio(y: Array, rank: int, alphabets: tuple[Alphabet, ...]) -> float:
    """y's kurtosis over a source's: the square of that source's share of y, if the rest is noise.

    Where the distribution is unknown, all that can be asked is that y is less Gaussian than a
    search among `rank` directions of noise would make it.
    """
    powers = energy(y)
    kurtosis = float((len(y) * (powers @ powers) - abs(y @ y) ** 2) / powers.sum() ** 2 - 2)
    chance = 5 * np.sqrt((rank + 2) / len(y))
    if_unknown = max(min(kurtosis, 0) ** 2, _NOISE_LIKE * abs(kurtosis) / chance)
    return float(
        max(kurtosis / a.kurtosis if abs(a.kurtosis) > 0 else if_unknown for a in alphabets)
    )


class SoftDecisions(NamedTuple):
    values: Array
    """(count,): the mean of each sent symbol given the output, at the output's own phase."""
    alphabet: Alphabet
    power: float = 1.0
    """The mean of each |symbol|^2 given the output, over all symbols."""
    variance: float = 1.0
    """The same of each symbol's variance."""
    phasor: complex | None = None
    """What turns the output onto the alphabet, where the carrier stands still."""


def decide_softly(y: Array, alphabets: tuple[Alphabet, ...], carrier: Carrier) -> SoftDecisions:
    """Soft decisions on the likeliest alphabet; y itself if a source has none."""
    if not all(alphabet.discrete for alphabet in alphabets) or not y.any():
        return SoftDecisions(y, alphabets[0])
    alphabet = alphabets[0]
    if len(set(alphabets)) == 1 and alphabet.constant_modulus and not alphabet.real:
        noise = moment_noise(y, alphabet)  # for PSK, moments give the gain and a still carrier
        scale = math.sqrt((1 + noise) * len(y) / np.vdot(y, y).real)
        if phasor := still_phasor(y * scale, alphabet):
            still = _decided(y, alphabet, scale / phasor, noise)
            if not shows_motion((y * still.values.conj()).imag[:, None]):
                return still
    found = correct_gain_and_phase(y.copy(), alphabets, carrier, slice(0, len(y)))
    noise, gain = 10 ** (-found.sinr_db / 10), found.gain
    if found.alphabet.real or energy(found.symbols - gain * y).max() < _EXACT:
        return _decided(y, found.alphabet, gain, noise)
    moving = _decided(found.symbols, found.alphabet, 1, noise)
    carrier_phase = np.sign(y * found.symbols.conj())
    return SoftDecisions(moving.values * carrier_phase, found.alphabet)


def _decided(y: Array, alphabet: Alphabet, gain: complex, noise: float) -> SoftDecisions:
    """The decisions where gain * y is a symbol plus noise of this variance."""
    noise = max(noise, LEAST_NOISE) * (1 + alphabet.real)
    means, variance = _soft_symbols(y * complex(gain), alphabet, noise)
    power, phasor = np.vdot(means, means).real / len(y) + variance, gain / abs(gain)
    means *= phasor.conjugate()
    return SoftDecisions(
        means.real if np.isrealobj(y) else means, alphabet, power, variance, phasor
    )


def _soft_symbols(values: Array, alphabet: Alphabet, noise: float) -> tuple[Array, float]:
    """The symbols' means given the values, and the mean of their variances."""
    if alphabet.name != "qpsk" or alphabet.shaped:
        means, variances, _ = soft_decisions(values, noise, alphabet.grid)
        return means, variances.sum() / len(values)
    # Each axis of QPSK has a closed form, which takes a tenth of the time.
    level = math.sqrt(0.5)
    parts = level * np.tanh(values.view(float) * (2 * level / noise), dtype=np.float32).astype(
        float
    )
    return parts.view(complex), max(1 - parts @ parts / len(values), 0)


def fit_decisions(
    white: WhiteRows, weights: Array, alphabets: tuple[Alphabet, ...], reach: int, carrier: Carrier
) -> Array:
    """Soft decisions and least squares in turn, each time at the delay that fits best."""
    y, edge = white @ weights, min(reach, len(white) // 32)
    ends = np.arange(-edge, edge)
    decisions = decide_softly(y, alphabets, carrier)
    for rounds in range(1, _ROUNDS + 1):
        # Rows at the ends may lie outside the burst, so there silence is a possible symbol too.
        decided = decisions.values[ends]
        decisions.values[ends] = decided * (abs(y[ends] - decided) < abs(y[ends]))
        filters = white.fitted_to(decisions.values, reach)
        squares = np.vecdot(filters.T, filters.T).real
        best = int(squares.argmax())
        before, weights = weights, filters[:, best] / math.sqrt(squares[best])
        error = max(decisions.power - squares[best], 0) if decisions.phasor else 0
        certain = best == reach and decisions.variance < _NEGLIGIBLE * error
        variance = error * white.rank / len(white)
        still = 1 - abs(np.vdot(before, weights)) < max(_TOLERANCE, _NEGLIGIBLE * variance)
        if certain or still or rounds == _ROUNDS:
            break
        # Once the delay stays, the others need no further look.
        y, reach = white @ weights, 0 if best == reach else reach
        if decisions.phasor is None or reach or (decisions.alphabet.real and not white.real):
            decisions = decide_softly(y, alphabets, carrier)
        else:
            # The fit keeps the phase, and gives gain and noise by expectation-maximization.
            gain = decisions.power / math.sqrt(squares[best])
            noise = gain**2 - decisions.power
            decisions = _decided(y, decisions.alphabet, gain * decisions.phasor, noise)
    return weights


def echo_remains(outputs: Array, alphabets: tuple[Alphabet, ...], carrier: Carrier) -> bool:
    """Whether the errors of decisions on outputs (count, sources) follow neighbouring symbols.

    That shows an echo which is too faint to be seen in the samples' own correlation.
    """
    decided = np.array([decide_softly(y, alphabets, carrier).values for y in outputs.T]).T
    errors = outputs - decided @ np.linalg.lstsq(decided, outputs)[0]
    power = energy(errors).mean(axis=0)
    if power.min() < _EXACT:
        return False
    lags = [lag for lag in range(-_ECHO_LAGS, _ECHO_LAGS + 1) if lag]
    seen = np.array([errors.conj().T @ np.roll(outputs, lag, axis=0) for lag in lags])
    statistic = (energy(seen) / power[:, None]).sum() / len(outputs)
    return bool(statistic > chi_squared_limit(seen.size))
