"""Blind correction of one output's gain and phase."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from blindcomm.dsp.sync.frequency import FREQUENCY_SYMBOLS, estimate_frequency, line_values, ramp
from blindcomm.dsp.sync.gain import LEAST_NOISE, fit_alphabet
from blindcomm.dsp.sync.moments import (
    BLOCK,
    block_moments,
    block_sums,
    power_sums,
    signal_moments,
    signal_share,
    turn_blocks,
)
from blindcomm.dsp.sync.phase_averaging import decision_sums, track, track_stack
from blindcomm.dsp.sync.phase_loop import loop_phasors
from blindcomm.dsp.sync.phase_noise import carrier_along, likeliest_motion
from blindcomm.dsp.sync.phase_search import least_error, search_angle, search_phasors
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy

Carrier = Literal["track", "loop", "search", "fixed", "none"]

FIT_SYMBOLS = 2048
_LEAST_SIGNAL_SHARE = 0.1
_NEGLIGIBLE_SIZE = 2.0**-12  # such a value has no say in any estimate
# A window of this many blocks or fewer, or none that works, is a sign of a frequency offset.
_SHORT_REACH = 12
# Below this share of its power, the mean of a^order is too weak to give the phase alone.
_WEAK_LINE = 0.05
_MOST_MOMENT_BITS = 5
# In squared point spacings: an error of decisions that may hide a wrong phase, one at which any
# walk of the phase fits, and noise in which no phase noise can be followed.
_MAX_MSE_FOR_DECISIONS, _MAX_MSE_FOR_A_WALK, _MAX_NOISE_FOR_A_WALK = 0.07, 0.115, 0.2
_MIN_NATS_FOR_A_WALK = (
    0.02  # nats a symbol that following phase noise must gain, to show in an error rate
)


class Corrected(NamedTuple):
    symbols: Array
    gain: complex
    """What the last symbols were multiplied by."""
    sinr_db: float
    """A blind estimate; NaN for a source with no alphabet."""
    alphabet: Alphabet


def correct_gain_and_phase(
    y: Array, alphabets: tuple[Alphabet, ...], carrier: Carrier, span: slice, edge: int = 0
) -> Corrected:
    """Bring y (count,) onto the alphabet that suits it best, in place where it can.

    The gain is fitted to `span`. The first `edge` values and those after `span` come from a filter
    that was partly empty, and may be of any size: they are corrected, but enter no estimate.
    """
    kinds = list(dict.fromkeys(alphabets))
    if len(kinds) == 1:
        return correct_onto(y, kinds[0], carrier, span, edge)
    tried = [correct_onto(y.copy(), kind, carrier, span, edge) for kind in kinds]
    return max(tried, key=lambda found: log_likelihood(y, found, carrier, span, edge))


def correct_onto(
    y: Array, alphabet: Alphabet, carrier: Carrier, span: slice, edge: int = 0
) -> Corrected:
    """`correct_gain_and_phase` for one alphabet. A source with none gets unit variance."""
    symbols, (gain,), (sinr_db,) = correct_stack(y[None], alphabet, carrier, span, edge)
    return Corrected(symbols[0], gain.item(), sinr_db.item(), alphabet)


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def correct_stack(
    y: Array, alphabet: Alphabet, carrier: Carrier, span: slice, edge: int = 0
) -> tuple[Array, Array, Array]:
    """`correct_onto` of each row of y, in place: the symbols, the gains and the SINRs in dB."""
    span = _inside(span, edge, y.shape[1])
    if not alphabet.discrete:
        deviations = y[:, span].std(axis=1).astype(float)
        scales = 1 / np.where(deviations, deviations, 1)
        y *= scales[:, None]
        return y, scales, np.full(len(y), math.nan)
    (direction, weak), first, order = _line(alphabet), min(edge, span.start), alphabet.symmetry
    moments = block_moments(y, span, order)
    power, ratio, start, stop = signal_moments(moments, span.stop - span.start)
    share = signal_share(ratio, alphabet, np.isrealobj(y), _LEAST_SIGNAL_SHARE, stop - start)
    todo = (power > 0) & (power < math.inf)
    gains = np.where(todo, 1 / np.sqrt(power * share), 1).astype(np.result_type(y, float))
    noise = np.where(todo, np.maximum(1 / share - 1, LEAST_NOISE), math.inf)
    factors = np.ones(len(y), y.dtype)
    if carrier in ("track", "fixed") and y.dtype.kind == "c" and not weak:
        sums = power_sums(
            y, order, slice(first, span.stop), moments if first == span.start else None
        )
        phasors, reach, steady, too_fast = track_stack(sums * direction, order, carrier == "track")
        steady &= ~too_fast & (power > 1e-4) & (power < 1e4)  # single precision must hold y^8
        still = steady & (reach == sums.shape[1])  # as the phase is in most bursts
        for row in np.flatnonzero(still & (not alphabet.constant_modulus)):
            judged = slice(span.start - first + start[row], span.start - first + stop[row])
            given = (
                y[row, first : span.stop],
                alphabet,
                carrier,
                judged,
                gains[row] * phasors[row, 0],
            )
            if found := _refined(*given, noise[row]):
                phasors[row, 0], noise[row] = found[0] / gains[row], found[1]
            still[row] = bool(found)
        factors[still] = gains[still] = gains[still] * phasors[still, 0]
        # CMA's own phase drifts so in a long burst.
        slow = steady & ~still & (reach > _SHORT_REACH) & alphabet.constant_modulus
        for row in np.flatnonzero(slow):
            y[row, :first] *= complex(gains[row] * phasors[row, 0])
            turn_blocks(y[row, first:], gains[row] * phasors[row])
            gains[row] *= phasors[row, -1]
        todo &= ~(still | slow)
        if still.any():
            y *= factors[:, None]
    for row in np.flatnonzero(todo):
        y[row] *= float(gains[row].real)
        ends = [end for end in (y[row, :first], y[row, span.stop :]) if len(end)]
        sizes = [(1 + math.sqrt(np.vdot(end, end).real)) / _NEGLIGIBLE_SIZE for end in ends]
        for end, size in zip(ends, sizes, strict=True):
            end *= 1 / size
        loud = slice(span.start + start[row], span.start + stop[row])
        gain, noise[row] = _correct(y[row], alphabet, carrier, loud, float(noise[row]))
        gains[row] *= gain
        for end, size in zip(ends, sizes, strict=True):
            end *= size
    return y.real if alphabet.real else y, gains, -10 * np.log10(noise)


def log_likelihood(y: Array, found: Corrected, carrier: Carrier, span: slice, edge: int) -> float:
    """The mean log density of y, as it was before correction, under the alphabet it was put on."""
    span, alphabet = _inside(span, edge, len(y)), found.alphabet
    if not y[span].any():
        return 0.0
    if not alphabet.discrete:
        parts = 1 if np.isrealobj(y) else 2
        power = float(energy(y[span][-FIT_SYMBOLS:]).mean()) + 1e-300
        level = -parts / 2 * math.log(2 * math.pi * math.e * power / parts)
        if not alphabet.kurtosis < 0:
            # An alphabet in strong noise is Gaussian too, so a tie goes to the source with none.
            return level + _MIN_NATS_FOR_A_WALK
        alphabet, carrier = _uniform(parts), "none" if carrier == "none" else "fixed"
    if alphabet is not found.alphabet or (alphabet.real and np.iscomplexobj(y)):
        found = correct_onto(y := y.copy(), alphabet, carrier, span, edge)._replace(symbols=y)
    values = found.symbols[span][-FIT_SYMBOLS:] / abs(found.gain)
    return fit_alphabet(values, alphabet, 10 ** (-found.sinr_db / 10), 2).likelihood


@lru_cache(2)
def _uniform(parts: int) -> Alphabet:
    """A dense lattice, which with some noise stands in for a uniform law."""
    levels = np.arange(16) - 7.5
    points = levels if parts == 1 else np.add.outer(levels, 1j * levels).ravel()
    return Alphabet.from_points("lattice", points)


def _inside(span: slice, edge: int, count: int) -> slice:
    stop = min(span.stop, count)
    return slice(max(min(span.start, stop - 1), min(edge, 3 * stop // 4)), stop)


def _refined(
    y: Array, alphabet: Alphabet, carrier: Carrier, span: slice, gain: complex, noise: float
) -> tuple[complex, float] | None:
    """A rough gain and noise improved by decisions, unless these show the phase to move."""
    values = np.multiply(y, gain, dtype=complex)
    sums, error = decision_sums(values, alphabet, span)
    found = track(sums, 1, carrier == "track")
    if (
        len(found.phasors) > 1
        or found.phase_too_fast
        or error > _MAX_MSE_FOR_DECISIONS * alphabet.spacing**2
    ):
        return None
    turn = complex(found.phasors[0])
    fit = fit_alphabet(values[span][-FIT_SYMBOLS:] * turn, alphabet, noise)
    return gain * turn * fit.gain, fit.noise


def _correct(
    y: Array, alphabet: Alphabet, carrier: Carrier, span: slice, noise: float
) -> tuple[complex, float]:
    """Correct y, which has about the right scale; returns the last factor, and the noise."""
    turns, gain = np.iscomplexobj(y) and carrier != "none", complex(1)
    if turns and carrier in ("loop", "search"):
        gain = _follow(y, alphabet, carrier, span)
    elif turns:
        # A dense alphabet's own kurtosis varies from burst to burst, and may pass for noise.
        doubt = 0 if alphabet.constant_modulus else 4 / math.sqrt(span.stop - span.start)
        walk = _Walk(alphabet, noise - doubt, span) if carrier == "track" else None
        gain = _turn_by_line(y, alphabet, walk)
        if not alphabet.constant_modulus:
            gain *= _turn_by_decisions(y, alphabet, walk, span)
    if not alphabet.constant_modulus and (values := y[span][-FIT_SYMBOLS:]).any():
        fit = fit_alphabet(values, alphabet, noise)
        correction = fit.gain if turns else abs(fit.gain)
        y *= correction
        gain, noise = gain * correction, fit.noise
    return gain if turns else gain.real, noise


@dataclass
class _Walk:
    """The search for phase noise. It is slow, so it is tried once, and only if need be."""

    alphabet: Alphabet
    noise: float
    span: slice
    tried: bool = False

    def undo(self, y: Array, drifts: bool = False) -> complex | None:
        """Undo the phase if it moves; returns the last symbol's factor.

        `drifts` says that it may move too slowly to show, as it does once an offset is removed.
        """
        alphabet, judged = self.alphabet, y[self.span]
        if (
            self.tried
            or self.noise > _MAX_NOISE_FOR_A_WALK * alphabet.spacing**2
            or len(judged) < BLOCK
        ):
            return None
        self.tried = True
        least = least_error(judged[-FIT_SYMBOLS:], alphabet)
        # Only many values of one modulus tell their noise well enough to go on in a closed eye.
        measured = alphabet.constant_modulus and len(judged) >= FIT_SYMBOLS // 2
        if not (measured or least < _MAX_MSE_FOR_A_WALK * alphabet.spacing**2):
            return None
        noise = max(self.noise, 1.2 * least)
        motion = likeliest_motion(judged, alphabet, noise, price=_MIN_NATS_FOR_A_WALK)
        if not (motion.cycles or motion.variance or drifts):
            return None
        phasors = carrier_along(y, alphabet, noise, motion).conj()
        y *= phasors
        return complex(phasors[-1])


@lru_cache(64)
def _line(alphabet: Alphabet) -> tuple[complex, bool]:
    """The conjugate direction of E a^order, and whether that mean is weak."""
    powered = alphabet.points**alphabet.symmetry
    mean = alphabet.moment(alphabet.symmetry)
    weak = bool(abs(mean) ** 2 < _WEAK_LINE * (alphabet.probabilities @ energy(powered)))
    return mean.conjugate() / abs(mean) if mean else 1 + 0j, weak


def _line_sums(y: Array, alphabet: Alphabet) -> Array:
    """Block sums whose mean is real and positive where the phase is right."""
    direction, weak = _line(alphabet)
    if weak:
        return block_sums(line_values(y, alphabet))
    return power_sums(y, alphabet.symmetry) * direction


def _remove_offset(y: Array, alphabet: Alphabet, span: slice) -> complex | None:
    """Undo a frequency offset, if there is one; returns the last symbol's factor."""
    cycles = estimate_frequency(line_values(y[span][-FREQUENCY_SYMBOLS:], alphabet))
    # Less than half a turn of the line over the burst is no sure offset; a window follows it.
    if abs(cycles) * len(y) <= 0.5:
        return None
    phasors = ramp(-cycles / alphabet.symmetry, len(y))
    y *= phasors
    return complex(phasors[-1])


