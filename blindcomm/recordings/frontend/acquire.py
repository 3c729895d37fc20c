"""One block of a burst, brought to baseband and onto its own symbol clock."""

from dataclasses import dataclass, replace

import numpy as np

from blindcomm.dsp.sync.clock import OVERSAMPLING, find_clock
from blindcomm.dsp.sync.frequency import ramp
from blindcomm.dsp.sync.resampling import interpolator, resampled
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.recordings.frontend.band import Band
from blindcomm.recordings.frontend.carrier import carrier_phase, likeliest_alias
from blindcomm.recordings.frontend.cleaning import balanced, filled, levelled

BLOCK = 1 << 15
"""The most symbols that are acquired at once."""
OVERLAP = 768
"""Symbols that successive blocks share."""

_SHORTEST_BLOCK = 2048
_OWN_BAND = 0.65  # a tone nearer to the middle may be the data, where that repeats
_JITTER = 0.2  # symbols, by which a steady clock may leave a straight line within a block
_PADDING = 2  # symbols
_LARGEST_DRIFT = 0.25  # of the carrier within a block


@dataclass(frozen=True, eq=False)
class Block:
    samples: Array
    """(sensors, samples), at two samples a symbol, or at one if the recording is."""
    sps: int
    places: Array
    """(symbols,): where each symbol period starts in the recording."""
    carrier: tuple[float, float]
    """Its frequency at the start and at the end."""
    clock: float | None
    """The true symbol rate over the stated one, less 1; None where no clock shows."""
    steady: Band | None = None
    """The band without IQ imbalance, where clock and gain are steady enough for `follow_on`."""
    doubtful: bool = False
    """Whether the band and the carrier that was given point to different aliases of the carrier."""


def block_end(band: Band, start: int, stop: int, drifts: bool) -> int:
    """Of the first of some overlapping parts, in each of which the carrier moves but little."""
    overlap, probe = round(OVERLAP * band.sps), round(_SHORTEST_BLOCK * band.sps / 2)
    parts = -(-(stop - start - overlap) // round(BLOCK * band.sps))
    size = overlap + -(-(stop - start - overlap) // max(parts, 1))
    while drifts and size > 4 * probe:
        ends = [band.centre(place, place + probe) for place in (start, start + size - probe)]
        if abs(ends[1] - ends[0]) <= _LARGEST_DRIFT:
            break
        size //= 2
    return start + size


def follow_on(last: Block, start: int, stop: int, offset: float) -> Block:
    """A block on the clock of the last one, and on its carrier plus what the receiver saw of it."""
    assert last.steady is not None
    band, centre = last.steady, last.carrier[1] + offset
    stop += round(_PADDING * band.sps) * (band.sps > 1 and stop == band.recording.length)
    x = band.steady(start, stop, centre, band.sps / (1 + (last.clock or 0)), False)
    places = start + np.arange(0, x.samples.shape[1], last.sps) * x.step
    return replace(last, samples=x.samples, places=places, carrier=(centre, centre))


def acquire(band: Band, start: int, stop: int, alphabet: Alphabet) -> Block:
    """Everything is estimated from this stretch alone, forwards and backwards in time."""
    carried = alphabet.discrete and not band.real
    centre = band.centre(start, stop) if carried or band.sps > 1 else band.carrier or 0.0
    mended = band
    if carried and not alphabet.real and not band.recording.real and abs(centre) < 1:
        mended = replace(band, recording=balanced(band.recording, start, stop, band.sps))
    # A symbol may peak at the very first or last sample of a recording.
    pad = round(_PADDING * band.sps) * (band.sps > 1)
    start, stop = start - pad * (start == 0), stop + pad * (stop == band.recording.length)
    x, first, step, centre = baseband = mended.baseband(start, stop, centre)
    sps, places, error = 1, np.arange(x.shape[1], dtype=float), None
    steady = True
    if band.sps > 1:
        x = band.without_spurs(baseband, _OWN_BAND)
        clock = find_clock(x)
        count = places * step / band.sps if clock is None else clock.symbols
        sps = 2
        ticks = np.arange(sps * np.ceil(count[0]), sps * np.floor(count[-1])) / sps
        if clock is not None:
            error = (count[-1] - count[0]) / (places[-1] * step / band.sps) - 1
            straight = np.linspace(count[0], count[-1], len(count))
            steady = bool(np.ptp(count - straight) < _JITTER)
        places = np.interp(ticks, count, places)
        x = resampled(x, places, interpolator()).astype(x.dtype)
        if clock is not None and not band.real:
            x *= np.exp(-2j * np.pi * clock.centre * places / OVERSAMPLING)
            centre += clock.centre * band.sps / (step * OVERSAMPLING)
    places = first + places * step
    frequencies = centre, centre
    if carried and (phase := carrier_phase(x, sps, alphabet)) is not None:
        x = x * np.exp(-1j * phase)
        part = max(len(phase) // 8, 1)
        early, late = (
            (phase[b] - phase[a]) / (places[b] - places[a]) * band.sps / (2 * np.pi)
            for a, b in ((0, part), (-1 - part, -1))
        )
        frequencies = centre + float(early), centre + float(late)
    doubtful = False
    if carried and band.carrier is not None and band.sps > 1:
        offset, given = float(np.mean(frequencies)) - centre, band.carrier - centre
        shift, doubtful = likeliest_alias(offset, given, alphabet.symmetry, error is not None)
        x = x * ramp(-shift / sps, x.shape[1]).astype(x.dtype) if shift else x
        frequencies = frequencies[0] + shift, frequencies[1] + shift
    if alphabet.discrete:
        x = filled(x) if sps == 2 else x
        steady &= (even := levelled(x, sps)) is x
        x = even
    return Block(x, sps, places[::sps], frequencies, error, mended if steady else None, doubtful)
