"""The checks that outputs must pass. Each gives its reason in words to those that fail."""

import math
from collections.abc import Callable

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, rows_of
from blindcomm.receivers.convergence.continuity import Decided, discontinuities
from blindcomm.receivers.convergence.duplicates import new_labels, repeated_bits
from blindcomm.receivers.convergence.extent import Context
from blindcomm.receivers.convergence.model import (
    SECTION,
    OutputModels,
    decibels_short,
    gather,
    open_eye_db,
)

# Each check wrongly rejects a good output with a probability of about 1e-3 at most.
_NATS, _STANDARD_ERRORS = -math.log(1e-3), 3.1
# An output below 0 dB is lost, and a blind estimate near there may be 2.5 dB too high.
LEAST_SINR_DB = 2.5
# The nats that a fit gains by chance for each real parameter: on average, by Wilks's theorem, and
# at most, where noise alone gave up to 1.6, and 2.8 for QPSK with 16 symbols to a weight.
_USUAL_GAIN = 0.5
_MOST_GAIN, _MOST_GAIN_ON_A_CIRCLE = 1.8, 3.0
# The share of a model's figure that an output must reach. It allows for an SINR 1.5 dB off.
_LEAST_OF_EXPECTED = 0.4
# For an open eye and a closed one: the share of symbols that must use all points, as sync words and
# headers do not, and the nats a symbol by which they may fall short. Noise fills an empty point.
_OCCUPANCY_OPEN, _OCCUPANCY_CLOSED = (0.5, 0.02), (1.0, 0.012)
# A glitch over 2 sections, and one over 12: its least mean squared error in squared spacings, and
# over the largest elsewhere.
_LEAST_GLITCHES, _GLITCH_RATIO = {2: 0.012, 12: 0.02}, 3
_GLITCH_SECTIONS = 12  # on either side of a glitch belong to it
# Symbols that are searched for a pattern: few, unless the points are used unevenly.
_PATTERNS = 1024, 16384
_KEYING = 160  # symbols at either end, in which a transmitter may glitch as it keys up or down
_ERROR_EVENT = 20  # symbols; a shorter poor stretch may be one of a trellis's error events
_WEAK_DB = 4.5  # below an open eye, where about one symbol in ten is wrong
# A failed equalizer leaves less than 10 dB, or 12 dB less than an open eye. There the output must
# be long enough to be expected to show this many nats for its alphabet over a finer one.
_FAILED_DB, _CLOSED_DB, _LEAST_NATS = 10, 12, 1.0
_MOST_AGAINST = 2.3  # nats for the finer one: odds of 10, which a closed eye gives 1 time in 60


class Case:
    """Outputs y (outputs, count), of which the symbols `where` are judged.

    Each array has a row for each output. Only the rows `judged` are checked.
    """

    def __init__(
        self,
        y: Array,
        where: Array | slice,
        alphabet: Alphabet,
        claimed_db: Array,
        context: Context,
        judged: Array,
    ) -> None:
        self.y, self.where, self.alphabet, self.context = y, where, alphabet, context
        self.claimed_db, self.models = claimed_db, OutputModels(alphabet, claimed_db)
        self.values = y[:, where]
        if isinstance(where, slice):
            self.found = found = gather(y, where.start, where.stop, self.models)
        else:
            self.found = found = gather(self.values, 0, len(where), self.models)
        self.count, self.most_against = found.labels.shape[1], found.against.max(axis=2)
        self.measured_db = -10 * np.log10(found.errors[:, -1] / self.count + 1e-30)
        """From the distances to the nearest points, which the true errors can only exceed."""
        self.open_eye = self.models.open_eye & (self.measured_db > self.models.sinr_db - 0.5)
        self.new_share, self.counts = np.ones(len(y)), found.counts
        """The share of symbols that repeat no others, and how often those are each point."""
        self.reasons: dict[int, str] = {}
        self.passing = judged & np.isfinite(self.measured_db)
        expected, size = self.count * self.models.occupancy, len(alphabet.points)
        uneven = ((found.counts - expected) ** 2 / expected).sum(axis=1) > 2 * size + 8
        for row in np.flatnonzero((uneven | (alphabet.bits > 2) & ~self.open_eye) & self.passing):
            most = _PATTERNS[bool(uneven[row])]
            labels, share = new_labels(self.values[row, : self.count], found.labels[row], most)
            if share < 0.95 and len(labels) >= 3 * SECTION:
                self.new_share[row], self.counts[row] = share, np.bincount(labels, minlength=size)
        self.sinr_db = self._supported_db()

    def _supported_db(self) -> Array:
        """The claimed SINR, less what a fit to a closed eye gains by chance."""
        seen = (self.found.evidence[:, 0] + 1.5 * math.sqrt(self.count)) / self.count
        chance = _USUAL_GAIN * self.context.parameters / (self.count * self.new_share)
        evidence = np.minimum(self.models.means[:, 0], seen) - chance
        short = decibels_short(
            self.alphabet, self.models, np.where(self.models.open_eye, np.inf, evidence)
        )
        return np.asarray(np.minimum(self.claimed_db - short, self.measured_db))

    def position(self, index: int) -> int:
        """Where one of the values lies in y."""
        return self.where.start + index if isinstance(self.where, slice) else int(self.where[index])

    def suspects(self, failing: Array) -> list[int]:
        """The rows among these that no earlier check has rejected."""
        return list(np.flatnonzero(failing & self.passing).tolist())

    def reject(self, rows: Array | int, reason: str) -> None:
        """One row, or those of a mask."""
        for row in [rows] if isinstance(rows, int) else self.suspects(rows):
            self.reasons[row], self.passing[row] = reason, False


