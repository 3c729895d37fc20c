"""A recording whose receiver was tuned anew, or lost samples, on the way."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import Array
from blindcomm.recordings.recording import Recording

CAPTURE_NAME = re.compile(r"capture(\d{1,9})")

_CHOICE = "--variable capture2 reads the second capture alone"
_BINS = 64
_SEGMENTS = 256
# Correlation of two spectra. For noise it is 0 +- 1/sqrt(_BINS), so this is 5 standard deviations.
_SAME_SPECTRUM = 5 / _BINS**0.5
_MOST_COMPARED = 16  # retunings


@dataclass(frozen=True)
class Capture:
    start: int
    """The index of its first sample."""
    frequency: float | None
    global_index: int | None
    """The same sample's index as the radio counted, lost samples included."""
    header_bytes: int


def join_captures(
    recording: Recording, captures: list[Capture], chosen: str | None, key: str
) -> Recording:
    """All captures as one recording at the first one's frequency, or only the chosen one.

    `key` is the file's name for the frequency.
    """
    starts = [0, *(capture.start for capture in captures[1:])]
    if chosen:
        index = int(chosen.removeprefix("capture")) - 1
        if not 0 <= index < len(captures):
            raise InputError(f"{recording.name}: has {len(captures)} capture(s), so no {chosen}")
        start, stop = [*starts, recording.length][index : index + 2]
        return replace(
            recording,
            length=stop - start,
            fetch=lambda first, last: recording.fetch(start + first, start + last),
            frequency=captures[index].frequency,
        )
    tunings: list[tuple[int, float]] = []
    for start, capture in zip(starts, captures, strict=True):
        new = not tunings or capture.frequency != tunings[-1][1]
        if capture.frequency is not None and new and start < recording.length:
            tunings.append((start if tunings else 0, capture.frequency))
    joined = replace(recording, frequency=tunings[0][1] if tunings else None)
    joined = _retuned(joined, tunings, key) if len(tunings) > 1 else joined
    return joined.noting(*_losses(captures))


def _losses(captures: list[Capture]) -> list[str]:
    leads = [(c.start, c.global_index - c.start) for c in captures if c.global_index is not None]
    if captures[0].global_index is None:
        leads.insert(0, (0, 0))
    lost = [(start, new - old) for (_, old), (start, new) in pairwise(leads) if new > old]
    if not lost:
        return []
    return [
        f"The radio lost {sum(count for _, count in lost):,} samples in {len(lost):,} place(s), "
        f"first before sample {lost[0][0]:,} (core:global_index)"
    ]


def _retuned(recording: Recording, tunings: list[tuple[int, float]], key: str) -> Recording:
    """Undo each retuning, so that a transmitter keeps its place in the spectrum."""
    starts, frequencies = (np.array(column) for column in zip(*tunings, strict=True))
    change = (
        f"{key} changes {len(tunings) - 1:,} time(s), first at sample {starts[1]:,} "
        f"from {frequencies[0]:.12g} to {frequencies[1]:.12g} Hz"
    )
    rate = recording.sample_rate
    if rate is None or recording.real or np.ptp(frequencies) >= rate:
        cause = "they lie further apart than the sample rate" if rate else "there is no sample rate"
        cause = "they are real" if recording.real else cause
        return recording.noting(f"{change}. The captures are not shifted, as {cause}; {_CHOICE}")
    shifts = (frequencies - frequencies[0]) / rate
    cycles = np.r_[0, np.cumsum(shifts[:-1] * np.diff(starts))] % 1

    def fetch(start: int, stop: int) -> Array:
        index = np.arange(start, stop)
        which = np.searchsorted(starts, index, "right") - 1
        turn = cycles[which] + shifts[which] * (index - starts[which])
        return np.asarray(recording.fetch(start, stop) * np.exp(2j * np.pi * turn))

    shifted = replace(recording, fetch=fetch)
    edges = [*starts.tolist(), recording.length][: _MOST_COMPARED + 2]
    if _likeness(recording, edges) > max(_SAME_SPECTRUM, 2 * _likeness(shifted, edges)):
        cause = "the signal moves with the tuning"
        return recording.noting(f"{change}. The captures are not shifted, as {cause}; {_CHOICE}")
    return shifted.noting(f"{change}. All captures are shifted to the first; {_CHOICE}")


def _likeness(recording: Recording, edges: list[int]) -> float:
    """The mean correlation between the power spectra on the two sides of each inner edge."""
    spectra = []
    for start, stop in pairwise(edges):
        count = min(max((stop - start) // _BINS, 1), _SEGMENTS)
        x = recording.read(start, start + count * _BINS)[0].reshape(count, _BINS)
        power = (np.abs(np.fft.fft(x)) ** 2).mean(axis=0)
        # The median of three bins removes the radio's own line at 0 Hz.
        power = np.median([np.roll(power, step) for step in (-1, 0, 1)], axis=0)
        power -= power.mean()
        spectra.append(power / (np.linalg.norm(power) or 1))
    return float(np.mean([before @ after for before, after in pairwise(spectra)]))
