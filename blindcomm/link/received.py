"""A burst at one noise level, as users see it."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from blindcomm.drawing import signals
from blindcomm.drawing.axes import draw_kind, kind_first
from blindcomm.link.burst import Burst as DrawnBurst
from blindcomm.link.burst import noise_density
from blindcomm.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Burst:
    """One trial of a link at one SNR: the samples and the truth behind them, all read-only."""

    snr_db: float
    """Es/N0 at one sensor."""
    settle: int
    """Leading symbols that are not scored."""

    def __init__(self, drawn: DrawnBurst, snr_db: float, settle: int = 0) -> None:
        self.drawn, self.snr_db, self.settle = drawn, snr_db, settle

    @property
    def trial(self) -> int:
        return self.drawn.trial

    @cached_property
    def samples(self) -> Array:
        """(sensors, samples): what every receiver gets."""
        return self.drawn.received(self.snr_db)

    @property
    def sps(self) -> int:
        """Samples a symbol."""
        return self.drawn.link.spec.sps

    @property
    def symbols(self) -> Array:
        """(sources, symbols): what was sent, at unit power."""
        return _read_only(self._turned(self.drawn.symbols))

    @cached_property
    def bits(self) -> Array:
        """(sources, symbols, bits): each sent point's label, with the highest bit first.

        They line up with an estimate's `llrs`. A smaller alphabet's labels are followed by zeros.
        """
        sizes = [alphabet.bits for alphabet in self.drawn.link.alphabets]
        bits = np.zeros((*self.symbols.shape, max(sizes)), int)
        for row, labels, size in zip(bits, self.drawn.labels, sizes, strict=True):
            row[:, :size] = labels[:, None] >> np.arange(size)[::-1] & 1
        return _read_only(bits)

    @property
    def pilots(self) -> Array | None:
        """(sources, symbols), NaN where a symbol is no pilot; None where the link sends none."""
        return None if self.drawn.pilots is None else self._turned(self.drawn.pilots)

    def _turned(self, symbols: Array) -> Array:
        axes = self.drawn.link.axes
        return symbols if np.isrealobj(axes) else symbols * axes[:, None]

    @property
    def channel(self) -> Array:
        """(lags, sensors, sources) of pulse and paths at the sample rate, as the burst starts.

        On a channel that stands still and with no impairments, sample n of sensor m is the sum of
        channel[n - k * sps, m, s] * symbols[s, k], and noise.
        """
        return self.channel_at(0)

    def channel_at(self, symbol: float) -> Array:
        """`channel` as it is at a later symbol, where it moves."""
        return _read_only(self.drawn.response(symbol * self.sps) / self.drawn.link.axes)

    @property
    def noise_variance(self) -> float:
        """Of the noise in one sample: N0, or N0 / 2 where the samples are real."""
        return noise_density(self.snr_db) / (2 if self.drawn.link.spec.real else 1)

    @kind_first
    def plot(self, ax: "Axes | str | None" = None, kind: str = "samples") -> "Axes":
        """Draw the `samples`, the sent `symbols`, the `channel`'s taps or its `spectrum`.

        The axes are by default new ones. The kind may come first, as in `plot("channel", ax)`.
        """

        def samples(ax: "Axes") -> None:
            signals.constellation(ax, self.samples[:, :: self.sps], "sensor")
            ax.set_title(f"Received at an SNR of {self.snr_db:.4g} dB")

        def symbols(ax: "Axes") -> None:
            signals.constellation(ax, self.symbols, "source")
            ax.set_title("Sent symbols")

        def channel(ax: "Axes") -> None:
            signals.impulse_responses(ax, self.channel, "source", "Lag in samples")
            ax.set_title("Channel, over all sensors")

        def spectrum(ax: "Axes") -> None:
            signals.frequency_responses(ax, self.channel, self.sps, "source")
            ax.set_title("Channel's spectrum, over all sensors")

        return draw_kind(ax, kind, [samples, symbols, channel, spectrum])

    def __repr__(self) -> str:
        link, spec = self.drawn.link, self.drawn.link.spec
        lags, sensors, _ = self.channel.shape
        names = [a.name + f" at {a.entropy:.4g} bits" * a.shaped for a in link.alphabets]
        kinds = ", ".join(f"{names.count(name)} x {name}" for name in dict.fromkeys(names))
        pilots = "" if link.pilot_mask is None else f", {link.pilot_mask.sum():,} of them pilots"
        noise = [f"{spec.noise.type}, variance {self.noise_variance:.3g}"]
        noise += [f"{one.name} at an SIR of {one.sir_db:g} dB" for one in spec.interference]
        return "\n".join(
            [
                f"Burst of trial {self.trial}, seed {spec.seed}, at an SNR of {self.snr_db:.4g} dB",
                f"  sources  {kinds}; {spec.symbols:,} symbols each{pilots}",
                f"  channel  {spec.channel.name}, {lags} lag(s){', moving' * link.moving}",
                f"  noise    {'; '.join(noise)}",
                f"  samples  {sensors} sensor(s) x {link.samples:,}, {spec.field}, sps {spec.sps}",
            ]
        )


def _read_only(values: Array) -> Array:
    view = values.view()
    view.flags.writeable = False
    return view
