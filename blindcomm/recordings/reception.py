"""What came of equalizing a recording."""

from dataclasses import dataclass, field

import numpy as np

from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.contract import Status, worst

_LISTED_BURSTS = 40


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

    @property
    def status(self) -> Status:
        """The worst of the bursts'."""
        return worst([burst.status for burst in self.bursts])

    @property
    def bits(self) -> Array:
        """(outputs, bits): the labels of the nearest points, the highest bit first."""
        return hard_bits(self.symbols, self.alphabet)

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
        return "\n".join([*self.notes, *lines, total + share])


def hard_bits(symbols: Array, alphabet: Alphabet) -> Array:
    labels = alphabet.labels(symbols)[:, :, None]
    bits: Array = (labels >> np.arange(alphabet.bits, dtype=np.uint16)[::-1]) & 1
    return bits.astype(np.uint8).reshape(len(symbols), -1)