def _beats_noise(case: Case) -> None:
    """The alphabet must be likelier than a Gaussian by more than a fit could make noise."""
    parts = 1 if case.alphabet.real else 2
    # A real value carries this many nats, and each parameter can place one such value.
    information = np.log1p(10 ** (np.minimum(case.sinr_db, 60) / 10)) / 2
    # The model stops at an open eye, but the evidence grows on.
    further = information - np.log1p(10 ** (case.models.sinr_db / 10)) / 2
    evidence = case.found.evidence[:, 0] + parts * case.count * further * case.open_eye
    circle = parts == 2 and case.alphabet.constant_modulus
    most = _MOST_GAIN_ON_A_CIRCLE if circle else _MOST_GAIN
    needed = _NATS + case.context.parameters * np.maximum(information, most)
    needed[case.open_eye & (case.new_share < 1)] /= (
        2  # a fit to a pattern is free, but not so clean
    )
    case.reject(
        ~((evidence * case.new_share >= needed) & (case.sinr_db >= LEAST_SINR_DB)),
        f"the output looks no more like {case.alphabet.name} than noise could after such a fit; "
        "check the modulation and the symbol rate, or try more symbols or fewer taps",
    )


def _holds_phase(case: Case) -> None:
    """The alphabet must be likelier than itself turned, and as sharp in angle as in modulus."""
    needed = np.maximum(_NATS, _LEAST_OF_EXPECTED * case.models.means[:, 1] * case.count)
    smeared = case.measured_db < np.minimum(case.claimed_db - 3, open_eye_db(case.alphabet) + 1)
    case.reject(
        (smeared | (case.found.evidence[:, 1] < needed)) & (not case.alphabet.real),
        f"the output does not hold the phase of {case.alphabet.name}; check the modulation and the "
        "carrier, or give an adaptive receiver more passes",
    )


def _keeps_lock(case: Case) -> None:
    """No stretch may be likelier noise, or the alphabet turned, than chance allows."""
    worst = case.most_against[:, : 1 if case.alphabet.real else 2]
    # Any one start gives a likelihood ratio above r with a probability below 1 / r.
    for row in case.suspects(worst.max(axis=1) > _NATS + math.log(case.count)):
        start, stop = case.found.worst_stretch(row, worst[row].argmax())
        if stop - start >= _ERROR_EVENT:
            case.reject(
                row,
                f"the output is not {case.alphabet.name} from symbol {case.position(start):,} to "
                f"{case.position(stop - 1):,}: the receiver had not yet locked, or lost its lock "
                "there",
            )


