"""`auto` on a long input: acquire once, follow with a tracker, and acquire again if lock is lost.

Where a linear filter leaves much to be gained, or cannot hold on, the burst receiver takes the
input piece by piece instead.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from blindcomm.dsp.estimation.tracker import Samples
from blindcomm.dsp.estimation.training import train_channel
from blindcomm.dsp.sync.alignment import Match, match_outputs
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, active_power, decibels, energy
from blindcomm.receivers.auto import thresholds as limits
from blindcomm.receivers.auto.burst import receive_burst
from blindcomm.receivers.auto.conditioning import signal_periods
from blindcomm.receivers.auto.thresholds import OVERLAP
from blindcomm.receivers.auto.trackers import Trackers, fitted, open_linearly
from blindcomm.receivers.contract import Estimate, Layout, Observation

_LISTED = 100  # places where lock was lost


class Joined:
    """Every piece takes on the order, delays and rotations of the first."""

    def __init__(self, layout: Layout, active: Array) -> None:
        self.alphabets, self.active = layout.alphabets, active
        self.values = np.zeros((layout.sources, layout.symbols), np.complex64)
        self.held = np.zeros(layout.symbols, bool)
        self.stop = 0
        """Of what has been written."""
        self.breaks: list[int] = []
        """Where a piece could not be tied to the signal just before it."""
        self._matches = [Match(row) for row in range(layout.sources)]
        self._noise, self._count = np.zeros(layout.sources), 0

    def begin(self, start: int, values: Array) -> None:
        """Tie a new piece, whose values (sources, count) start at symbol `start`, to the last."""
        shared = min(self.stop - start, values.shape[1])
        self._matches = [Match(row, recognised=False) for row in range(len(values))]
        if shared >= OVERLAP // 2 and self.active[start : start + shared].mean() > 0.5:
            old = self.values[:, start : start + shared]
            self._matches = match_outputs(old, values[:, :shared], self.alphabets)
        if not self._matches[0].recognised and self.held[max(self.stop - 1, 0)]:
            self.breaks.append(self.stop)

    def write(self, start: int, values: Array, noises: Array, held: bool) -> None:
        """Values of the current piece. They take over in the middle of any overlap."""
        skip = min(max(self.stop - start, 0) // 2, values.shape[1])
        for output, match in zip(self.values, self._matches, strict=True):
            first = max(skip, match.lag - start)
            target = output[start + first - match.lag :][: max(values.shape[1] - first, 0)]
            target[:] = match.turned(values[match.row, first : first + len(target)])
        self.stop = max(self.stop, start + values.shape[1])
        self.held[start + skip : self.stop] = held
        count = np.count_nonzero(self.active[start + skip : self.stop])
        self._noise += count * np.minimum(noises[[match.row for match in self._matches]], 1e6)
        self._count += int(count)

    @property
    def noises(self) -> Array:
        """(sources,): the mean variance of the values where there is signal."""
        halves = [0.5 if alphabet.real else 1 for alphabet in self.alphabets]
        return np.asarray(self._noise * halves / max(self._count, 1))


def receive_long(
    observation: Observation, rng: np.random.Generator, known: Array | None = None
) -> Estimate:
    """`known` (sources, count) are values that the input starts with, give or take a delay.

    They come from the block before, which has also given the channel.
    """
    return _Stream(observation, rng).receive(known)


def training_symbols(alphabets: tuple[Alphabet, ...]) -> int:
    """How many symbols a tracker is trained on."""
    return (
        limits.DENSE_TRAINING
        if sum(alphabet.bits for alphabet in alphabets) > 3
        else limits.TRAINING
    )


class _Stream:
    def __init__(self, observation: Observation, rng: np.random.Generator) -> None:
        self.observation, self.layout, self.rng = observation, observation.layout, rng
        x, sps = observation.samples, observation.sps
        active = signal_periods(observation, limits.GAP)
        scale = float(active_power(x).mean() or 1) ** -0.5
        self.samples = Samples.of(x, sps, scale, active)
        self.output, self.offset = Joined(self.layout, active), 0.0
        self.training = training_symbols(self.layout.alphabets)
        self.attempts = self.failures = self.tracked = 0
        self.whole: Estimate | None = None
        """The burst receiver's estimate, if it took the whole input."""
        self.by_bursts, self.reason = False, ""

    def receive(self, known: Array | None) -> Estimate:
        for start, stop, quiet in _stretches(self.samples.active):
            while (done := max(self.output.stop, start)) < stop:
                first = max(min(done - OVERLAP, stop - 2 * OVERLAP), start - OVERLAP // 8, 0)
                faded = self.output.held[max(done - 1, 0)] and self._cut(done, stop).samples.any()
                if quiet and not faded:
                    break
                self._piece(first, stop, known if first == 0 else None)
        return self.whole or self._estimate(known is None)

    def _piece(self, start: int, stop: int, known: Array | None) -> None:
        """Receive from `start` on, as far as one acquisition carries."""
        layout, blind = self.layout, self.observation.pilots is None
        stretch = self._active_part(start, min(start + self.training, stop))
        self.attempts += 1
        locked = None if known is None else self._lock(start, known)
        chosen = locked is not None  # the block before has compared the two receivers
        if locked is None and blind and len(stretch) >= limits.MIN_TRAINING:
            x = self.samples.cut(stretch.start, stretch.stop)
            values = open_linearly(x.real if layout.real else x, layout.sps, layout.alphabets)
            locked = None if values is None else self._lock(stretch.start, values)
        most = max(limits.PIECE // layout.sources, limits.LONG)  # to bound the memory
        short = layout.symbols <= min(limits.SHORT_STREAM, most)
        if not locked or not (chosen or locked.error_free or (locked.near_best and not short)):
            size = most if short or self.by_bursts else limits.TRAINING
            locked = self._burst(start, stop if stop - start < 1.5 * size else start + size, locked)
        if locked:
            self._track(locked, start)
        elif self.failures > limits.PATIENCE:
            passed = limits.TRAINING << min(self.failures - limits.PATIENCE, 8)
            zeros = np.zeros((layout.sources, max(min(passed, stop - self.output.stop), 0)))
            self.output.write(self.output.stop, zeros, np.ones(layout.sources), False)

    def _burst(self, start: int, stop: int, locked: Trackers | None) -> Trackers | None:
        """Use the burst receiver on a piece, or return trackers that do as well."""
        count, estimate = self.layout.symbols, receive_burst(self._cut(start, stop), self.rng)
        values = estimate.symbols[:, : stop - start]
        noises = _noises(estimate, self.layout.alphabets)
        held = estimate.status == "converged" and bool(noises.max() < limits.MAX_NOISE)
        if locked is None and held and stop < count and self.observation.pilots is None:
            locked = self._lock(start, values[:, : limits.DENSE_TRAINING])
        # The tracker's noise is known to about 2%. It is far quicker, unless all is done already.
        bar = noises * (0.98 if stop == count else 1.02)
        if locked and (locked.error_free or not held or (locked.noises < bar).all()):
            return locked
        self.output.begin(start, values)
        self.output.write(start, values, noises, held)
        self.whole = estimate if stop - start == count else None
        self.by_bursts, self.failures = held, 0 if held else self.failures + 1
        self.reason = self.reason or estimate.diagnostics.get("reason", "")
        return None

    def _cut(self, start: int, stop: int) -> Observation:
        """Where there are pilots, the decisions on the overlap with the last piece join them."""
        x, sps, pilots = self.observation.samples, self.layout.sps, self.observation.pilots
        if pilots is not None:
            given, pilots = pilots[:, start:stop], np.full((len(pilots), stop - start), np.nan + 0j)
            shared = self.output.values[:, start:stop][:, : max(self.output.stop - start, 0) // 2]
            for row, y, alphabet in zip(pilots, shared, self.layout.alphabets, strict=True):
                row[: len(y)] = alphabet.decide(y)
            np.copyto(pilots[:, : given.shape[1]], given, where=~np.isnan(given))
            pilots = None if np.isnan(pilots).all() else pilots
        return replace(self.observation, samples=x[:, start * sps : stop * sps], pilots=pilots)

    def _active_part(self, start: int, stop: int) -> range:
        """The longest run of signal in a stretch."""
        stop = min(stop, self.layout.samples // self.layout.sps)
        changes = np.diff(self.samples.active[start:stop], prepend=False, append=False)
        runs = (range(*run) for run in start + np.flatnonzero(changes).reshape(-1, 2))
        return max(runs, key=len, default=range(0))

    def _lock(self, start: int, values: Array) -> Trackers | None:
        stretch = self._active_part(start, start + values.shape[1])
        if len(stretch) < limits.MIN_TRAINING:
            return None
        values = values[:, stretch.start - start : stretch.stop - start]
        locked = Trackers.on(self.samples, stretch, values, self.layout)
        wanted = self._active_part(stretch.start, stretch.start + self.training)
        if locked and wanted.start == stretch.start and len(wanted) > 1.5 * len(stretch):
            # These trackers give the decisions on which longer and wider filters can be trained.
            runs = [f.tracker.run(self.samples, wanted.stop).values for f in locked.sources]
            return Trackers.on(self.samples, wanted, np.array(runs), self.layout) or locked
        return locked

    def _track(self, locked: Trackers, start: int) -> None:
        """Follow until the lock is lost, the error has grown, or the input ends."""
        sources, output = locked.sources, self.output
        errors, at = [source.error for source in sources], sources[0].tracker.at
        pending = [np.array([source.backward(start) for source in sources])]
        first, going = start, True
        while going:
            stop = (
                at + limits.BLOCK
                if at + 1.5 * limits.BLOCK < self.layout.symbols
                else self.layout.symbols
            )
            values, held = zip(*(source.follow(stop) for source in sources), strict=True)
            # A piece that has just passed the test of convergence is kept, so that work goes on.
            kept = max(min(held), min(start + limits.MIN_TRAINING, stop) - at)
            pending.append(np.array(values)[:, :kept])
            at += kept
            pairs = zip(sources, errors, strict=True)
            worse = any(
                not f.error_free and f.error > limits.MAX_ERROR_RISE * error for f, error in pairs
            )
            going = at == stop < self.layout.symbols and not worse
            if at - first >= limits.PIECE or not going:
                whole = bool(self.samples.active[first + OVERLAP // 4 : at - OVERLAP // 4].all())
                chunk, noises, _ = locked.finished(np.hstack(pending), whole)
                if first == start:
                    output.begin(start, chunk)
                output.write(first, chunk, noises, True)
                self.tracked += at - first
                first, pending = at, []
        output.breaks += [place for source in sources for place in source.breaks]
        self.by_bursts, self.failures = False, 0
        self.offset = sources[0].tracker.rate / (2 * np.pi)

    def _estimate(self, with_channel: bool) -> Estimate:
        layout, output, active = self.layout, self.output, self.samples.active
        lost = active & ~output.held
        share = int(np.count_nonzero(lost)) / max(int(np.count_nonzero(active)), 1)
        starts = np.flatnonzero(lost & ~np.r_[False, lost[:-1]]).tolist()
        places = sorted({*starts, *output.breaks})
        places = [
            place for last, place in pairwise([-limits.GAP, *places]) if place - last >= limits.GAP
        ]
        diagnostics: dict[str, Any] = {
            "attempts": self.attempts,
            "share_lost": share,
            "share_tracked": min(self.tracked / layout.symbols, 1),
            "carrier_offset": self.offset,
            "lock_lost_at": places[:_LISTED],
        }
        if share > 0.9:
            diagnostics["reason"] = self.reason or "no part of the input could be received"
        elif share > limits.MAX_LOST_OF_A_STREAM or output.breaks:
            more = f" and in {len(places) - 1:,} more place(s)" * (len(places) > 1)
            diagnostics["reason"] = (
                f"loss of lock near symbol {places[0]:,}{more}; where it was regained, the delay, "
                "the rotation and the order of the sources may have changed"
            )
        channel = None
        first = int(output.held.argmax())
        stretch = self._active_part(first, first + limits.PIECE)
        if with_channel and len(stretch) >= limits.MIN_TRAINING:
            values = output.values[:, stretch.start : stretch.stop]
            rows = zip(layout.alphabets, values, strict=True)
            symbols = np.array([alphabet.decide(row) for alphabet, row in rows], complex)
            x = self._cut(stretch.start, stretch.stop).samples
            scale = float(np.sqrt(energy(x).mean()))
            channel, diagnostics["channel_start"] = train_channel(
                x / scale, layout.sps, symbols, layout.alphabets
            )
            channel = (channel.real if layout.real else channel) * scale
        return Estimate(
            output.values.real if layout.real_sources else output.values,
            mixing=channel[0] if channel is not None and len(channel) == 1 else None,
            status="not converged" if "reason" in diagnostics else "converged",
            diagnostics=diagnostics,
            channel=channel,
            sinr_db=-decibels(output.noises),
            channel_instant=(stretch.start + stretch.stop) / 2 * layout.sps,
        )


def _stretches(active: Array) -> Iterator[tuple[int, int, bool]]:
    """Start and stop of each stretch of signal or of long silence, and whether it is silent."""
    runs = np.flatnonzero(np.diff(active, prepend=True, append=True)).reshape(-1, 2)
    gaps = runs[runs[:, 1] - runs[:, 0] >= limits.GAP]
    # The edges of a signal count as silent, and belong to it all the same.
    gaps = gaps + np.where((gaps > 0) & (gaps < len(active)), [OVERLAP // 4, -OVERLAP // 8], 0)
    for index, (start, stop) in enumerate(pairwise([0, *gaps.ravel().tolist(), len(active)])):
        yield start, stop, bool(index % 2)


def _noises(estimate: Estimate, alphabets: tuple[Alphabet, ...]) -> Array:
    """The noise that the burst receiver claims or that its values show, whichever is larger."""
    assert estimate.sinr_db is not None
    claims = 10 ** (-estimate.sinr_db / 10) * [2 if alphabet.real else 1 for alphabet in alphabets]
    rows = zip(estimate.symbols[:, 32:-32], alphabets, claims, strict=True)
    return np.array([max(claim, fitted(y, alphabet, claim)[1]) for y, alphabet, claim in rows])
