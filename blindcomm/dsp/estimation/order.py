"""Model order: how long a channel is, whether it moves, and whether the symbols repeat."""

import math

import numpy as np
from numpy import fft

from blindcomm.dsp.estimation.correlation import correlate
from blindcomm.dsp.estimation.model import ChannelModel
from blindcomm.dsp.spectra import fast_length
from blindcomm.numerics.arrays import Array, energy

MOST_BAND = 128  # lags times sources

_PERIODS_PER_TAP = 6
# With more taps than a third of a pattern's period, wrong symbols would explain it too.
_PATTERN_SYMBOLS_PER_TAP = 3
_ECHO_REACH = 48  # periods to each side of the known lags
_LEAST_REACH = 2  # periods, where the taps move fast
_COHERENT_SPACINGS = 8  # of knots, over which a tap keeps its phase: a quarter of a Doppler cycle
_PATTERN_ROWS = 1024  # a pattern of over a third of this is as good as random data
_SHORTEST_PATTERN = 7
_REPEATED_SHARE = 0.4  # of the samples' power. One echo gives up to 0.5, but at one lag alone


def select_order(
    model: ChannelModel, residual: Array, means: Array, entropy: float
) -> tuple[range, bool]:
    """The lags that stand out from the noise, in the taps or in what they leave; and if they move.

    `entropy` is what remains unknown of one period's symbols, in nats.
    """
    count, (_, _, sources, dimensions) = model.count, model.taps.shape
    left, inside = residual @ model.whitener, model.inside
    scale = 1 / max(np.vdot(left[inside], left[inside]).real / dimensions, count)
    # What repeats with a pattern does not average out, so it counts as far fewer rows.
    fewer = 1 + repeated_share(left[inside], model.pattern) * count / (model.pattern or count)
    scale, sent = scale / fewer, means * model.phasors
    # A tap that fades shows only in the correlations over short blocks.
    blocks = max(count // (_COHERENT_SPACINGS * model.spacing), 1) if model.spacing else 1
    reach = min(_ECHO_REACH // blocks + _LEAST_REACH, (model.pattern or count) // 8)
    around = range(model.first - reach, model.lags.stop + reach)
    sums = correlate(left, sent, around, inside, blocks)
    strength = scale * blocks * energy(sums).reshape(blocks, len(around), -1).sum(axis=(0, 2))
    own = count / fewer * energy(model.taps @ model.whitener).sum(axis=3).mean(axis=0)
    own /= 1 + 6 * max(entropy, 0) / sources  # doubtful symbols tell less of a tap
    strength[reach : reach + len(own)] = own.sum(axis=1)
    freedom, most = dimensions * model.parts / 2, most_lags(count, sources, model.pattern)
    lags = support(
        strength / (1.5 if model.spacing else 1), blocks * sources * freedom, around, most
    )
    if model.spacing:
        return lags, True
    # Does a slope stand out, on the taps that hold nearly all of the channel's energy?
    ramp = np.linspace(-math.sqrt(3), math.sqrt(3), len(left))[:, None]
    slopes = scale * energy(correlate(left, sent * ramp, model.lags, inside)).sum(axis=2)
    slopes = slopes[own > 0.01 * own.max()]
    return lags, bool(slopes.sum() > 2 * freedom * len(slopes) + 6)


def memory(x: Array, pattern: int = 0) -> int:
    """The lags over which x is correlated with itself: the length of the channel's strong part."""
    distinct = pattern or len(x)
    reach, strong = min(_ECHO_REACH, distinct // 8), x[:, :4]
    sums = correlate(strong, strong, range(reach + 1))
    products, power = energy(sums).sum(axis=(1, 2)), sums[0].trace().real
    # By Bartlett's formula, a correlated signal's chance correlations are larger too.
    colour = 2 * products.sum() / products[0] - 1
    strength = products * distinct / (colour * products[0])
    return len(support(strength, power**2 / products[0], range(reach + 1), reach + 1))


def pattern_period(x: Array) -> int:
    """The periods after which the signal in x repeats, three times or more; 0 if it does not.

    >>> rng = np.random.default_rng(0)
    >>> pattern_period(np.resize(rng.choice([-1.0, 1.0], 40), (500, 1)))
    40
    """
    y = x[:_PATTERN_ROWS, 0].astype(np.complex64)
    lags = np.arange(_SHORTEST_PATTERN, len(y) // 3 + 1)
    if not len(lags):
        return 0
    sums = np.abs(fft.ifft(energy(fft.fft(y, fast_length(2 * len(y))))))[: len(y)]
    shares = sums / (np.arange(len(y), 0, -1) * (sums[0] / len(y) or 1))
    if shares[lags].max() < _REPEATED_SHARE:
        return 0
    # A chance correlation stays below five of its standard deviations.
    excess = np.minimum(shares[lags], shares[2 * lags]) - 5 / np.sqrt(len(y) - 2 * lags)
    repeats = shares[lags] * (excess > 0)
    # A tone is correlated at all lags alike.
    if repeats.max() - np.median(shares[lags]) < _REPEATED_SHARE:
        return 0
    return int(lags[np.argmax(repeats > 0.9 * repeats.max())])


def repeated_share(rows: Array, pattern: int) -> float:
    """The share of the rows' power that repeats after `pattern` of them; 0 without a pattern."""
    if not 0 < pattern < len(rows):
        return 0.0
    later, earlier = rows[pattern:], rows[:-pattern]
    return float(abs(np.vdot(later, earlier)) / (np.vdot(later, later).real + 1e-30))


def most_lags(periods: int, sources: int, pattern: int = 0) -> int:
    """The longest channel that so many periods can pin down."""
    taps = min(MOST_BAND, periods // _PERIODS_PER_TAP)
    return max(1, (min(taps, pattern // _PATTERN_SYMBOLS_PER_TAP) if pattern else taps) // sources)


def support(strength: Array, freedom: float, lags: range, most: int) -> range:
    """The run of at most `most` lags around the strongest that is worth its parameters.

    Where there is no tap, a lag's strength is a gamma variable with `freedom` as its mean.
    """
    worth = strength - freedom - 2 * math.sqrt(freedom) - 2
    peak = int(strength.argmax())
    low = peak - int(np.cumsum(worth[peak::-1]).argmax())
    high = peak + int(np.cumsum(worth[peak:]).argmax()) + 1
    if high - low > most:
        low += int(np.convolve(strength[low:high], np.ones(most), "valid").argmax())
        high = low + most
    return lags[low:high]
