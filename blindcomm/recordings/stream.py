"""The bursts of a recording through the front end and a receiver, one block at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, decibels, energy
from blindcomm.receivers.contract import Estimate, Receiver, Status, worst
from blindcomm.receivers.equalize import observe, receive_checked
from blindcomm.recordings.frontend.acquire import OVERLAP, Block, acquire, block_ranges
from blindcomm.recordings.frontend.band import Band
from blindcomm.recordings.frontend.bursts import Stretch, unlike_noise
from blindcomm.recordings.joining import join
from blindcomm.recordings.reception import ReceivedBurst

_EDGE = 48


class View(NamedTuple):
    """One block, before and after the receiver."""

    block: Block
    estimate: Estimate


@dataclass(eq=False)
class Stream:
    """Receives bursts, and appends their symbols to a file as (symbols, outputs)."""

    band: Band
    receiver: Receiver
    modulation: Any
    alphabet: Alphabet
    sources: int | None
    seed: int
    file: IO[bytes]
    advance: Callable[[int], None]
    """Is told the place in the recording that has been reached."""
    bursts: list[ReceivedBurst] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    view: View | None = None
    """The longest block that converged, if any did."""
    reason: str | None = None
    """The first that the receiver gave for not converging on a burst that was kept."""
    outputs: int = 0
    count: int = 0

    @property
    def dtype(self) -> type:
        return np.float32 if self.alphabet.real else np.complex64

    def receive_all(self, stretches: list[Stretch]) -> None:
        """Beside bursts that are sure, one that is not must converge to be kept."""
        refusals, picky = [], any(stretch.sure for stretch in stretches)
        for stretch in stretches:
            count, view, reason = self.count, self.view, self.reason
            try:
                burst = self._receive(stretch)
                if stretch.sure or not picky or burst.status == "converged":
                    self.bursts.append(burst)
                    continue
            except _Refused as refusal:
                refusals.append(refusal)
                if stretch.sure:
                    self.notes.append(f"Left out the burst at sample {stretch.start:,}: {refusal}")
            self.count, self.view, self.reason = count, view, reason
        if not self.bursts:
            raise InputError(f"{self.band.recording.name}: {refusals[0]}")
        if self.reason:
            self.notes.append(f"{self.receiver.name} did not converge: {self.reason}")

    def _receive(self, stretch: Stretch) -> ReceivedBurst:
        first, rate = self.count, (self.band.recording.sample_rate or 1) / self.band.sps
        statuses: list[Status] = []
        carriers: list[float] = []
        clocks, errors = [], []
        waiting, places, emitted = np.empty((0, 0)), np.empty(0), 0
        drifts = self.alphabet.discrete and self.band.sps > 1
        for start, stop in block_ranges(self.band, stretch.start, stretch.stop, drifts):
            block = acquire(self.band, start, stop, self.alphabet)
            estimate = self._equalize(block)
            symbols = np.nan_to_num(estimate.symbols, nan=0, posinf=0, neginf=0).clip(-1e6, 1e6)
            statuses.append(estimate.status)
            carriers += block.carrier
            clocks += [] if block.clock is None else [block.clock]
            inner = without_edges(symbols[:, : len(block.places)])
            if not stretch.sure and not unlike_noise(inner):
                statuses.append("not converged")
            if self.alphabet.discrete:
                errors.append(energy(inner - self.alphabet.decide(inner)).mean())
            if len(places):
                shared = int(np.searchsorted(places, block.places[0])) - emitted
                symbols, emitted, recognised = join(waiting[:, shared:], symbols, self.alphabet)
                self._write(waiting[:, : shared + OVERLAP // 2])
                if not recognised:
                    statuses.append("not converged")
            waiting, places = symbols, block.places
            self.advance(stop)
        self._write(waiting)
        return ReceivedBurst(
            samples=slice(stretch.start, stretch.stop),
            symbols=slice(first, self.count),
            carrier=carriers[0] * rate,
            drift=(carriers[-1] - carriers[0]) * rate,
            clock_ppm=1e6 * float(np.mean(clocks)) if clocks else np.nan,
            evm_db=float(decibels(float(np.mean(errors)))) if errors else np.nan,
            status=worst(statuses),
        )

    def _equalize(self, block: Block) -> Estimate:
        try:
            observation = observe(block.samples, self.modulation, self.sources, block.sps)
            estimate = receive_checked(self.receiver, observation, self.seed)
        except InputError as error:
            raise _Refused(str(error)) from None
        if not self.outputs:
            # A separator counts the sources once, so that every block has the same outputs.
            self.outputs = len(estimate.symbols)
            self.sources = self.sources or self.outputs
        view = View(block, estimate)
        self.view = max(self.view or view, view, key=_merit)
        self.reason = self.reason or estimate.diagnostics.get("reason")
        return estimate

    def _write(self, symbols: Array) -> None:
        self.file.seek(self.count * self.outputs * np.dtype(self.dtype).itemsize)
        values = symbols.real if self.alphabet.real else symbols
        self.file.write(values.T.astype(self.dtype).tobytes())
        self.count += symbols.shape[1]


class _Refused(InputError):
    """The receiver cannot take a block, which need not end the whole recording."""


def without_edges(symbols: Array) -> Array:
    """The ends of a block hold margins and a filter's delay, and say nothing of its quality."""
    edge = min(_EDGE, symbols.shape[1] // 4)
    return symbols[:, edge : symbols.shape[1] - edge]


def _merit(view: View) -> tuple[bool, int]:
    return view.estimate.status == "converged", len(view.block.places)
