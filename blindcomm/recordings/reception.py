"""What came of equalizing a recording."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from blindcomm.dsp.detection.llr import blind_noise, symbol_llrs
from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.contract import Status, worst

_LISTED_BURSTS = 40
_LISTED_REASONS = 5
_EDGE = 48  # symbols
_PART = 8192  # symbols that share one estimate of the noise, which is then good to 0.05 dB


@dataclass(frozen=True)
class ReceivedBurst:
    """Frequencies are in hertz, or in cycles a sample where the sample rate is unknown."""

    samples: slice
    """Its place in the recording."""
    symbols: slice
    """Its place in the output."""
    carrier: float
    """At its start."""
    drift: float
    """Of the carrier, from its start to its end."""
    clock_ppm: float
    """By how much its symbols come faster than the stated rate; NaN where no clock shows."""
    evm_db: float
    """Power of the distance to the nearest points; too low where decisions are often wrong."""
    status: Status
    sinr_db: float = np.nan
    """The receiver's blind estimate; NaN without an alphabet."""
    reason: str | None = None
    """Why it did not converge."""

    def failed(self, reason: str | None) -> "ReceivedBurst":
        """The same burst, not converged if there is a reason."""
        status = worst([self.status, "not converged"])
        return replace(self, status=status, reason=reason) if reason else self


@dataclass(frozen=True, eq=False)
class Reception:
    """The symbols of a recording. `print` gives the summary."""

    symbols: Array = field(repr=False)
    """(outputs, symbols): the bursts one after another. Real for a real alphabet."""
    bursts: tuple[ReceivedBurst, ...]
    sps: float
    """As given or estimated."""
    sample_rate: float | None
    alphabet: Alphabet = field(repr=False)
    notes: tuple[str, ...]
    """What was read, what was estimated, and what went wrong."""
    receiver: str = "auto"

    @property
    def status(self) -> Status:
        """The worst of the bursts'."""
        return worst([burst.status for burst in self.bursts])

    @property
    def bits(self) -> Array:
        """(outputs, bits): the labels of the likeliest points, the highest bit first."""
        return np.hstack(list(self.demapped(lambda a, b: self.symbols[:, a:b], False)))

    @property
    def llrs(self) -> Array:
        """(outputs, bits): log P(0) / P(1) of each of `bits`."""
        return np.hstack(list(self.demapped(lambda a, b: self.symbols[:, a:b], True)))

    def demapped(self, read: Callable[[int, int], Array], soft: bool) -> Iterator[Array]:
        """`llrs` or `bits` a part at a time, from a function that reads a range of the symbols."""
        if not self.alphabet.discrete:
            raise InputError("bits need a modulation with an alphabet, such as --modulation qpsk")
        for burst in self.bursts:
            start, stop = burst.symbols.start, burst.symbols.stop
            for ends in pairwise(np.linspace(start, stop, (stop - start) // _PART + 2, dtype=int)):
                yield np.array([_demapped(row, self.alphabet, soft) for row in read(*ends)])

    def __str__(self) -> str:
        rate, unit = self.sample_rate or 1.0, "Hz" if self.sample_rate else "/sample"
        start = "start s" if self.sample_rate else "sample"
        digits = 4 - round(np.log10(rate / self.sps))
        rows = [("burst", start, "symbols", f"carrier {unit}", "drift", "clock ppm", "EVM dB", "")]
        for number, burst in enumerate(self.bursts[:_LISTED_BURSTS], 1):
            rows.append(
                (
                    str(number),
                    f"{burst.samples.start / rate:.{4 if self.sample_rate else 12}g}",
                    f"{burst.symbols.stop - burst.symbols.start:,}",
                    f"{round(burst.carrier, digits) + 0.0:.10g}",
                    f"{round(burst.drift, digits) + 0.0:+g}",
                    "-" if np.isnan(burst.clock_ppm) else f"{burst.clock_ppm:+.0f}",
                    "-" if np.isnan(burst.evm_db) else f"{burst.evm_db:.1f}",
                    burst.status,
                )
            )
        widths = [*(max(map(len, column)) for column in list(zip(*rows, strict=True))[:-1]), 0]
        lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
        if len(self.bursts) > _LISTED_BURSTS:
            lines.append(f"and {len(self.bursts) - _LISTED_BURSTS:,} more")
        outputs, count = self.symbols.shape
        good = sum(burst.status == "converged" for burst in self.bursts)
        total = f"{outputs} output(s) of {count:,} symbols; status: {self.status}"
        share = f" ({good} of {len(self.bursts)} converged)" * (0 < good < len(self.bursts))
        return "\n".join([*self.notes, *lines, *self._reasons(), total + share])

    def _reasons(self) -> list[str]:
        """A line for each of the first few reasons, and one for what is left to try."""
        numbers: dict[str, list[int]] = {}
        for number, burst in enumerate(self.bursts, 1):
            if burst.reason:
                numbers.setdefault(burst.reason, []).append(number)
        lines = []
        for reason, found in list(numbers.items())[:_LISTED_REASONS]:
            more = f" and {len(found) - 1:,} more" * (len(found) > 1)
            which = f"Burst {found[0]}{more}: " * (len(self.bursts) > 1)
            lines.append(f"{which}{self.receiver} did not converge: {reason}")
        advice = ["check --modulation, --sources and the symbol rate", "look at the picture"]
        if self.alphabet.discrete and self.receiver != "auto":
            advice.insert(0, "--receiver auto")
        return lines + [f"What to try: {'; '.join(advice)}"] * bool(lines)


def without_edges(symbols: Array) -> Array:
    """The ends of a block hold margins and a filter's delay, and say nothing of its quality."""
    edge = min(_EDGE, symbols.shape[-1] // 4)
    return symbols[..., edge : symbols.shape[-1] - edge]


def _demapped(values: Array, alphabet: Alphabet, soft: bool) -> Array:
    values = values if alphabet.axis == 1 else (values / alphabet.axis).real
    noise = blind_noise(without_edges(values), alphabet) if soft or alphabet.shaped else 0.0
    if soft:
        return symbol_llrs(values, alphabet, noise).ravel()
    shifts = np.arange(alphabet.bits, dtype=np.uint16)[::-1]
    return np.asarray(alphabet.labels(values, noise)[:, None] >> shifts & 1, np.uint8).ravel()
