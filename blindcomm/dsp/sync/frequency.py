"""The carrier's frequency from a spectral line, and its drift from that line's path in time."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blindcomm.dsp.spectra import TINY, local_mean, lowest, short_spectra, unit_power
from blindcomm.dsp.sync.smoothing import follow_phase
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.best_path import best_path

FREQUENCY_SYMBOLS = 8192

_EVIDENCE = 8.0  # nats by which a line must stand above the highest that chance gives
_CELLS_PER_UNIT = 128
_LARGEST_RADIUS = 3
_BLUR = 0.2  # of a radius, in least distances between points
_SURE = 16.0  # a line this far above the noise is followed without slips
_FAINT = 5.0  # and a path through noise alone stays below this
_JUMP = 25.0


def ramp(cycles: float, count: int) -> Array:
    """exp(j 2 pi cycles n) for n below `count`, as the product of a slow and a fast ramp."""
    steps = 2j * np.pi * cycles * np.arange(math.isqrt(count) + 1)
    return np.outer(np.exp(steps * len(steps)), np.exp(steps)).ravel()[:count]


def line_values(y: Array, alphabet: Alphabet) -> Array:
    """Values whose mean is real and positive, and turns `symmetry` times as fast as the carrier.

    They are y^symmetry with each ring of the alphabet weighted by what it tells of the phase. For
    QAM and APSK that gives a far stronger line than the plain power. y has the alphabet's scale.
    """
    table, radius = _ring_weights(alphabet), np.abs(y)
    cells = np.minimum(radius * _CELLS_PER_UNIT, len(table) - 1).astype(int)
    return np.asarray(table[cells] * (y * (1 / (radius + 1e-30))) ** alphabet.symmetry)


@lru_cache(64)
def _ring_weights(alphabet: Alphabet) -> Array:
    """r E[conj(a / |a|)^symmetry | r] for each radius r, less what noise takes from inner rings."""
    radii, blur = np.abs(alphabet.points), _BLUR * alphabet.spacing
    r = (np.arange(_LARGEST_RADIUS * _CELLS_PER_UNIT) + 0.5) / _CELLS_PER_UNIT
    excess = (r[:, None] - radii) ** 2 / (2 * blur**2)
    chance = np.exp(excess.min(axis=1, keepdims=True) - excess) * (alphabet.probabilities + 1e-300)
    turned = np.exp(-1j * alphabet.symmetry * np.angle(alphabet.points))
    return np.asarray(np.minimum(r, radii.max()) * (chance @ turned) / chance.sum(axis=1))


def estimate_frequency(lines: Array) -> float:
    """The frequency of a line that rows (..., count) share, in cycles a value; 0 if there is none.

    >>> round(estimate_frequency(np.exp(2j * np.pi * 0.04 * np.arange(1000))), 4)
    0.04
    """
    cycles, sure = strongest_line(lines)
    return cycles if sure else 0.0


def strongest_line(lines: Array) -> tuple[float, bool]:
    """The frequency at which rows (..., count) have most power, and whether it is beyond chance."""
    size = 2 << (lines.shape[-1] - 1).bit_length()
    spectra = energy(np.fft.fft(np.atleast_2d(lines), size))
    means = spectra.mean(axis=1, keepdims=True) + 1e-30
    sure = bool((spectra / means).max() > math.log(spectra.size) + _EVIDENCE)
    cycles = lowest(-np.sqrt(spectra.sum(axis=0, dtype=float))[None])[0][0] / size
    return float((cycles + 0.5) % 1 - 0.5), sure


def steady_carrier(phasors: Array, order: int) -> Array:
    """The carrier of one frequency that phasors (count,) follow but for slips of 1 / order."""
    cycles = estimate_frequency(phasors**order)
    mean = np.vdot(ramp(cycles, len(phasors)), phasors**order)
    return np.asarray(ramp(cycles / order, len(phasors)) * np.exp(1j * np.angle(mean) / order))


class Ridge(NamedTuple):
    lines: Array
    """(rows, symbols): the powers of the signal that hold the line."""
    phase: Array
    """(symbols,), rough."""
    window: int
    height: float
    """The line's power over the noise's, in that window."""
    evidence: float
    """For the line and against noise, roughly in nats."""

    @property
    def strength(self) -> float:
        return self.height / self.window


def powered(y: Array, alphabet: Alphabet) -> Array:
    """Symbol-spaced rows with the modulation taken off. Clicks and noise peaks count for less."""
    size = np.abs(unit_power(y))
    order = alphabet.symmetry
    weight = np.minimum(size, 2) ** (2 if alphabet.constant_modulus else min(order, 4))
    return np.asarray(weight * (y / (np.abs(y) + TINY)) ** order)


def find_ridge(lines: Array, shortest: int = 32) -> Ridge | None:
    """The line's path through the spectrogram of the shortest window that shows it surely."""
    count, best = lines.shape[1], None
    lines = unit_power(lines)
    windows = [shortest << n for n in range((count // shortest).bit_length())]
    single = lines.astype(np.complex64)
    for window in (*windows, count):
        spectra = short_spectra(single, window, max(window // 2, 1), 2 * window)
        scores = energy(spectra).mean(axis=0, dtype=float)
        if scores.max(axis=1).mean() < _FAINT:
            continue
        path = best_path(scores, 3, _JUMP)
        height = float(scores[np.arange(len(path)), path].mean())
        evidence = (height - _FAINT) * (len(path) + 1) / 2 - np.log(count) + 3
        if evidence < _FAINT:
            continue
        if best is None or height > best.height:
            frequency = np.unwrap(path / (2 * window), period=1)
            frequency -= np.round(np.median(frequency))
            middles = (np.arange(len(path)) + 1) * (window // 2)
            phase = 2 * np.pi * np.cumsum(np.interp(np.arange(count), middles, frequency))
            best = Ridge(lines, phase, window, height, float(evidence))
        if height >= _SURE:
            break
    return best


def ridge_phase(ridge: Ridge) -> Array:
    """The line's unwrapped phase (symbols,), from all rows together."""
    steady = local_mean(ridge.lines * np.exp(-1j * ridge.phase), ridge.window)
    weights = np.linalg.eigh(steady @ steady.conj().T)[1][:, -1].conj()
    return follow_phase(weights @ ridge.lines, ridge.phase, ridge.window)