def _follow(y: Array, alphabet: Alphabet, carrier: Carrier, span: slice) -> complex:
    """Undo the phase by a loop or a search; returns the last symbol's factor."""
    if carrier == "loop":
        last, phasors = None, loop_phasors(y, alphabet, span.start)
    else:
        last = _remove_offset(y, alphabet, span)
        phasors = search_phasors(y, alphabet)
    y *= phasors
    return complex(phasors[-1]) * (last or 1)


def _turn_by_line(y: Array, alphabet: Alphabet, walk: _Walk | None) -> complex:
    """Undo the phase that y^order shows; returns the last symbol's factor."""
    sums, order = _line_sums(y, alphabet), alphabet.symmetry
    found, last = track(sums, order, walk is not None), None
    if walk and (not found.coherent or found.reach <= min(_SHORT_REACH, len(sums) - 1)):
        last = _remove_offset(y, alphabet, walk.span)
        if last:
            found = track(_line_sums(y, alphabet), order, True)
    drifts = bool(last) and not alphabet.constant_modulus
    # The densest alphabets feel the noise of a moving window over y^order.
    noisy = alphabet.bits > _MOST_MOMENT_BITS and len(found.phasors) > 1
    if (
        walk
        and (last or found.phase_too_fast or noisy or not found.coherent)
        and (factor := walk.undo(y, drifts))
    ):
        return factor * (last or 1)
    turn_blocks(y, found.phasors)
    return complex(found.phasors[-1]) * (last or 1)


def _turn_by_decisions(y: Array, alphabet: Alphabet, walk: _Walk | None, span: slice) -> complex:
    """Mend the phase that moments leave uncertain in a dense alphabet; returns the last factor."""
    gain = 1 + 0j
    if _line(alphabet)[1]:
        gain = complex(np.exp(-1j * search_angle(y[span][-FIT_SYMBOLS // 2 :], alphabet)))
        y *= gain
    if walk is None or len(y) < 2 * BLOCK:
        return gain
    for _ in range(3):
        sums, error = decision_sums(y, alphabet, span)
        found = track(sums, 1, True)
        if (found.phase_too_fast or error > _MAX_MSE_FOR_DECISIONS * alphabet.spacing**2) and (
            factor := walk.undo(y)
        ):
            gain *= factor
            continue
        turn_blocks(y, found.phasors)
        gain *= found.phasors[-1]
        if len(found.phasors) == 1:
            break
    return gain
