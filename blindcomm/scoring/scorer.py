"""From a receiver's estimates of a stack of bursts to the figures of those trials."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from blindcomm.link.burst import Bursts
from blindcomm.numerics.arrays import Array, energy, rows_of
from blindcomm.numerics.compiled import read_only
from blindcomm.receivers.contract import Receiver
from blindcomm.receivers.stacks import Estimates
from blindcomm.scoring.alignment import Matches, Sent, Window, scored_window
from blindcomm.scoring.channel_error import channel_error, unit_bounds
from blindcomm.scoring.counting import SourceOutputs, counted_symbols, guessed_errors
from blindcomm.scoring.interference import combined_responses, isi, peaks
from blindcomm.scoring.records import NO_CHANNEL, NO_SIGNAL_DB, STATUSES

_ENERGY_INSTANTS = 16


class Rules(NamedTuple):
    """What the scorer needs to know of a receiver, which has the same attributes."""

    blind: bool = True
    single_output: bool = False
    uses_pilots: bool = False


def scored_outputs(receiver: Receiver | Rules, sources: int) -> int:
    return 1 if receiver.single_output else sources


class Scorer:
    """What all estimates of a stack of bursts are held against."""

    def __init__(self, bursts: Bursts, settle: int) -> None:
        self.bursts, self._sent = bursts, dict[int, Sent]()
        self._scored = scored_window(bursts.link.spec.symbols, settle)
        self._bounds: dict[int, Array] = {}

    def sent(self, trained: int) -> Sent:
        """The symbols that count for a receiver which was trained on the first so many."""
        start, pilots = max(self._scored.start, trained), self.bursts.link.pilot_mask
        if start not in self._sent:
            stop, data = self._scored.stop, None if pilots is None else ~pilots
            self._sent[start] = Sent(self.bursts, Window(min(start, stop), stop, data))
        return self._sent[start]

    def unit_bounds(self, index: int) -> Array:
        if index not in self._bounds:
            self._bounds[index] = unit_bounds(self.bursts[index])
        return self._bounds[index]

    @cached_property
    def failed_isi(self) -> Array:
        """(bursts,): 0 dB, or the ISI of the unequalized sensors where that is worse."""
        plain = self.bursts.first_responses[:, :: self.bursts.link.spec.sps].swapaxes(1, 2)
        return np.asarray(np.nan_to_num(isi(plain)).mean(axis=1).clip(1))

    @cached_property
    def energy(self) -> Array:
        """(bursts, sources), that a symbol leaves at all sensors, on average over the burst."""
        link, every = self.bursts.link, np.arange(len(self.bursts))
        instants = np.linspace(0, link.samples, _ENERGY_INSTANTS if link.moving else 1)
        each = [energy(self.bursts.responses(every, t)).sum(axis=1) for t in instants]
        return np.asarray(np.sum(each, axis=0).sum(axis=1) / len(instants))


class Scores:
    """The figures of a stack of estimates. Each is computed when it is first asked for.

    Estimate i is of the burst `which[i]`, at the noise density `noise[i]`. Most figures are
    (estimates, scored sources). A source that no output carries counts as guessed, and so do all
    sources of an estimate that has diverged.
    """

    def __init__(
        self,
        scorer: Scorer,
        which: Array,
        noise: Array,
        estimates: Estimates,
        rules: Receiver | Rules,
    ) -> None:
        self.scorer, self.which, self.noise = scorer, which, noise
        self.estimates, self.rules, self.link = estimates, rules, scorer.bursts.link
        trained = 0 if rules.blind else estimates.diagnostics[0].get("training_symbols", 0)
        self._sent, self._usable = scorer.sent(trained), np.flatnonzero(~estimates.diverged)
        self._count = scored_outputs(rules, len(self.link.sources))
        # Outputs beyond those asked for would be free extra guesses.
        self._y = rows_of(estimates.symbols, self._usable)[:, : self._count]

    @property
    def status(self) -> Array:
        """(estimates,): indices into `STATUSES`."""
        return np.array(list(map(STATUSES.index, self.estimates.status)))

    @cached_property
    def responses(self) -> Array | None:
        """(usable estimates, outputs, delays, sources) of channel and filters together, if any."""
        filters, (count, outputs, _) = self.estimates.weights, self._y.shape
        if filters is None or not count * outputs:
            return None
        if filters.shape[1] < outputs:
            raise ValueError(f"got filters for {filters.shape[1]} of {outputs} outputs")
        filters = rows_of(filters, self._usable)[:, :outputs]
        return self._responses(self._usable, filters[:, None], np.array(self.link.samples))[:, 0]

    def _responses(self, rows: Array, filters: Array, samples: Array) -> Array:
        """Of filters (rows, instants, outputs, taps, sensors), at samples (rows, instants)."""
        sensors, shape, y = self.link.spec.sensors, filters.shape[:3], self.estimates.symbols
        if filters.ndim != 5 or filters.shape[4] not in (sensors, 2 * sensors):
            raise ValueError(
                f"filters are (outputs, taps, {sensors} sensors), got the shape {filters.shape[2:]}"
            )
        real = ~y[:, :, y.shape[2] // 2 :][rows, None, : shape[2], :64].imag.any(axis=3)
        each = self.which[rows, None, None], samples[..., None], real
        which, samples, real = (np.broadcast_to(values, shape).ravel() for values in each)
        flat, corrected = filters.reshape(-1, *filters.shape[3:]), not self.rules.blind
        s = combined_responses(self.scorer.bursts, which, samples, flat, real, corrected)
        return s.reshape(*shape, *s.shape[1:])

    @cached_property
    def _each_output(self) -> Array:
        count, outputs, length = self._y.shape
        return read_only(self._y.reshape(count * outputs, length), np.complex64)

    @cached_property
    def _matches(self) -> Matches:
        """Of each output of each usable estimate."""
        (count, outputs, _), delays, y = self._y.shape, self.estimates.delays, self._each_output
        which, own = self.which[self._usable].repeat(outputs), np.tile(np.arange(outputs), count)
        if self.rules.uses_pilots:
            return self._sent.compare(y, which, own, 0 * own)
        if not self.rules.blind and delays is not None:
            return self._sent.compare(
                y, which, own, delays[self._usable, :outputs].astype(int).ravel()
            )
        if (s := self.responses) is None:
            return self._sent.identify(y, which, None)
        s = s.reshape(-1, *s.shape[2:])[:, :, : len(self.link.sources)]
        return self._sent.identify(y, which, peaks(s))

    @cached_property
    def _assignment(self) -> tuple[Array, Array]:
        """The scored sources, and the output that carries each best or else -1."""
        found, sources = self._matches, np.arange(len(self.link.sources))
        shares = np.zeros((len(self.which), 1 + self._y.shape[1], len(sources)))
        own = np.where(found.source[:, None] == sources, found.share[:, None], 0)
        shares[self._usable, 1:] = own.reshape(*self._y.shape[:2], len(sources))
        outputs = shares.argmax(axis=1) - 1
        if self.rules.single_output:
            return outputs.argmax(axis=1, keepdims=True), outputs.max(axis=1, keepdims=True)
        return np.broadcast_to(sources, outputs.shape), outputs

    @property
    def source(self) -> Array:
        return self._assignment[0]

    @property
    def output(self) -> Array:
        """-1 for a source that counts as guessed."""
        return self._assignment[1]

    @cached_property
    def _by_source(self) -> list[tuple[Array, SourceOutputs]]:
        """Each source's outputs, with a mask of their places among the figures."""
        found, is_reference = [], not self.rules.blind
        for source in range(len(self.link.sources)):
            if (mask := (self.source == source) & (self.output >= 0)).any():
                places = rows, outputs = mask.nonzero()[0], self.output[mask]
                flat = self._usable.searchsorted(rows) * self._y.shape[1] + outputs
                matches = Matches(*(rows_of(values, flat) for values in self._matches))
                y = rows_of(self._each_output, flat)
                given = source, y, matches, self._sent, self.which[rows], self.estimates, places
                may_turn = not (is_reference or self.rules.uses_pilots)
                found.append((mask, SourceOutputs(*given, is_reference, may_turn)))
        return found

    def _each(
        self, guessed: Array | complex, figure: Callable[[SourceOutputs], Array], bits: bool = False
    ) -> Array:
        """A figure of each source that has an output and, if it needs `bits`, an alphabet."""
        values = np.array(np.broadcast_to(guessed, self.source.shape))
        for mask, outputs in self._by_source:
            if self.link.alphabets[outputs.source].discrete or not bits:
                values[mask] = figure(outputs)
        return values

    @property
    def delay(self) -> Array:
        return self._each(0, lambda outputs: outputs.matches.delay)

    @property
    def turn(self) -> Array:
        return self._each(1 + 0j, lambda outputs: outputs.turn)

    @cached_property
    def sinr_db(self) -> Array:
        return self._each(NO_SIGNAL_DB, lambda outputs: outputs.sinr_db)

    @cached_property
    def symbols(self) -> Array:
        counts = [counted_symbols(self._sent, source) for source in range(len(self.link.sources))]
        return np.asarray(np.take(counts, self.source))

    @cached_property
    def _label_bits(self) -> Array:
        return np.asarray(np.take([alphabet.bits for alphabet in self.link.alphabets], self.source))

    @property
    def bits(self) -> Array:
        return np.asarray(self.symbols * self._label_bits)

    @property
    def bit_errors(self) -> Array:
        guessed = guessed_errors(self.symbols, self._label_bits)[0]
        return self._each(guessed, lambda outputs: outputs.errors[0], bits=True)

    @property
    def symbol_errors(self) -> Array:
        guessed = guessed_errors(self.symbols, self._label_bits)[1]
        return self._each(guessed, lambda outputs: outputs.errors[1], bits=True)

    @cached_property
    def gmi(self) -> Array:
        """In bits a symbol; NaN for a source with no alphabet."""
        guessed = np.where(self._label_bits, 0.0, np.nan)
        return self._each(guessed, lambda outputs: outputs.gmi, bits=True)

    @property
    def mean_gmi(self) -> Array:
        """(estimates,), over the scored sources that have an alphabet."""
        return np.asarray(np.nansum(self.gmi, axis=1) / np.count_nonzero(self._label_bits, axis=1))

    @property
    def isi(self) -> Array:
        """(estimates,): a power ratio, the mean over outputs; NaN without a linear filter."""
        values = np.full((len(self.which), self._count), np.nan)
        if self.responses is not None:
            values[self._usable, : self._y.shape[1]] = isi(self.responses)
        means = self._or_failed(values, self.which).mean(axis=1)
        if self.responses is None:
            means[self._usable] = np.nan
        return np.asarray(means)

    def _or_failed(self, values: Array, which: Array) -> Array:
        """The ISI (bursts, any), with that of a failure for each value that is not finite."""
        finite = np.isfinite(values)
        return (
            values
            if finite.all()
            else np.where(finite, values, self.scorer.failed_isi[which, None])
        )

    def learning_curves(self, rows: Array) -> Array:
        """(rows, 2, snapshots) of these estimates: symbols seen, and the ISI by then."""
        path = self.estimates.trajectory
        assert path is not None
        samples = path.samples(self.link.samples, self.link.spec.sps).astype(int)
        samples = np.broadcast_to(samples, path.filters.shape[:2])[rows]
        values = isi(self._responses(rows, path.filters[rows], samples))
        means = self._or_failed(values.reshape(len(rows), -1), self.which[rows])
        means = means.reshape(values.shape).mean(axis=2)
        return np.stack(np.broadcast_arrays(path.symbols_seen, means), axis=1)

    @cached_property
    def _channels(self) -> dict[int, Array]:
        """The channel (lags, sensors, sources) of each usable estimate that has one."""
        found, pairs = {}, zip(self.estimates.channel, self.estimates.mixing, strict=True)
        for row, (channel, mixing) in enumerate(pairs):
            if not (channel is None and mixing is None) and row in self._usable:
                h = np.asarray(mixing)[None] if channel is None else channel
                found[row] = h[:, :, : len(self.link.sources)] if h.ndim == 3 else h
        return found

    @property
    def channel_error(self) -> Array:
        """(estimates,): the squared error of the channel estimate over the channel's energy."""
        errors = np.full(len(self.which), NO_CHANNEL)
        for row, found in self._channels.items():
            instant = self.estimates.channel_instant[row]
            instant = self.link.samples if instant is None else instant
            true = self.scorer.bursts.responses(self.which[row], instant)
            errors[row] = channel_error(found, true, self.source[row].tolist())
        return errors

    @property
    def channel_bound(self) -> Array:
        """(estimates,): the Cramér-Rao bound on that, also where the receiver has failed."""
        bounds = np.full(len(self.which), math.nan)
        for row in (*self._channels, *np.flatnonzero(self.estimates.diverged)):
            index, sources = self.which[row], self.source[row]
            unit = self.scorer.unit_bounds(index)[sources].sum()
            bounds[row] = unit / self.scorer.energy[index, sources].sum() * self.noise[row]
        return bounds

    def response(self, row: int) -> Array | None:
        """One estimate's (outputs, delays, sources), where it is a linear filter."""
        usable = self.responses is not None and row in self._usable
        return self.responses[self._usable.searchsorted(row)] if usable else None  # type: ignore[index]
