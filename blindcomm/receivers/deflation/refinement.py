"""From a rough output to the best filter for its source on the original samples."""

import math
from typing import NamedTuple

import numpy as np

from blindcomm.dsp.sync.correction import Carrier, correct_gain_and_phase
from blindcomm.dsp.sync.gain import LEAST_NOISE
from blindcomm.dsp.sync.moments import moment_noise
from blindcomm.dsp.sync.motion import shows_motion, still_phasor
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.slicing import soft_decisions
from blindcomm.numerics.whitening import WhiteRows
from blindcomm.receivers.common.mixture import chi_squared_limit

_ROUNDS = 8
_TOLERANCE = 1e-5
# The rounds end when the decisions' variance, or the last move, is this share of the fit's error.
_NEGLIGIBLE = 0.01
_ECHO_LAGS = 4
_EXACT = 1e-10


class Decisions(NamedTuple):
    values: Array
    """(count,): the mean of each sent symbol given the output, at the output's own phase."""
    alphabet: Alphabet
    power: float = 1.0
    """The mean of each |symbol|^2 given the output, over all symbols."""
    variance: float = 1.0
    """The same of each symbol's variance."""
    phasor: complex | None = None
    """What turns the output onto the alphabet, where the carrier stands still."""


def decide_softly(y: Array, alphabets: tuple[Alphabet, ...], carrier: Carrier) -> Decisions:
    """Soft decisions on the likeliest alphabet; y itself if a source has none."""
    if not all(alphabet.discrete for alphabet in alphabets) or not y.any():
        return Decisions(y, alphabets[0])
    alphabet = alphabets[0]
    if len(set(alphabets)) == 1 and alphabet.constant_modulus and not alphabet.real:
        noise = moment_noise(y, alphabet)  # for PSK, moments give the gain and a still carrier
        gain = math.sqrt((1 + noise) * len(y) / np.vdot(y, y).real)
        if phasor := still_phasor(y * gain, alphabet):
            still = _decided(y, alphabet, gain / phasor, noise)
            if not shows_motion((y * still.values.conj()).imag[:, None]):
                return still
    found = correct_gain_and_phase(y.copy(), alphabets, carrier, slice(0, len(y)))
    noise, gain = 10 ** (-found.sinr_db / 10), found.gain
    if found.alphabet.real or energy(found.symbols - gain * y).max() < _EXACT:
        return _decided(y, found.alphabet, gain, noise)
    moving = _decided(found.symbols, found.alphabet, 1, noise)
    carrier_phase = np.sign(y * found.symbols.conj())
    return Decisions(moving.values * carrier_phase, found.alphabet)


def _decided(y: Array, alphabet: Alphabet, gain: complex, noise: float) -> Decisions:
    """The decisions where gain * y is a symbol plus noise of this variance."""
    noise = max(noise, LEAST_NOISE) * (1 + alphabet.real)
    means, variance = _soft_symbols(y * complex(gain), alphabet, noise)
    power, phasor = np.vdot(means, means).real / len(y) + variance, gain / abs(gain)
    means *= phasor.conjugate()
    return Decisions(means.real if np.isrealobj(y) else means, alphabet, power, variance, phasor)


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
