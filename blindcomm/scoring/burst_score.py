"""The figures of one estimate of one burst, as users see them."""

import math
import statistics
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from blindcomm.drawing import signals
from blindcomm.drawing.axes import colour, draw_kind, kind_first, say
from blindcomm.link.burst import noise_density
from blindcomm.link.received import Burst
from blindcomm.numerics.arrays import Array, decibels
from blindcomm.receivers.contract import Estimate, Receiver
from blindcomm.receivers.stacks import Estimates
from blindcomm.receivers.units import in_other_units
from blindcomm.scoring.alignment import scored_window
from blindcomm.scoring.records import NO_CHANNEL
from blindcomm.scoring.scorer import Rules, Scorer, Scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ALL_LOST = "No output carries a source."


class SourceScore(NamedTuple):
    bits: int
    bit_errors: int
    symbols: int
    symbol_errors: int
    sinr_db: float
    gmi: float
    """In bits a symbol; NaN for a source with no alphabet."""
    source: int
    output: int | None
    """None for a source that counts as guessed."""
    delay: int = 0
    turn: complex = 1
    """The rotation that was forgiven: `turn * y[output, n + delay]` stands for symbol n."""


def scores_of(estimate: Estimate, burst: Burst, rules: Receiver | Rules) -> Scores:
    """A stack of one."""
    drawn, noise = burst.drawn, np.array([noise_density(burst.snr_db)])
    scorer = Scorer(drawn.stack, burst.settle)
    return Scores(scorer, np.array([drawn.index]), noise, Estimates.of([estimate]), rules)


