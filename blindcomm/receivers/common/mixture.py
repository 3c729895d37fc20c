"""What samples show before any filter: silences, a pattern, memory, and how many sources."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from blindcomm.dsp.cleaning.silence import SILENT, block_energies, signal_mask
from blindcomm.dsp.estimation.order import pattern_period
from blindcomm.dsp.estimation.source_count import count_sources, sample_rank
from blindcomm.dsp.sync.moments import BLOCK
from blindcomm.link.limits import MAX_SOURCES
from blindcomm.numerics.arrays import Array, energy, stack_parts
from blindcomm.numerics.convolution import apply_filters
from blindcomm.numerics.whitening import covariance, triangular_whitening
from blindcomm.receivers.common.filter_length import MOST_VALUES, choose_taps
from blindcomm.receivers.contract import Observation
from blindcomm.receivers.stacks import Observations

_FALSE_ALARM = 1e-6
_MOST_LAGS = 32
_PERIOD_PER_WEIGHT = 4  # symbols of a repeating pattern
# Pieces of this many symbols are this much alike in a pattern above 3 dB, and seldom by chance.
_PIECE, _LIKE = 48, 0.6
_LONGEST_PERIOD = 750  # symbols, with a piece
_MOST_ROWS = 20_000
# A source with no alphabet may be quiet for a while by its nature, so only next to nothing counts.
_SILENT_WITHOUT_ALPHABET = 1e-8


def chi_squared_limit(freedom: int | Array) -> Any:
    """The value that such a variable passes with the probability `_FALSE_ALARM`."""
    from scipy.special import chdtri

    return chdtri(freedom, _FALSE_ALARM)


def _snapshots(observation: Observation, first: int | None = None) -> Array:
    """The sensors' values once a symbol, (count, dimensions), in double precision."""
    x = observation.samples[:, :first][:, :: observation.sps]
    rows = x[:, :: -(-x.size // MOST_VALUES)].T.astype(np.result_type(x, float), copy=False)
    return stack_parts(rows, 1) if observation.layout.stacked else rows


def rank_of(observation: Observation) -> int:
    """The dimensions of the sensors' space that the samples fill."""
    rows = observation.samples.T
    return sample_rank(stack_parts(rows, 1) if observation.layout.stacked else rows)


def with_sources_counted(observation: Observation) -> Observation:
    """An instantaneous mixture's observation, with an alphabet for each source that it shows."""
    if observation.sources_known:
        return observation
    count = min(count_sources(_snapshots(observation), rank_of(observation)), MAX_SOURCES)
    return replace(observation, alphabets=observation.alphabets * count, sources_known=True)


def active_mask(observation: Observation, least: int) -> Array:
    """For each sample, whether it is no silence. At least `least` symbols are kept, or else all."""
    discrete = all(alphabet.discrete for alphabet in observation.alphabets)
    share = SILENT if discrete else _SILENT_WITHOUT_ALPHABET
    kept = signal_mask(observation.samples, BLOCK * observation.sps, share)
    return kept if kept.sum() >= least * observation.sps else np.ones_like(kept)


class _QuickTests:
    """These settle most questions of a `Survey`, for a whole stack at once. Each is (bursts,)."""

    def __init__(self, observations: Observations) -> None:
        self.observations, sps = observations, observations.sps
        self._x = observations.samples[:, :, : _MOST_ROWS * sps : sps]

    @cached_property
    def uneven(self) -> Array:
        powers = block_energies(self.observations.samples, BLOCK * self.observations.sps)
        return np.asarray(powers.min(1, initial=np.inf) < SILENT * powers.max(1, initial=0))

    @cached_property
    def strongest(self) -> Array:
        """(bursts, symbols) of the strongest sensor, at unit energy."""
        energies = np.vecdot(self._x, self._x).real
        rows = self._x[np.arange(len(energies)), energies.argmax(axis=1)]
        return np.asarray(rows * (1 / np.sqrt(energies.max(axis=1, keepdims=True) + 1e-36)))

    @cached_property
    def alike(self) -> Array:
        """Whether a later piece is like the one a third into the burst."""
        later = self.strongest[:, None, self._x.shape[2] // 3 :][:, :, :_LONGEST_PERIOD]
        if later.shape[2] < 2 * _PIECE:
            return np.zeros(len(later), bool)
        piece = later[:, :, _PIECE - 1 :: -1, None].conj()
        likeness = abs(apply_filters(piece, later)[:, 0, _PIECE - 1 : later.shape[2]])
        return np.asarray(likeness[:, _PIECE // 4 :].max(axis=1) > _LIKE * likeness[:, 0])

    @cached_property
    def echoes(self) -> Array:
        """Whether the first lag shows memory. Whitening could only make its statistic larger."""
        x = self._x - self._x.mean(axis=2, keepdims=True)  # an offset is no echo
        x = stack_parts(x, 1) if self.observations.layout.stacked else x
        first = np.vecdot(x[:, :, None, 1:], x[:, None, :, :-1]).astype(complex)
        first /= np.vecdot(x, x).real.sum(axis=1, dtype=float)[:, None, None] + 1e-300
        statistics = energy(first).sum(axis=(1, 2)) * x.shape[2]
        return np.asarray(statistics > chi_squared_limit(first[0].size))


class Survey:
    """What the samples of one burst show."""

    def __init__(self, tests: _QuickTests, index: int) -> None:
        self.observation: Observation = tests.observations[index]
        self._tests, self._index = tests, index

    @classmethod
    def of(cls, observation: Observation) -> "Survey":
        return cls.of_each(Observations.of([observation]))[0]

    @classmethod
    def of_each(cls, observations: Observations) -> list["Survey"]:
        return list(map(partial(cls, _QuickTests(observations)), range(len(observations))))

    def mask(self, least: int) -> Array | None:
        """The `active_mask`; None where that keeps all samples."""
        kept = active_mask(self.observation, least) if self._tests.uneven[self._index] else None
        return None if kept is None or kept.all() else kept

    def active(self, least: int) -> "Survey":
        """Without the silences. QPSK that is on for half of the time has the kurtosis of noise."""
        if (kept := self.mask(least)) is None:
            return self
        return Survey.of(replace(self.observation, samples=self.observation.samples[:, kept]))

    @cached_property
    def period(self) -> int:
        """The symbols after which a test pattern repeats, or 0. Only so many regressors differ."""
        discrete = all(alphabet.discrete for alphabet in self.observation.alphabets)
        if not (discrete and self._tests.alike[self._index]):
            return 0
        return pattern_period(self._tests.strongest[self._index, :, None])

    def taps(self, given: int | None) -> int:
        """`choose_taps`; by default fewer for a pattern, which many weights turn into any other."""
        layout, period = self.observation.layout, 0 if given else self.period
        affordable = max(period // (_PERIOD_PER_WEIGHT * layout.sensors), layout.sps)
        return min(choose_taps(given, layout), affordable) if period else choose_taps(given, layout)

    @cached_property
    def has_memory(self) -> bool:
        """Whether the samples are correlated in time, as white sources in a flat channel are not.

        This is a portmanteau test on the whitened samples, over 1, 2, 4, ... lags.
        """
        discrete = all(alphabet.discrete for alphabet in self.observation.alphabets)
        if self.observation.sps > 1 or (discrete and self._tests.echoes[self._index]):
            return True
        rows = _snapshots(self.observation, _MOST_ROWS)
        rows = rows - rows.mean(axis=0) if (rows != rows[0]).any() else rows
        white = rows @ triangular_whitening(covariance(rows)).matrix
        lags = np.arange(1, min(_MOST_LAGS, len(white) // 8) + 1)
        power = np.vecdot(white, white).real / white.shape[1]
        # The spread is measured, since a variance that changes widens it.
        spreads = _at_lags(power[None], len(lags)).ravel()
        totals = (
            energy(_at_lags(white.T, len(lags))).sum(axis=(1, 2)) / np.where(spreads, spreads, 1)
        ).cumsum()
        tested = lags[np.bitwise_count(lags) == 1]
        return bool((totals[tested - 1] > chi_squared_limit(tested * white.shape[1] ** 2)).any())


def _at_lags(x: Array, lags: int) -> Array:
    """(lags, rows, rows): the sums of x(n + lag) x(n)^H for the lags from 1 on."""
    padded = np.hstack([x, np.zeros((len(x), lags))])
    later = sliding_window_view(padded, x.shape[1], axis=1)[:, 1:].swapaxes(0, 1)
    return np.asarray(later @ x.conj().T)