def _gathers_at_points(case: Case) -> None:
    """What passes for noise must not be the rest of a finer alphabet, or an echo left in."""
    poor = case.sinr_db < max(_FAILED_DB, open_eye_db(case.alphabet) - _CLOSED_DB)
    means, evidence, share = case.models.means.T, case.found.evidence.T[2:], case.new_share
    # A fit to decisions can lay a lattice over a finer one, and so make about a nat a parameter.
    fitted = case.context.parameters / means[0] * ~(case.open_eye | case.alphabet.constant_modulus)
    # A log likelihood ratio is Gaussian, with a variance of twice its mean. The model's steps
    # of SINR may overstate that mean by a quarter.
    usual = means[2:] * case.count
    chance = usual / 4 + _STANDARD_ERRORS * np.sqrt(2 * np.maximum(usual, _LEAST_NATS) / share)
    least = np.minimum(_LEAST_OF_EXPECTED / 2 * usual, usual - chance).clip(-_MOST_AGAINST / share)
    case.reject(
        ((evidence - means[2:] * fitted < least) | (poor & (usual < _LEAST_NATS))).any(axis=0),
        f"the output does not gather at the points of {case.alphabet.name}; "
        "check the modulation, or try more taps",
    )


def _occupies_points(case: Case) -> None:
    """A smaller alphabet leaves points empty. Else the counts' deviance is chi-squared."""
    freedom, total = case.counts.shape[1] - 1, case.counts.sum(axis=1)
    chance = 1.2 * freedom + 2 * math.sqrt(freedom * _NATS) + _NATS
    share, most = np.where(case.open_eye[:, None], _OCCUPANCY_OPEN, _OCCUPANCY_CLOSED).T
    least = (share * total)[:, None] * case.models.occupancy
    seen = np.minimum(case.counts, least) + 1e-30
    deviance = 2 * (seen * np.log(seen / least) + least - seen).sum(axis=1)
    case.reject(
        deviance >= 2 * most * total + chance / 2,
        f"the output leaves points of {case.alphabet.name} nearly empty; check the modulation",
    )


def _has_own_bits(case: Case) -> None:
    """A pseudo-random test pattern has stretches whose bits are alike, so two places must agree."""
    labels, alphabet, lag = case.found.labels, case.alphabet, case.context.lag
    delays, size = repeated_bits(labels, alphabet, lag), max(case.count // 2, 2 * lag + 128)
    for row in case.suspects(delays > 0):
        halves = np.array([labels[row, :size], labels[row, -size:]])
        if repeated_bits(halves, alphabet, lag).any():
            case.reject(
                row,
                f"one bit of each symbol repeats another {delays[row]} symbol(s) later, so the "
                f"source has a smaller alphabet than {alphabet.name}; check the modulation",
            )


def _is_continuous(case: Case) -> None:
    weak = case.sinr_db < open_eye_db(case.alphabet) - _WEAK_DB
    weak |= case.most_against[:, 1] > _NATS
    used = range(case.position(0), case.position(case.count - 1) + 1)
    y, labels = case.y, case.found.labels
    if not isinstance(case.where, slice):
        y, labels, places = np.zeros_like(y), np.zeros(y.shape, np.uint16), case.where[: case.count]
        y[:, places], labels[:, places - used.start] = case.y[:, places], case.found.labels
    outputs, rows = Decided(y, labels, used, case.alphabet, weak), np.flatnonzero(case.passing)
    for row, reason in discontinuities(outputs, rows, case.context).items():
        case.reject(row, reason)


def _has_no_glitch(case: Case) -> None:
    """Samples that are lost from a stream leave a few poor symbols, and no other trace."""
    rows = np.flatnonzero(case.passing)
    errors, each = rows_of(case.found.errors, rows), np.arange(len(rows))
    for sections, least in _LEAST_GLITCHES.items() if case.count > 2 * _KEYING else ():
        sums, size = errors[:, sections:] - errors[:, :-sections], sections * SECTION
        top, reach = sums.argmax(axis=1), _GLITCH_SECTIONS + sections
        peak, at = sums[each, top], top * SECTION + size // 2
        near = (top[:, None] + np.arange(-reach, reach + 1)).clip(0, sums.shape[1] - 1)
        sums[each[:, None], near] = 0
        elsewhere = sums.max(axis=1)
        large = peak > np.maximum(
            least * size * case.alphabet.spacing**2, _GLITCH_RATIO * elsewhere
        )
        large &= (at > _KEYING) & (at < case.count - _KEYING) & (elsewhere > 0)
        for k in np.flatnonzero(large & case.passing[rows]):
            case.reject(
                int(rows[k]),
                f"the signal is broken near symbol {case.position(at[k]):,}, by a click or by "
                "lost samples, so the output may slip there",
            )


CHECKS: tuple[Callable[[Case], None], ...] = (
    _beats_noise,
    _holds_phase,
    _keeps_lock,
    _gathers_at_points,
    _occupies_points,
    _has_own_bits,
    _is_continuous,
    _has_no_glitch,
)