class Score:
    """What `score` returns. Each figure means what the results' column of its name does.

    A figure that does not apply, such as the ISI of a receiver that is no linear filter, is NaN.
    """

    bits: int
    bit_errors: int
    ber: float
    symbols: int
    symbol_errors: int
    ser: float
    gmi: float
    isi_db: float
    sinr_db: float
    """The median over the scored sources."""
    lost: float
    channel_nmse_db: float
    channel_crb_db: float
    sources: list[SourceScore]
    """Each scored source's own figures, with the `output`, `delay` and `turn` that matched it."""
    response: Array | None
    """(outputs, delays, sources): channel and filters together, for a linear receiver."""
    estimate: Estimate
    burst: Burst

    @np.errstate(all="ignore")
    def __init__(self, estimate: Estimate, burst: Burst, rules: Receiver | Rules) -> None:
        scores = scores_of(estimate, burst, rules)
        self.response = scores.response(0)
        columns = {name: getattr(scores, name)[0].tolist() for name in SourceScore._fields}
        columns["output"] = [None if output < 0 else output for output in columns["output"]]
        self.sources = list(map(SourceScore, *columns.values()))
        axes = {one.output: burst.drawn.link.axes[one.source] for one in self.sources}
        turns = np.array([axes.get(output, 1) for output in range(len(estimate.symbols))])
        self.estimate, self.burst = in_other_units(estimate, outputs=turns), burst
        self._outputs = estimate.symbols
        self.bits = sum(one.bits for one in self.sources)
        self.bit_errors = sum(one.bit_errors for one in self.sources)
        self.symbols = sum(one.symbols for one in self.sources)
        self.symbol_errors = sum(one.symbol_errors for one in self.sources)
        self.ber = self.bit_errors / self.bits if self.bits else math.nan
        self.ser = self.symbol_errors / self.symbols if self.symbols else math.nan
        self.gmi = float(scores.mean_gmi[0])
        self.isi_db = float(decibels(scores.isi[0]))
        levels = [one.sinr_db for one in self.sources]
        self.sinr_db = statistics.median(levels)
        self.lost = sum(level < 0 for level in levels) / len(levels)
        self.channel_nmse_db = self.channel_crb_db = math.nan
        if (error := scores.channel_error[0]) != NO_CHANNEL:
            self.channel_nmse_db = float(decibels(error))
            self.channel_crb_db = float(decibels(scores.channel_bound[0]))

    def __repr__(self) -> str:
        bound = f" (bound {self.channel_crb_db:.1f} dB)" * (not math.isnan(self.channel_crb_db))
        lines = [
            ("BER", self.ber, f"{self.ber:.3g} ({self.bit_errors:,} of {self.bits:,} bits)"),
            ("SER", self.ser, f"{self.ser:.3g} ({self.symbol_errors:,} of {self.symbols:,})"),
            ("GMI", self.gmi, f"{self.gmi:.3f} bits a symbol"),
            ("SINR", self.sinr_db, f"{self.sinr_db:.1f} dB"),
            ("ISI", self.isi_db, f"{self.isi_db:.1f} dB"),
            ("channel", self.channel_nmse_db, f"NMSE {self.channel_nmse_db:.1f} dB{bound}"),
        ]
        rows = [(name, text) for name, value, text in lines if not math.isnan(value)]
        rows += [(f"source {one.source}", _match_text(one)) for one in self.sources]
        title = f"Score of trial {self.burst.trial} at an SNR of {self.burst.snr_db:.4g} dB"
        return "\n".join([title, *(f"  {name:<9} {text}" for name, text in rows)])

    @kind_first
    def plot(self, ax: "Axes | str | None" = None, kind: str = "symbols") -> "Axes":
        """Draw the `symbols` with the wrong ones marked, their `error` in time, or the `response`.

        The axes are by default new ones. The kind may come first, as in `plot("response", ax)`.
        """

        def symbols(ax: "Axes") -> None:
            ax.set_title(f"Output at an SINR of {self.sinr_db:.1f} dB")
            alphabets = self.burst.drawn.link.alphabets
            real = all(alphabet.real for alphabet in alphabets)
            for index, (one, time, y, sent) in enumerate(self._aligned()):
                some, alphabet = signals.thinned(len(time)), alphabets[one.source]
                time, y, sent = time[some], y[some], sent[some]
                style = {"marker": ".", "markersize": 2, "color": colour(one.source)}
                signals.dots(ax, time, y, real, label=f"source {one.source}", **style)
                if alphabet.discrete:
                    wrong = alphabet.labels(y) != alphabet.labels(sent)
                    label = "nearer to a wrong point" * bool(index == 0 and one.symbol_errors)
                    style = {"marker": "x", "markersize": 3, "color": "#b2182b", "zorder": 3}
                    signals.dots(ax, time[wrong], y[wrong], real, label=label, **style)
            if not ax.has_data():
                say(ax, _ALL_LOST)

        def error(ax: "Axes") -> None:
            ax.set_title("Error against the sent symbols")
            for one, time, y, sent in self._aligned():
                signals.error_over_time(ax, time, y - sent, one.source, f"source {one.source}")
            if not ax.has_data():
                say(ax, _ALL_LOST)

        def response(ax: "Axes") -> None:
            if self.response is None:
                ax.set_title("Combined response")
                return say(ax, "This receiver is no linear filter.")
            ax.set_title(f"Combined response, ISI {self.isi_db:.1f} dB")
            return signals.combined_responses(ax, self.response)

        return draw_kind(ax, kind, [symbols, error, response])

    def _aligned(self) -> Iterator[tuple[SourceScore, Array, Array, Array]]:
        """For each source that has an output: the times, the output as scored, and the symbols."""
        sent = self.burst.drawn.symbols
        window = scored_window(sent.shape[1], self.burst.settle)
        for one in self.sources[: signals.MOST_ROWS]:
            if one.output is not None:
                y = self._outputs[one.output]
                n = np.arange(max(window.start, -one.delay), min(window.stop, len(y) - one.delay))
                yield one, n, one.turn * y[n + one.delay], sent[one.source, n]


def _match_text(one: SourceScore) -> str:
    if one.output is None:
        return "lost: no output carries it, so it counts as guessed"
    degrees = round(math.degrees(math.atan2(one.turn.imag, one.turn.real)))
    return (
        f"output {one.output}, delay {one.delay}, turned by {degrees}°, SINR {one.sinr_db:.1f} dB"
    )
