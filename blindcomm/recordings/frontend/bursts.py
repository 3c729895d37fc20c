"""The stretches of a recording that hold a signal.

The recording is cut wherever the power in the signal's band steps. Loudness alone does not tell
signal from noise, since a radio's gain control lifts the noise between bursts, so it is also cut
where a carrier comes or goes, and each stretch is searched for a symbol clock and a carrier.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from blindcomm.dsp.spectra import TINY, matched, moving_mean, short_spectra
from blindcomm.dsp.sync.clock import find_clock
from blindcomm.dsp.sync.frequency import find_ridge, powered
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, energy
from blindcomm.numerics.best_path import best_path
from blindcomm.recordings.frontend.band import READ_VALUES, Band

_SPAN = 4096  # frames that are cut up at once
_SPREAD = 0.28  # of the logarithm of a frame's power, in noise
_OUTLIER = 12.0  # nats; a click costs no more than this
_STEP = 16.0  # nats that a step must gain
_DEPTH = 14.0  # the natural logarithm of the range of powers that are told apart
_SHORTEST = 64  # symbols in a burst
_BRIEF = 512  # symbols, in which a signal may fail to show itself
_EXAMINED = 8192  # symbols
_EDGE = 48  # symbols to each side of a step, in which its exact place is looked for
_MARGIN = 4  # symbols
_MOST_SENSORS = 4
_CERTAIN = 20.0  # nats: a false alarm in a billion stretches, where `sure` has one in some hundred


@dataclass(frozen=True)
class Stretch:
    start: int
    stop: int
    power: float
    sure: bool
    """Whether it shows a symbol clock or a carrier."""
    certain: bool = False
    """Whether it does so beyond any false alarm."""


def find_bursts(band: Band, alphabet: Alphabet, advance: Callable[[int], None]) -> list[Stretch]:
    """The bursts in order; the whole recording, as unsure, if nothing stands out.

    `advance` is told the sample that the search has reached.
    """
    length, sps = band.recording.length, band.sps
    stretches = [
        Stretch(start, stop, power, *_shows_signal(band, start, stop, alphabet))
        for first, last, power in _level_stretches(band, advance)
        for start, stop in pairwise([first, *_line_changes(band, first, last, alphabet), last])
    ]
    floor = min((s.power for s in stretches if s.stop - s.start >= _SHORTEST * sps), default=0.0)
    loudest = max((s.power for s in stretches if s.sure), default=0.0)
    bursts: list[Stretch] = []
    for index, stretch in enumerate(stretches):
        around = stretches[max(index - 1, 0) : index + 2]
        brief = stretch.stop - stretch.start < _BRIEF * sps
        # In this time a clock would have shown, if the stretch held what the loud bursts do.
        telling = sps > 1 and stretch.stop - stretch.start > 4 * _BRIEF * sps
        beside = [other for other in around if other.sure]
        alike = brief and any(stretch.power > other.power / 2 for other in beside)
        if alike or (not stretch.sure and any(_is_padding(band, stretch, b) for b in beside)):
            stretch = replace(stretch, sure=True)
        elif not stretch.sure and stretch.power <= max(2 * floor, telling * loudest / 2):
            continue
        if bursts and bursts[-1].stop == stretch.start and bursts[-1].sure == stretch.sure:
            last = bursts.pop()
            stretch = replace(stretch, start=last.start, certain=last.certain or stretch.certain)
        bursts.append(stretch)
    bursts = [
        replace(s, start=_edge(band, s, rising=True), stop=_edge(band, s, rising=False))
        for s in bursts
        if s.stop - s.start >= _SHORTEST * sps
    ]
    return bursts or [Stretch(0, length, floor, False)]


def _level_stretches(
    band: Band, advance: Callable[[int], None]
) -> Iterator[tuple[int, int, float]]:
    """Start, stop and power of the stretches in which the power stays level."""
    length, hop = band.recording.length, band.hop
    frames = max(1, length // hop - 1)
    batch = max(1, READ_VALUES // (16 * hop * band.recording.sensors))
    for first, last in pairwise(np.linspace(0, frames, -(-frames // _SPAN) + 1).astype(int)):
        powers = []
        for frame in range(first, last, batch):
            spectra = band.spectra(frame * hop, min(batch, last - frame))
            powers.append(band.powers(spectra * band.spurs).max(axis=1))
            advance((frame + len(spectra)) * hop)
        logs = np.log(np.concatenate(powers).clip(TINY))
        logs = logs.clip(np.quantile(logs, 0.999) - _DEPTH)
        levels = np.arange(logs.min(), logs.max() + _SPREAD, _SPREAD / 2)
        misfit = np.minimum(((logs[:, None] - levels) / _SPREAD) ** 2 / 2, _OUTLIER)
        path = best_path(-misfit, 0, _STEP)
        for low, high in pairwise([0, *(np.flatnonzero(np.diff(path)) + 1), len(path)]):
            start, stop = (int((first + n + 0.5) * hop) for n in (low, high))
            power = float(np.exp(levels[path[low]]))
            yield start if first + low else 0, stop if first + high < frames else length, power


def _line_changes(band: Band, start: int, stop: int, alphabet: Alphabet) -> list[int]:
    """The places in a level stretch where the carrier of PSK comes or goes."""
    window = 32 * alphabet.symmetry
    phase_keyed = alphabet.constant_modulus and alphabet.symmetry <= 4 and not band.real
    if not phase_keyed or stop - start < 2 * _BRIEF * band.sps:
        return []
    y = _views(band, start, stop, band.centre(start, stop))
    lines = y * y
    if alphabet.symmetry > 2:
        lines = (lines if alphabet.symmetry == 4 else y) * lines / (energy(y) + 1e-30)
    spectra = energy(short_spectra(lines, window, window // 2, 2 * window))
    peaks = (spectra.max(axis=2) / (spectra.mean(axis=2) + 1e-30)).max(axis=0)
    shown = np.clip(peaks - np.log(len(lines) * window) - 3, -4, 6)
    path = best_path(np.c_[np.zeros(len(shown)), shown], 0, _STEP)
    return [start + int((n + 1.5) * window / 2 * band.sps) for n in np.flatnonzero(np.diff(path))]


def _views(band: Band, start: int, stop: int, centre: float) -> Array:
    """The matched filter's output at the symbol rate: a row for each sensor and sampling phase."""
    x = band.steady(start, stop, centre, band.sps, True)
    y, sps = band.without_spurs(x)[:_MOST_SENSORS], round(band.sps / x.step)
    count = y.shape[1] // sps
    return np.concatenate([y[:, phase::sps][:, :count] for phase in range(sps)])


