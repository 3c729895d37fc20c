"""From a receiver's estimate of one burst to the figures of that trial."""

import cmath
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from blindcomm.link.burst import Burst
from blindcomm.numerics.arrays import Array, energy
from blindcomm.receivers.contract import Estimate, Receiver
from blindcomm.scoring.alignment import Hint, Match, compare, identify, one_to_one
from blindcomm.scoring.counting import count_errors, count_label_errors
from blindcomm.scoring.interference import Responses, isi
from blindcomm.scoring.records import DIVERGED, FAILED, STATUSES

# The SINR that stands for an output that is missing, repeated or not finite.
NO_SIGNAL_DB = -100.0

_MOST_EDGE = 32
_ENERGY_INSTANTS = 16


def scored_window(symbols: int, settle: int) -> range:
    """The symbols of a burst that count: not the edges, and not the first `settle`.

    >>> scored_window(2000, 0), scored_window(60, 20)
    (range(32, 1968), range(20, 54))
    """
    edge = min(_MOST_EDGE, symbols // 10)
    return range(max(edge, settle), symbols - edge)


def scored_outputs(receiver: Receiver, sources: int) -> int:
    return 1 if receiver.single_output else sources


class SourceScore(NamedTuple):
    bits: int
    bit_errors: int
    symbols: int
    symbol_errors: int
    sinr_db: float
    source: int
    output: int | None
    """None for a source that counts as guessed."""
    delay: int = 0
    turn: complex = 1
    """The rotation that was forgiven: `turn * y[output, n + delay]` stands for symbol n."""


class Score(NamedTuple):
    sources: list[SourceScore]
    status: int
    isi: float
    response: Array | None
    """(outputs, delays, sources), where the receiver is a linear filter."""


class Scorer:
    """Scores any number of estimates of one burst."""

    def __init__(self, burst: Burst, settle: int) -> None:
        self._burst = burst
        self._window = scored_window(burst.symbols.shape[1], settle)
        self._sent = burst.symbols.astype(np.complex64)
        self._responses = Responses(burst)

    @np.errstate(all="ignore")
    def score(self, estimate: Estimate | None, receiver: Receiver) -> Score:
        """The figures of an estimate; None stands for a receiver that raised an error."""
        sources = len(self._sent)
        count = scored_outputs(receiver, sources)
        if estimate is None or estimate.status == "diverged":
            guessed = [self._guessed(source, self._window) for source in range(count)]
            return Score(guessed, DIVERGED if estimate else FAILED, self._failed_isi, None)
        trained = estimate.diagnostics.get("training_symbols", 0) if not receiver.blind else 0
        window = range(min(max(self._window.start, trained), self._window.stop), self._window.stop)
        # Outputs beyond those asked for would be free extra guesses.
        y = np.ascontiguousarray(estimate.symbols[:count], np.complex64)
        y = y if y.flags.writeable else y.copy()
        response = self._response(estimate, receiver, len(y))
        if receiver.blind or estimate.delays is None:
            hints = self._hints(response) or [None] * len(y)
            matches = [
                identify(row, self._sent, window, h) for row, h in zip(y, hints, strict=True)
            ]
        else:
            matches = [
                compare(row, self._sent, window, source, int(estimate.delays[source]))
                for source, row in enumerate(y)
            ]
        outputs = one_to_one(matches)
        scores = []
        for source in [next(iter(outputs), 0)] if receiver.single_output else range(sources):
            match = matches[outputs[source]] if source in outputs else None
            if match is None or not match.share:
                scores.append(self._guessed(source, window))
            else:
                scores.append(self._count(y, outputs[source], match, window, receiver.blind))
        mean_isi = math.nan if response is None else self._mean_isi(isi(response).tolist(), count)
        return Score(scores, STATUSES.index(estimate.status), mean_isi, response)

    def record(self, score: Score, seconds: float) -> tuple[Any, ...]:
        """The fields of `record_type`."""
        bits, bit_errors, symbols, symbol_errors, sinr_db = list(zip(*score.sources, strict=True))[
            :5
        ]
        counts = map(sum, (bits, bit_errors, symbols, symbol_errors))
        lost = sum(value < 0 for value in sinr_db)
        return (*counts, lost, score.status, score.isi, sinr_db, self._energy, seconds)

    @np.errstate(all="ignore")
    def learning_curve(self, estimate: Estimate, receiver: Receiver) -> Array:
        """(2, snapshots) of a trajectory: symbols seen, and the ISI of the filters by then."""
        assert estimate.trajectory is not None
        seen, path = estimate.trajectory.symbols_seen, estimate.trajectory.filters
        link, real = self._burst.link, _real_outputs(estimate.symbols, path.shape[1])
        told = not receiver.blind
        if self._burst.moving or (self._burst.phase is not None and any(real)):
            samples = estimate.trajectory.samples(link.samples, link.spec.sps)
            moments = zip(path, samples, strict=True)
            values = np.ravel([isi(self._responses.of(g, real, told, at)) for g, at in moments])
        else:
            filters = path.reshape(-1, *path.shape[2:])
            values = isi(self._responses.of(filters, real * len(path), told, 0))
        if not math.isfinite(values.sum()):
            values[~np.isfinite(values)] = self._failed_isi
        return np.array([seen, values.reshape(len(path), -1).dot([1 / len(real)] * len(real))])

    def _response(self, estimate: Estimate, receiver: Receiver, outputs: int) -> Array | None:
        wide = estimate.widely_linear_filters
        filters = estimate.filters if wide is None else wide
        if filters is None or not outputs:
            return None
        real = _real_outputs(estimate.symbols, outputs)
        end = self._burst.link.samples
        return self._responses.of(filters[:outputs], real, not receiver.blind, end)

    def _hints(self, response: Array | None) -> list[Hint | None]:
        hints: list[Hint | None] = []
        for s in () if response is None else response[:, :, : len(self._sent)]:
            delay, source = divmod(int(np.abs(s).argmax()), s.shape[1])
            hints.append(Hint(source, delay, complex(s[delay, source])))
        return hints

    def _mean_isi(self, values: list[float], count: int) -> float:
        """The mean over `count` outputs, failed and missing ones included."""
        values = values + [math.nan] * (count - len(values))
        return sum(v if math.isfinite(v) else self._failed_isi for v in values) / count

    @cached_property
    def _failed_isi(self) -> float:
        """0 dB, or the ISI of the unequalized sensors where that is worse."""
        plain = self._burst.response()[:: self._burst.link.spec.sps].transpose(1, 0, 2)
        return float(np.nan_to_num(isi(plain)).mean().clip(1))

    @cached_property
    def _energy(self) -> Array:
        burst = self._burst
        instants = np.linspace(0, burst.link.samples, _ENERGY_INSTANTS) if burst.moving else [0]
        responses = np.concatenate([burst.response(t) for t in instants])
        return np.asarray(energy(responses).sum(axis=(0, 1)) / len(instants))

    def _guessed(self, source: int, window: range, scored: int = 0) -> SourceScore:
        """Chance's errors in the symbols of the window beyond the `scored` ones."""
        link = self._burst.link
        alphabet = link.alphabets[source]
        symbols = max(len(window) - (link.codes[source] is not None), 0) if alphabet.discrete else 0
        bit_errors = ((symbols - scored) * alphabet.bits + 1) // 2
        symbol_errors = symbols - scored - ((symbols - scored) >> alphabet.bits)
        bits = symbols * alphabet.bits
        return SourceScore(bits, bit_errors, symbols, symbol_errors, NO_SIGNAL_DB, source, None)

    def _count(
        self, y: Array, output: int, match: Match, window: range, blind: bool
    ) -> SourceScore:
        link = self._burst.link
        alphabet, code = link.alphabets[match.source], link.codes[match.source]
        values = y[output, match.start + match.delay : match.stop + match.delay]
        labels = self._burst.labels[match.source, match.start : match.stop]
        turn, errors, scored, share = 1 + 0j, (0, 0), len(labels), match.share
        if not alphabet.discrete:
            turn, scored = match.sent_power / match.cross, 0
        elif code is not None:
            errors = count_label_errors(code.decode(alphabet.labels(values)), code.decode(labels))
            scored -= 1
        else:
            if blind:
                sector = 2 * math.pi / alphabet.symmetry
                turn = cmath.rect(1, -sector * round(match.angle / sector))
            sent = self._sent[match.source, match.start : match.stop]
            errors = count_errors(values, sent, labels, turn, alphabet)
        if alphabet.discrete and alphabet.real:
            share = match.cross.real**2 / (match.real_power * match.sent_power or math.inf)
        # Symbols that the output does not reach are interference, as silence would be.
        share *= len(labels) / len(window)
        rest = self._guessed(match.source, window, scored)
        return rest._replace(
            bit_errors=rest.bit_errors + errors[0],
            symbol_errors=rest.symbol_errors + errors[1],
            sinr_db=10 * math.log10(max(share, 1e-10) / max(1 - share, 1e-14)),
            output=output,
            delay=match.delay,
            turn=turn,
        )


def _real_outputs(symbols: Array, outputs: int) -> list[bool]:
    """Which of the first outputs are real."""
    if symbols.dtype.kind != "c":
        return [True] * outputs
    middle = symbols.shape[1] // 2
    return [not np.count_nonzero(row) for row in symbols[:outputs, middle : middle + 64].imag]
