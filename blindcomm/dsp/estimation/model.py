"""A channel that may move, with a carrier for each source and Gaussian noise.

Samples are held a symbol period to a row, x (periods, dimensions), and symbols as a (periods,
sources). The model is

    x[t] = sum over l and s of h[t, l, s] * phasors[n, s] * a[n, s] + noise,  n = t - first - l.

The taps h[t] stand still, or are linear between evenly spaced knots. The prior of moving taps is an
integrated random walk, whose speed the knots' spacing gives.

The rows may be cut from a stream, so symbols just outside them leave echoes in them too. These are
the guard symbols, and `normal_equations` covers them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from blindcomm.dsp.estimation.correlation import filtered
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.numerics.banded import channel_equations, turned
from blindcomm.numerics.regressor_matrix import RegressorMatrix

_KNOT_SPACING = 0.35  # periods, times drift^(-1/4): a 30th of a Doppler cycle

_MOST_INTERVALS = 4  # between knots, unless a model is `tracked`: about as free as a cubic
_LEAST_SPACING = 3  # periods, for a Doppler shift of 0.01
_STRAIGHT_SPACINGS = 4  # over which taps go on in a straight line: an 8th of a Doppler cycle


@dataclass(frozen=True, eq=False)
class ChannelModel:
    alphabets: tuple[Alphabet, ...]
    taps: Array
    """(knots, lags, sources, dimensions), with one knot if they stand still. Real where x is."""
    first: int
    """The first lag."""
    noise: Array
    """E[conj(w) w^T], (dimensions, dimensions)."""
    phasors: Array
    """(periods, sources): each source's carrier."""
    pattern: int = 0
    """The period of a test pattern that the symbols repeat; 0 for random data."""
    pilots: Array | None = None
    """(periods, sources): the symbols that are known, and NaN elsewhere."""
    spacing: int = 0
    """The periods from one knot to the next; 0 where the taps stand still."""
    tracked: bool = False
    """Whether it started from decisions that followed the channel. Only then may it have many
    knots, since those fit wrong decisions as well as right ones."""
    occam: float = 0.0
    """Nats that the freedom of moving taps takes from the likelihood, beyond that of still ones."""
    roughness: float = 0.0
    """Nats that their prior takes from it."""

    @classmethod
    def still(
        cls, alphabets: tuple[Alphabet, ...], x: Array, taps: Array, first: int, noise: float
    ) -> "ChannelModel":
        """Taps (lags, sources, dimensions) for rows x, with no carrier and in white noise."""
        taps, white = taps.real if np.isrealobj(x) else taps, np.eye(x.shape[1], dtype=x.dtype)
        phasors = np.ones((len(x), len(alphabets)), complex)
        return cls(alphabets, taps[None], first, noise * white, phasors)

    @cached_property
    def real(self) -> bool:
        """Whether all symbols are real."""
        return all(alphabet.real for alphabet in self.alphabets)

    @property
    def parts(self) -> int:
        """Real numbers in a sample."""
        return 2 if self.noise.dtype.kind == "c" else 1

    @property
    def noise_power(self) -> float:
        return float(self.noise.trace().real) / len(self.noise)

    @cached_property
    def lags(self) -> range:
        return range(self.first, self.first + self.taps.shape[1])

    @cached_property
    def carrier_moves(self) -> bool:
        return bool(np.abs(self.phasors[::16] - self.phasors[0]).max() > 1e-9)

    @property
    def least_spacing(self) -> int:
        """The closest knots that a fit may go on to."""
        return _LEAST_SPACING if self.tracked else len(self.phasors) // _MOST_INTERVALS

    @property
    def too_stiff(self) -> bool:
        """Whether the taps may move faster than their knots can follow."""
        return 0 < self.spacing <= self.least_spacing

    @cached_property
    def inside(self) -> slice:
        """The periods that neither guard symbols nor a short silence at the ends disturb."""
        count, reach = len(self.phasors), max(len(self.lags), -self.first, self.lags[-1])
        silence = min(reach + 24, count // 50, self.spacing // 4 if self.spacing else count)
        margin = min(reach + silence, count // 4)
        # Pilots mark the burst's start, and must have their say.
        return slice(
            margin if self.pilots is None else min(max(self.lags[-1], 0), margin), count - margin
        )

    @property
    def count(self) -> int:
        """How many periods are `inside`."""
        return int(self.inside.stop - self.inside.start)

    @cached_property
    def own(self) -> slice:
        """Where the rows' own symbols lie among the guard symbols."""
        before = max(self.lags[-1], 0)
        return slice(before, before + len(self.phasors))

    def with_guards(self, values: Array, fill: complex | None = None) -> Array:
        """Values (periods, columns), with `fill` or the nearest value for the guard symbols."""
        padded = np.empty((self.own.stop + max(-self.first, 0), values.shape[1]), values.dtype)
        before, after = (values[0], values[-1]) if fill is None else (fill, fill)
        padded[: self.own.start], padded[self.own], padded[self.own.stop :] = before, values, after
        return padded

    @cached_property
    def whitener(self) -> Array:
        """W such that the density of the noise w is proportional to exp(-|w W|^2)."""
        if np.count_nonzero(self.noise) == len(self.noise):
            return np.diag((self.noise.diagonal() * (2 / self.parts)) ** -0.5)
        return np.linalg.inv(np.linalg.cholesky(self.noise * (2 / self.parts))).conj().T

    def resized(self, lags: range, spacing: int) -> "ChannelModel":
        """With room for other lags and knots, whose taps have yet to be fitted."""
        knots = 1 + math.ceil(len(self.phasors) / spacing) if spacing else 1
        taps = np.zeros((knots, len(lags), *self.taps.shape[2:]))
        return replace(self, taps=taps, first=lags.start, spacing=spacing, occam=0.0, roughness=0.0)

    def taps_at(self, periods: Array) -> Array:
        """(periods, lags, sources, dimensions). Outside the rows they go straight on, then stop."""
        if not self.spacing:
            return np.repeat(self.taps, len(periods), axis=0)
        reach = min(_STRAIGHT_SPACINGS * self.spacing, len(self.phasors) // 4)
        places = np.clip(periods, -reach, len(self.phasors) + reach) / self.spacing
        knots = np.clip(places.astype(int), 0, len(self.taps) - 2)
        steps = (places - knots)[:, None, None, None] * np.diff(self.taps, axis=0)[knots]
        return np.asarray(self.taps[knots] + steps)

    @property
    def middle_taps(self) -> Array:
        return np.asarray(self.taps_at(np.array([len(self.phasors) // 2]))[0])

    def extrapolated(self, old: range, new: range) -> "ChannelModel":
        """From the periods `old` to the periods `new`. The carriers keep their mean frequency."""
        periods = np.arange(new.start, new.stop) - old.start
        known, angles = np.clip(periods, 0, len(old) - 1), np.unwrap(np.angle(self.phasors), axis=0)
        rates = (angles[-1] - angles[0]) / (len(old) - 1)
        phasors = np.exp(1j * (angles[known] + np.outer(periods - known, rates)))
        knots = periods[0] + np.arange(0, len(new) + self.spacing, self.spacing or len(new))
        return replace(self, taps=self.taps_at(knots), phasors=phasors, pilots=None)

    def in_intervals(self, rows: Array) -> Array:
        """Rows (periods, columns) as (intervals between knots, periods, columns), zero-padded."""
        length = min(self.spacing or len(rows), len(rows))
        padded = np.zeros((-(-len(rows) // length), length, rows.shape[1]), rows.dtype)
        padded.reshape(-1, rows.shape[1])[: len(rows)] = rows
        return padded

    def regressors(self, symbols: Array) -> Array:
        """What the two knots of each interval multiply: (intervals, periods, 2 * taps)."""
        rows = self.in_intervals(RegressorMatrix.of_rows(symbols * self.phasors, self.lags).dense())
        late = rows * (np.arange(rows.shape[1])[:, None] / self.spacing)
        return np.concatenate([rows - late, late], axis=2)

    def residual(self, x: Array, symbols: Array) -> Array:
        """x less the samples that these symbols give."""
        if self.spacing:
            knots = self.taps.reshape(len(self.taps), -1, x.shape[1])
            pairs = np.concatenate([knots[:-1], knots[1:]], axis=1)
            predicted = (self.regressors(symbols) @ pairs).reshape(-1, x.shape[1])[: len(x)]
        else:
            predicted = filtered(symbols * self.phasors, self.taps[0], self.first)
        return np.asarray(x - (predicted if self.parts == 2 else predicted.real))

    def normal_equations(self, x: Array, with_gram: bool = True) -> tuple[Array, Array]:
        """The band of H^H H, and H^H x (periods, sources), over all symbols and guards.

        The noise is whitened, and the symbols are in the order of time.
        """
        undoing, white = self.with_guards(self.phasors).conj(), self.taps @ self.whitener
        symbols = range(self.first - self.own.start, self.first - self.own.start + len(undoing))
        gram, matched = channel_equations(
            x @ self.whitener, white.swapaxes(2, 3), self.spacing, 1, symbols, with_gram=with_gram
        )
        if self.carrier_moves or len(self.alphabets) > 1:
            gram = turned(gram, undoing.ravel())
        gram.imag *= not self.real
        return gram, matched * undoing


def drift_of(spacing: int) -> float:
    """The variance by which the slope of a tap of unit power changes in a period.

    For Jakes's spectrum it is about 11 w^4, where w is the Doppler shift in radians a period.
    """
    return (_KNOT_SPACING / spacing) ** 4 if spacing else 0.0


def slope_variance(drift: float) -> float:
    """Of a tap of unit power. With Jakes's spectrum it is w^2 / 2."""
    return 0.15 * math.sqrt(drift)