def _shows_signal(band: Band, start: int, stop: int, alphabet: Alphabet) -> tuple[bool, bool]:
    """Whether a stretch is `sure`, and whether it is `certain`."""
    # A frame's length is left out at each end, where a neighbour may reach in.
    start, stop = start + band.hop, min(stop - band.hop, start + round(_EXAMINED * band.sps))
    middle = band.recording.read((start + stop) // 2, (start + stop) // 2 + 2 * band.hop)
    if stop - start < _SHORTEST * band.sps or (middle == middle[:, :1]).all():
        return False, False
    centre = band.centre(start, stop)
    for end in (min(stop, start + round(2 * _BRIEF * band.sps)), stop):
        if unlike_noise(y := _views(band, start, end, centre), math.sqrt(2 * _CERTAIN)):
            return True, True
    y, evidence = y.astype(np.result_type(y, float)), []
    if band.sps > 1 and (clock := find_clock(band.baseband(start, stop, centre).samples)):
        evidence.append(clock.evidence)
    for view in () if band.real else np.split(y, 2 if band.sps > 1 else 1):
        if max(evidence, default=0) < _CERTAIN and (ridge := find_ridge(powered(view, alphabet))):
            evidence.append(ridge.evidence)
    return bool(evidence) or unlike_noise(y), max(evidence, default=0) >= _CERTAIN


def _is_padding(band: Band, quiet: Stretch, burst: Stretch) -> bool:
    """Whether a stretch beside a burst is made of spectral lines that the burst does not have."""
    size = min(quiet.stop - quiet.start, burst.stop - burst.start, round(_BRIEF * 2 * band.sps))
    if size < _SHORTEST * band.sps:
        return False
    starts = [(s.start + s.stop - size) // 2 for s in (quiet, burst)]
    centre, spectra = band.centre(starts[1], starts[1] + size), []
    for start in starts:
        x = band.steady(start, start + size, centre, band.sps, True).samples
        spectra.append(energy(short_spectra(x, x.shape[1], 1)).sum(axis=(0, 1), dtype=float))
    own, other = spectra[0], moving_mean(spectra[1], 5, circular=True)
    lines = (own > 8 * other) & (own > 20 * np.quantile(own, 0.75))
    return bool(own[lines].sum() > 0.4 * own.sum() > 1e-3 * other.sum())


def unlike_noise(y: Array, deviations: float = 4.0) -> bool:
    """Whether the envelope of a symbol-spaced row of y is surely steadier than that of noise."""
    power = energy(y) / (energy(y).mean(axis=1, keepdims=True) + 1e-30)
    gaussian, spread = (3, 24**0.5) if np.isrealobj(y) else (2, 2)
    kurtosis, most = np.mean(power**2, axis=1), gaussian - deviations * spread / y.shape[1] ** 0.5
    return bool(np.any((kurtosis > 0.9) & (kurtosis < most)))


def _edge(band: Band, burst: Stretch, rising: bool) -> int:
    """A place just outside the burst's first or last symbol."""
    place, length = burst.start if rising else burst.stop, band.recording.length
    if place in (0, length):
        return place
    reach, inward = round(_EDGE * band.sps), 1 if rising else -1
    inside = place + inward * min(burst.stop - burst.start, round(_BRIEF * band.sps))
    centre = band.centre(min(place, inside), max(place, inside))
    x = band.baseband(place - reach, place + reach, centre)
    power = energy(matched(x.samples, band.sps / x.step)).sum(axis=0)[::inward]
    third = len(power) // 3
    loud = power[-third:].mean() + TINY
    quiet = max(power[:third].mean(), 0.01 * loud)
    ratio = loud / quiet
    outward = reach
    if ratio > 1.5:
        # The likeliest step between two Gaussian levels, and a margin for how unsure it is.
        step = np.cumsum(power - np.log(ratio) * loud / (ratio - 1)).argmin()
        margin = _MARGIN + 8 / (np.log(ratio) + 1 / ratio - 1)
        outward = min(round(reach - step * x.step + margin * band.sps), reach)
    return min(max(place - inward * outward, 0), length)
