"""The figures of the outputs that carry one source: SINR, wrong decisions and GMI."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blindcomm.dsp.detection.llr import blind_noise
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array, rows_of
from blindcomm.numerics.compiled import bare_kernel
from blindcomm.numerics.lanes import bit_count
from blindcomm.numerics.slicing import slice_labels
from blindcomm.receivers.stacks import Estimates
from blindcomm.scoring.alignment import Matches, Sent, Window
from blindcomm.scoring.information import gmi_of_decisions, gmi_of_llrs, gmi_of_symbols

_CHUNK = 2048  # labels, whose wrong bits fit a sum of 16 bits. Such sums vectorize best


def counted_symbols(sent: Sent, source: int) -> int:
    """How many count. A differential code's first symbol carries no data."""
    link, window = sent.bursts.link, sent.window
    if not link.alphabets[source].discrete:
        return 0
    return window._replace(start=window.start + (link.codes[source] is not None)).size


def guessed_errors(symbols: Array, bits: Array | int) -> tuple[Array, Array]:
    """The wrong bits and symbols that guessing gives."""
    return (symbols * bits + 1) // 2, symbols - (symbols >> bits)


@dataclass(frozen=True, eq=False)
class SourceOutputs:
    """Each figure has an entry for each output. Symbols that it misses count as guessed."""

    source: int
    y: Array
    matches: Matches
    sent: Sent
    which: Array
    """The burst that each output is of."""
    estimates: Estimates
    places: tuple[Array, Array]
    """The estimate that each comes from, and its number there."""
    is_reference: bool
    may_turn: bool
    """Whether a rotation of the alphabet is forgiven."""

    @property
    def _alphabet(self) -> Alphabet:
        return self.sent.bursts.link.alphabets[self.source]

    @property
    def sinr_db(self) -> Array:
        found, alphabet = self.matches, self._alphabet
        share = found.share
        if alphabet.discrete and alphabet.real:
            share = np.nan_to_num(found.cross.real**2 / (found.real_power * found.sent_power))
        # Symbols that the output does not reach are interference, as silence would be.
        share = share * (found.stop - found.first) / self.sent.window.size
        return np.asarray(10 * np.log10(np.maximum(share, 1e-10) / np.maximum(1 - share, 1e-14)))

    @cached_property
    def turn(self) -> Array:
        """What is forgiven: a rotation of the alphabet, or any gain where there is none."""
        if not self._alphabet.discrete:
            return np.asarray(self.matches.sent_power / self.matches.cross)
        if not self.may_turn or self.sent.bursts.link.codes[self.source]:
            return np.ones(len(self.which), complex)
        sector = 2 * np.pi / self._alphabet.symmetry
        return np.asarray(np.exp(-1j * sector * np.rint(self.matches.angle / sector)))

    def _decided(self, y: Array) -> Array:
        alphabet = self._alphabet
        noise = self._noise * (1 + alphabet.real) if alphabet.shaped else np.zeros(len(y))
        return slice_labels(y, self.turn, noise, alphabet.grid)

    @cached_property
    def _runs(self) -> tuple[Array, Array]:
        return self.sent.window.runs(self.y, self.matches.delay)

    @cached_property
    def _counts(self) -> tuple[Array, Array, Array]:
        """The wrong bits and wrong symbols among those that were reached, and their number."""
        found, window = self.matches, self.sent.window
        if code := self.sent.bursts.link.codes[self.source]:
            run = Window(window.start, window.stop)
            first, stop = run.reached(self.y.shape[1], found.delay)
            sent = run.pick(self.sent.bursts.labels[self.which, self.source])
            wrong = code.decode(run.delayed(self._decided(self.y), found.delay)) ^ code.decode(sent)
            steps = np.arange(1, run.size)
            counted = (first[:, None] < steps) & (steps < stop[:, None])
            counted &= True if window.data is None else run.pick(window.data)[1:]
            wrong = wrong * counted
            return np.bitwise_count(wrong).sum(1, int), (wrong != 0).sum(1), counted.sum(1)
        (y, origin), counts = self._runs, np.zeros((2, len(self.y)), int)
        sent = self.sent.labels[self.source]
        _count_errors(self._decided(y), origin, sent, self.which, found.first, found.stop, counts)
        return counts[0], counts[1], found.stop - found.first

    @property
    def errors(self) -> tuple[Array, Array]:
        """Wrong bits and wrong symbols."""
        bits, symbols, reached = self._counts
        missed = counted_symbols(self.sent, self.source) - reached
        guessed_bits, guessed_symbols = guessed_errors(missed, self._alphabet.bits)
        return bits + guessed_bits, symbols + guessed_symbols

    @property
    def gmi(self) -> Array:
        """In bits a symbol: of the receiver's LLRs, else of its soft output, else of decisions."""
        found, alphabet, labels = self.matches, self._alphabet, self.sent.labels[self.source]
        gmi, reached = np.full(len(self.which), np.nan), found.stop - found.first
        if self.sent.bursts.link.codes[self.source]:
            reached = self._counts[2]
        elif self.estimates.llrs is not None:
            gmi[:] = [self._gmi_of_llrs(self.estimates.llrs, row) for row in range(len(gmi))]
        elif len(soft := np.flatnonzero(self._noise)):
            given = *self._runs, self.which, found.first, found.stop, self.turn, self._noise
            gmi[soft] = gmi_of_symbols(
                alphabet, labels, *(rows_of(values, soft) for values in given)
            )
        if (hard := np.isnan(gmi)).any():
            ber = self._counts[0] / np.maximum(alphabet.bits * reached, 1)
            gmi[hard] = gmi_of_decisions(ber[hard], alphabet)
        return np.asarray(gmi.clip(0) * reached / max(counted_symbols(self.sent, self.source), 1))

    def _gmi_of_llrs(self, llrs: Array, row: int) -> float:
        found, alphabet = self.matches, self._alphabet
        reached = slice(found.first[row], found.stop[row])
        times = self.sent.window.times[reached] + found.delay[row]
        if llrs.ndim != 4 or llrs.shape[2] <= times[-1]:
            raise ValueError(
                f"llrs are (outputs, symbols, bits), got the shape {llrs.shape[1:]} "
                f"for symbols of the shape {self.estimates.symbols.shape[1:]}"
            )
        own = llrs[self.places[0][row], self.places[1][row], :, : alphabet.bits].take(times, axis=0)
        # The LLRs are those of the points as the receiver saw them, before the forgiven turn.
        seen = alphabet.labels(alphabet.points / self.turn[row])
        sent = self.sent.labels[self.source, self.which[row], reached]
        return gmi_of_llrs(own, seen[sent], alphabet)

    @cached_property
    def _noise(self) -> Array:
        """E|output - symbol|^2 as the receiver can know it; 0 for an output of hard decisions."""
        found, alphabet, (rows, outputs) = self.matches, self._alphabet, self.places
        noise = np.full(len(rows), np.nan)
        if (sinr_db := self.estimates.sinr_db) is not None:
            given = outputs < sinr_db.shape[1]
            noise[given] = 10 ** (-sinr_db[rows[given], outputs[given]].clip(-100, 200) / 10)
        (values, origin), middle = self._runs, (found.first + found.stop)[:, None] // 2
        first, stop = origin + found.first, origin + found.stop
        places = np.minimum(origin[:, None] + middle + np.arange(16), stop[:, None] - 1)
        some = np.take_along_axis(values, places, 1)
        decided = slice_labels(some, np.ones(len(some), complex), 0.0 * rows, alphabet.grid)
        noise[abs(some - alphabet.points[decided]).max(axis=1) < 1e-5] = 0
        if self.is_reference:
            power = found.real_power if alphabet.real else found.power
            error = (power + found.sent_power - 2 * (self.turn * found.cross).real).clip(0)
            return np.where(np.isnan(noise), error / (found.stop - found.first), noise)
        for row in np.flatnonzero(np.isnan(noise)):
            noise[row] = blind_noise(values[row, first[row] : stop[row]], alphabet)
        return noise


@bare_kernel
def _count_errors(
    decided: Array,
    origin: Array,
    labels: Array,
    which: Array,
    first: Array,
    stop: Array,
    counts: Array,
) -> None:
    """Add up each row's wrong bits and symbols. Label n is that of `decided[origin + n]`."""
    for row in range(len(decided)):
        for start in range(first[row], stop[row], _CHUNK):
            own = decided[row, origin[row] + start :]
            sent = labels[which[row], start : stop[row]][:_CHUNK]
            bits = symbols = np.uint16(0)
            for n in range(len(sent)):
                wrong = np.uint16(own[n] ^ sent[n])
                bits = np.uint16(bits + bit_count(wrong))
                symbols = np.uint16(symbols + np.uint16(wrong != 0))
            counts[0, row] += bits
            counts[1, row] += symbols
