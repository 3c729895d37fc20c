"""The bursts of a recording, joined from their blocks and written to a file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO

import numpy as np

from blindcomm.dsp.sync.alignment import match_outputs
from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, decibels, energy
from blindcomm.receivers.contract import Status, worst
from blindcomm.recordings.blocks import BlockReceiver, Refused, View
from blindcomm.recordings.faults import branch_fault, rate_fault
from blindcomm.recordings.frontend.acquire import OVERLAP
from blindcomm.recordings.frontend.bursts import Stretch, unlike_noise
from blindcomm.recordings.reception import ReceivedBurst, without_edges

_LARGEST = 1e6  # of a symbol that is written
_MEASURED = 1 << 15  # symbols of a block, for its EVM
_ALIAS = (
    "the band lies far from the carrier that was given, and the output may turn by a fixed angle "
    "at each symbol; give the carrier exactly, or leave it out"
)
_LIKE_NOISE = "the recording shows no symbol clock and no carrier, and the output looks like noise"
_FALSE_ALARM = "it shows hardly more signal than noise can, and did not converge"


@dataclass(eq=False)
class Stream:
    """Receives bursts, and appends their symbols to a file as (symbols, outputs)."""

    receiver: BlockReceiver
    file: IO[bytes]
    advance: Callable[[int], None]
    """Is told the place in the recording that has been reached."""
    bursts: list[ReceivedBurst] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    view: View | None = None
    """The longest block that was acquired and converged, if any did."""
    outputs: int = 0
    count: int = 0

    @property
    def dtype(self) -> type:
        alphabet = self.receiver.alphabet
        return np.float32 if alphabet.real and alphabet.axis == 1 else np.complex64

    def receive_all(self, stretches: list[Stretch]) -> None:
        """Beside a burst that is certain or that converges, a possible false alarm is left out."""
        certain = any(stretch.certain for stretch in stretches)
        kept = self._receive_each(stretches, certain)
        pairs = zip(kept, self.bursts, strict=True)
        good = [stretch for stretch, burst in pairs if burst.status == "converged"]
        if not certain and 0 < len(good) < len(kept):
            for stretch in kept:
                self._leave_out(stretch, None if stretch in good else _FALSE_ALARM)
            self.bursts, self.view, self.count = [], None, 0
            self._receive_each(good, False)
        if (fault := rate_fault(self.receiver.band, self.bursts)) is not None:
            self.notes.append(fault.note)
            self.bursts = [burst.failed(fault.reason) for burst in self.bursts]

    def _receive_each(self, stretches: list[Stretch], picky: bool) -> list[Stretch]:
        kept, refusals = [], []
        for stretch in stretches:
            count, view, why = self.count, self.view, _FALSE_ALARM
            try:
                burst = self._receive(stretch)
                if stretch.certain or not picky or burst.status == "converged":
                    self.bursts.append(burst)
                    kept.append(stretch)
                    continue
            except Refused as refusal:
                refusals.append(why := str(refusal))
            self._leave_out(stretch, why)
            self.count, self.view = count, view
        if not self.bursts:
            raise InputError(f"{self.receiver.band.recording.name}: {refusals[0]}")
        return kept

    def _leave_out(self, stretch: Stretch, why: str | None) -> None:
        if stretch.sure and why:
            self.notes.append(f"Left out the burst at sample {stretch.start:,}: {why}")

    def _receive(self, stretch: Stretch) -> ReceivedBurst:
        band, alphabet, first = self.receiver.band, self.receiver.alphabet, self.count
        faults: list[tuple[Status, str]] = []
        carriers: list[float] = []
        clocks, sizes, errors, noises = [], [], [], []
        waiting, places, emitted = np.empty((0, 0)), np.empty(0), 0
        for view in self.receiver.blocks(stretch.start, stretch.stop):
            block, estimate = view.block, view.estimate
            self.view = max(self.view or view, view, key=_merit)
            symbols, self.outputs = _bounded(estimate.symbols), len(estimate.symbols)
            inner = without_edges(symbols[:, : len(block.places)])
            inner = inner[:, :: inner.shape[1] // _MEASURED + 1]
            if len(places):
                shared = int(np.searchsorted(places, block.places[0])) - emitted
                symbols, emitted, recognised = join(waiting[:, shared:], symbols, alphabet)
                self._write(waiting[:, : shared + OVERLAP // 2])
                if not recognised:
                    faults.append(("not converged", f"loss of lock near symbol {self.count:,}"))
            if estimate.status != "converged":
                zero = self.count - emitted
                where = f" (in the block that starts at symbol {zero:,})" * bool(len(places))
                faults.append((estimate.status, estimate.diagnostics["reason"] + where))
            elif not (stretch.sure or alphabet.shaped or unlike_noise(inner)):
                faults.append(("not converged", _LIKE_NOISE))
            elif block.doubtful:
                faults.append(("not converged", _ALIAS))
            carriers += block.carrier
            clocks += [] if block.clock is None else [block.clock]
            sizes.append(len(block.places))
            if alphabet.discrete and estimate.sinr_db is not None:
                errors.append(energy(inner - alphabet.decide(inner)).mean())
                noises.append(np.mean(10 ** (-np.maximum(estimate.sinr_db, -99) / 10)))
            waiting, places = symbols, block.places
            self.advance(view.stop)
        self._write(waiting)
        if reason := branch_fault(band, stretch, alphabet, carriers[0]):
            faults.insert(0, ("not converged", reason))
        rate = (band.recording.sample_rate or 1) / band.sps
        return ReceivedBurst(
            samples=slice(stretch.start, stretch.stop),
            symbols=slice(first, self.count),
            carrier=carriers[0] * rate,
            drift=(carriers[-1] - carriers[0]) * rate,
            clock_ppm=1e6 * float(np.mean(clocks)) if clocks else np.nan,
            evm_db=float(decibels(np.average(errors, weights=sizes))) if errors else np.nan,
            status=worst(["converged", *(status for status, _ in faults)]),
            sinr_db=-float(decibels(np.average(noises, weights=sizes))) if noises else np.nan,
            reason=faults[0][1] if faults else None,
        )

    def _write(self, symbols: Array) -> None:
        self.file.seek(self.count * self.outputs * np.dtype(self.dtype).itemsize)
        alphabet = self.receiver.alphabet
        values = symbols.real * alphabet.axis if alphabet.real else symbols
        self.file.write(values.T.astype(self.dtype).tobytes())
        self.count += symbols.shape[1]

    def read(self, start: int, stop: int) -> Array:
        """These of the symbols that were written, as (outputs, symbols)."""
        size = self.outputs * np.dtype(self.dtype).itemsize
        self.file.seek(start * size)
        values: Array = np.frombuffer(self.file.read((stop - start) * size), self.dtype)
        return values.reshape(-1, self.outputs).T


def _bounded(symbols: Array) -> Array:
    if np.abs(symbols).max() < _LARGEST:
        return symbols
    return np.asarray(np.nan_to_num(symbols, nan=0, posinf=0, neginf=0).clip(-_LARGEST, _LARGEST))


def _merit(view: View) -> tuple[bool, bool, int]:
    return not view.followed, view.estimate.status == "converged", len(view.block.places)


def join(old: Array, new: Array, alphabet: Alphabet) -> tuple[Array, int, bool]:
    """Give `new` the order, delays and rotations of `old`; both start at about the same symbol.

    Returns the symbols that follow `old[:, :OVERLAP // 2]`, the index in `new` at which they
    start, and whether every output was recognised.
    """
    matches = match_outputs(old[:, :OVERLAP], new[:, :OVERLAP], (alphabet,) * len(old))
    starts = [OVERLAP // 2 + match.lag for match in matches]
    joined = np.zeros((len(matches), new.shape[1] - min(starts)), new.dtype)
    for target, match, start in zip(joined, matches, starts, strict=True):
        target[: new.shape[1] - start] = match.turned(new[match.row, start:])
    return joined, min(starts), matches[0].recognised
